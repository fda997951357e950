//! The steps that prove possession of a key. Each yields the key's fingerprint.

use std::sync::LazyLock;

use chrono::Utc;
use regex::Regex;
use selfsame_claims::Step as Trace;
use selfsame_keys::{
    PublicKey,
    directory::Found,
    keys_of, off_thread,
    openpgp::{self, Certificate, Signed},
    ssh,
};
use serde_json::Value;

use super::{Failure, Run, fetch::failure, text_of};
use crate::{
    Outcome,
    proof_text::{self, Finding, Place},
    recipe::{STANDARD_PROOF, Step},
    template,
};

/// A signature made for another purpose, such as a git commit, may cover words that somebody else chose.
const SSH_NAMESPACES: [&str; 4] = ["selfsame", "keytrace", "dev.keytrace.claim", "file"];
const MAX_SSH_MESSAGE: usize = 1000;
const MAX_DOCUMENTS: usize = 8;

static FIELD: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"(?im)^[ \t]*(did|fingerprint|e-?mail):[ \t]*(.*?)[ \t]*$").expect("a constant pattern")
});

impl Run<'_> {
    /// Takes a clearsigned message that names the DID, or a key whose own notations do. With `value`, a fingerprint
    /// or an address, there is no document and the key is looked up.
    pub(super) async fn verify_pgp(&mut self, step: &Step) -> Result<Vec<Value>, Failure> {
        let (did, texts) = (self.check.did.to_string(), self.documents(step));
        let read = move || {
            (
                texts.iter().flat_map(|text| Certificate::all_in(text.as_bytes())).take(MAX_DOCUMENTS).collect(),
                texts.iter().flat_map(|text| Signed::clearsigned(text)).collect(),
            )
        };
        let (beside, messages): (Vec<Certificate>, Vec<Signed>) = off_thread(read).await.map_err(failure)?;
        let nearest = messages.iter().map(|message| consent(&message.text(), &did)).max();
        let message = messages.into_iter().find(|message| consent(&message.text(), &did) == Finding::Proof);
        let named = step.value.as_ref().map(|value| self.fill(Some(value), template::Place::Text)).transpose()?;
        let found = self.find_keys(beside.clone(), message.as_ref(), named.as_deref()).await;

        let (keys, wanted) = (found.merged(), named.as_deref().and_then(openpgp::fingerprint_in));
        let by_address = named.is_some() && wanted.is_none();
        let judge = move || {
            let offered = |key: &&Certificate| {
                by_address
                    || wanted == Some(key.fingerprint())
                    || beside.iter().any(|copy| copy.fingerprint() == key.fingerprint())
            };
            let by_notation =
                keys.iter().filter(offered).filter(|key| key.proof_notations().iter().any(|value| names(value, &did)));
            let by_notation = by_notation.map(|key| {
                (key, key.check(Utc::now()).map(|()| key.fingerprint()).map_err(|problem| problem.to_string()))
            });
            let by_message =
                message.iter().flat_map(|message| keys.iter().filter_map(|key| Some((key, signed_by(key, message)?))));
            let results =
                by_message.chain(by_notation).map(|(key, result)| result.map_err(|why| (why, key.is_revoked())));
            (results.min_by_key(Result::is_err), message.is_some(), keys.is_empty())
        };
        let missing = |reason: &str| Err(Failure::new(Outcome::Missing, reason));
        match (off_thread(judge).await.map_err(failure)?, found.outage) {
            ((Some(Ok(fingerprint)), ..), _) => Ok(self.proven("verify-pgp", fingerprint)),
            // A server that did not answer may hold a renewed copy. Nothing undoes a revocation.
            ((Some(Err((_, false))), ..), Some(outage)) => Err(failure(outage)),
            ((Some(Err((why, _))), ..), _) => missing(&why),
            ((None, true, _), Some(outage)) => Err(failure(outage)),
            (_, Some(outage)) if named.is_some() => Err(failure(outage)),
            ((None, true, _), _) => missing(
                "the key that signed it is nowhere to be found; put it beside the proof, add it with `selfsame key add`, or send it to keys.openpgp.org",
            ),
            ((None, _, false), _) if nearest.is_none() => {
                missing("nothing is clearsigned there, and the key has no proof@ariadne.id notation that names the DID")
            }
            _ => nearest.map_or(missing("there is no clearsigned message or public key there"), |near| {
                Err(Failure::no_proof(near, Place::Exact))
            }),
        }
    }

    /// The message is the text before the signature, another of the documents, or else the usual sentence.
    pub(super) async fn verify_ssh(&mut self, step: &Step) -> Result<Vec<Value>, Failure> {
        let (did, texts) = (self.check.did.to_string(), self.documents(step));
        let judge = move || {
            let mut why = "there is no SSH signature there";
            for (before, signature) in texts.iter().flat_map(|text| ssh::Signature::all_in(text)).take(MAX_DOCUMENTS) {
                if !SSH_NAMESPACES.contains(&signature.namespace()) {
                    why = "the signature was made for another purpose; sign with -n selfsame";
                    continue;
                }
                why = "the signature is not over a short text that names the DID";
                let usual = STANDARD_PROOF.replace("{did}", &did);
                let candidates = texts.iter().chain([&before, &usual]).filter(|text| text.len() <= MAX_SSH_MESSAGE);
                for text in candidates
                    .map(|text| text.trim().replace("\r\n", "\n"))
                    .filter(|text| consent(text, &did) == Finding::Proof)
                {
                    let endings = [
                        text.clone(),
                        format!("{text}\n"),
                        text.replace('\n', "\r\n"),
                        format!("{text}\n").replace('\n', "\r\n"),
                    ];
                    if let Some(fingerprint) =
                        endings.iter().find_map(|message| signature.signer_of(message.as_bytes()))
                    {
                        return Ok(fingerprint);
                    }
                }
            }
            Err(why)
        };
        let fingerprint =
            off_thread(judge).await.map_err(failure)?.map_err(|why| Failure::new(Outcome::Missing, why))?;
        Ok(self.proven("verify-ssh", fingerprint))
    }

    fn documents(&self, step: &Step) -> Vec<String> {
        let mut texts: Vec<_> = self.input(step).iter().map(text_of).collect();
        texts.sort_by_key(|text| !text.contains("-----BEGIN"));
        texts.truncate(MAX_DOCUMENTS);
        texts
    }

    /// Key servers are asked even when a copy is at hand, because they may know of its revocation.
    async fn find_keys(&mut self, beside: Vec<Certificate>, message: Option<&Signed>, named: Option<&str>) -> Found {
        let (net, mut found) = (&self.checker.net, Found::default());
        let stated = |name: &str| message.and_then(|message| field(&message.text(), name));
        let fingerprint = named.map(Into::into).or(stated("fingerprint")).as_deref().and_then(openpgp::fingerprint_in);
        let address = named
            .map(Into::into)
            .or(stated("email"))
            .as_deref()
            .and_then(openpgp::address_in)
            .or(message.and_then(Signed::signer_address));
        let id = fingerprint.or_else(|| message?.issuers().pop()).or(beside.first().map(Certificate::fingerprint));
        found.add(Ok(beside));
        if let Some(id) = &id {
            self.looked_at.push("the key servers and the account's repo".into());
            let own = async {
                keys_of(net, self.check.did).await.map(|keys| {
                    keys.into_iter()
                        .filter_map(|report| if let Some(PublicKey::Pgp(key)) = report.key { Some(*key) } else { None })
                        .collect()
                })
            };
            let (own, ()) = tokio::join!(own, found.ask_by_id(net, id));
            found.add(own);
        }
        if let Some(address) = address.filter(|_| id.is_none_or(|id| !found.copies.iter().any(|key| key.has_key(&id))))
        {
            self.looked_at.push(format!("the key directories of {address}"));
            found.ask_by_address(net, &address).await;
        }
        found
    }

    fn proven(&mut self, step: &str, fingerprint: String) -> Vec<Value> {
        self.note(Trace::passed(step, format!("the signature is good, and is by {fingerprint}")));
        vec![fingerprint.into()]
    }
}

/// `None` if the message is not this key's business at all.
fn signed_by(key: &Certificate, message: &Signed) -> Option<Result<String, String>> {
    message.issuers().iter().find(|issuer| key.has_key(issuer))?;
    let stated = field(&message.text(), "fingerprint").map(|text| openpgp::fingerprint_in(&text));
    Some(match key.verify(message, Utc::now()) {
        Err(problem) => Err(problem.to_string()),
        Ok(()) if stated.is_some_and(|stated| stated != Some(key.fingerprint())) => {
            Err(format!("it is signed by {}, which is not the full fingerprint that it gives", key.fingerprint()))
        }
        Ok(()) => Ok(key.fingerprint()),
    })
}

/// Signed words count as a post does, or as the form that gives a `did:` line and a `fingerprint:` line.
fn consent(text: &str, did: &str) -> Finding {
    let is_form = field(text, "did").as_deref() == Some(did) && field(text, "fingerprint").is_some();
    if is_form { Finding::Proof } else { proof_text::find(text, did, Place::File) }
}

fn field(text: &str, name: &str) -> Option<String> {
    FIELD
        .captures_iter(text)
        .find(|found| found[1].replace('-', "").eq_ignore_ascii_case(name))
        .map(|found| found[2].to_owned())
}

/// Whether a notation's value is the DID, or the address of that account or of one of its posts.
fn names(value: &str, did: &str) -> bool {
    let rest =
        ["at://", "https://bsky.app/profile/"].iter().find_map(|start| value.strip_prefix(start)).unwrap_or(value);
    rest.split('/').next() == Some(did)
}
