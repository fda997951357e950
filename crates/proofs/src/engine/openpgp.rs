//! The `verify-pgp` step.

use chrono::{DateTime, Utc};
use selfsame_keys::{
    Problem, PublicKey,
    directory::Found,
    keys_of, off_thread,
    openpgp::{self, Certificate, Signed},
};
use selfsame_net::Error;
use serde_json::Value;

use super::{
    Failure, Run,
    possession::{consent, field},
};
use crate::{
    proof_text::{Finding, Place},
    recipe::Step,
    template,
};

const MAX_KEYS: usize = 64;
pub(crate) const NO_USER_ID: &str = "this copy of the key has no user id, and so no notations; confirm the key's \
    e-mail address at keys.openpgp.org, which serves them only after that";

/// What came of a key that signed the message, or whose notations name the DID.
struct Candidate {
    fingerprint: String,
    revoked: bool,
    /// When the proof expires, if it holds.
    result: Result<Option<DateTime<Utc>>, Problem>,
}

/// A proof's parts, and the keys that were found for it.
struct Evidence {
    did: String,
    message: Option<Signed>,
    keys: Vec<Certificate>,
    /// The fingerprints of the keys whose notations count; all, if this is `None`.
    offered: Option<Vec<String>>,
}

impl Run<'_> {
    /// Takes a clearsigned message that names the DID, or a key whose own notations do. With `value`, a fingerprint
    /// or an address, there is no document and the key is looked up.
    pub(super) async fn verify_pgp(&mut self, step: &Step) -> Result<Vec<Value>, Failure> {
        self.note_other_source();
        let (did, files) = (self.check.did.to_string(), self.files(step));
        let read = move || {
            let keys = files.iter().flat_map(|file| Certificate::all_in(file)).take(MAX_KEYS).collect();
            (keys, files.iter().flat_map(|file| Signed::clearsigned_in(file)).collect())
        };
        let (beside, messages): (Vec<Certificate>, Vec<Signed>) = off_thread(read).await?;
        let nearest = messages.iter().map(|message| consent(&message.text(), &did)).max();
        let message = messages.into_iter().find(|message| consent(&message.text(), &did) == Finding::Proof);
        let named = step.value.as_ref().map(|value| self.fill(Some(value), template::Syntax::Text)).transpose()?;
        let offered = match &named {
            Some(name) => openpgp::fingerprint_in(name).map(|fingerprint| vec![fingerprint]),
            None => Some(beside.iter().map(Certificate::fingerprint).collect()),
        };
        let found = self.find_keys(beside, message.as_ref(), named.as_deref()).await;
        let mut evidence = Evidence { did, message, keys: found.merged(), offered };
        let mut outage = found.outage.clone();
        let mut best;
        (best, evidence) = off_thread(move || (evidence.best(), evidence)).await?;

        // Of several keys, the one that proves may not be the one that the key servers were asked about.
        if let Some(fingerprint) = best.as_ref().map(|best| &best.fingerprint).filter(|one| !found.asked_for(one)) {
            let mut more = Found::default();
            more.ask_by_id(&self.metering.net(), fingerprint).await;
            evidence.keys.retain(|key| key.fingerprint() == *fingerprint);
            more.copies.append(&mut evidence.keys);
            (evidence.keys, outage) = (more.merged(), outage.or(more.outage));
            (best, evidence) = off_thread(move || (evidence.best(), evidence)).await?;
        }

        (self.revoked_keys, evidence) = off_thread(move || (evidence.revoked_keys(), evidence)).await?;

        Err(match (best, outage) {
            (Some(Candidate { result: Ok(_), .. }), Some(outage)) => revocation_unread(outage),
            (Some(Candidate { fingerprint, result: Ok(end), .. }), None) => {
                self.values.insert("expiresAt".into(), end.iter().map(|end| end.to_rfc3339().into()).collect());
                return Ok(self.proven("verify-pgp", fingerprint));
            }
            (Some(Candidate { result: Err(why), .. }), _) if why.is_undecided() => why.into(),
            // A server that did not answer may hold a renewed copy. Nothing undoes a revocation.
            (Some(Candidate { revoked: false, .. }), Some(outage)) => outage.into(),
            (Some(Candidate { result: Err(why), .. }), _) => why.into(),
            (None, Some(outage)) if evidence.message.is_some() || named.is_some() => outage.into(),
            (None, _) => evidence.lack(nearest),
        })
    }

    /// Key servers are asked even when a copy is at hand, because they may know of its revocation.
    async fn find_keys(&mut self, beside: Vec<Certificate>, message: Option<&Signed>, named: Option<&str>) -> Found {
        let net = &self.metering.net();
        let mut found = Found::default();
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
            self.look_at("the key servers and the account's repo".into());
            let own = async {
                keys_of(&self.checker.net, self.check.did).await.map(|keys| {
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
            self.look_at(format!("the key directories of {address}"));
            found.ask_by_address(net, &address).await;
        }
        found
    }
}

impl Evidence {
    /// The key that proves, or else one that should have.
    fn best(&self) -> Option<Candidate> {
        let by_message = self.keys.iter().filter_map(|key| Some((key, signed_by(key, self.message.as_ref()?)?)));
        let by_notation = self
            .offered()
            .filter(|key| key.proof_notations().iter().any(|value| names(value, &self.did)))
            .map(|key| (key, key.check(Utc::now()).map(|()| key.expires_at())));
        let candidate = |(key, result): (&Certificate, Result<_, _>)| {
            // A key that only lists the signer as its subkey fails before its own revocation comes into it.
            let revoked = key.is_revoked() && result.as_ref().err() == key.check(Utc::now()).as_ref().err();
            Candidate { fingerprint: key.fingerprint(), revoked, result }
        };
        by_message.chain(by_notation).map(candidate).min_by_key(|one| (one.result.is_err(), !one.revoked))
    }

    fn revoked_keys(&self) -> Vec<String> {
        self.keys.iter().filter(|key| key.has_good_revocation()).map(Certificate::fingerprint).collect()
    }

    fn offered(&self) -> impl Iterator<Item = &Certificate> {
        self.keys.iter().filter(|key| self.offered.as_ref().is_none_or(|all| all.contains(&key.fingerprint())))
    }

    /// Why no key proves. `nearest` is how near any clearsigned text came.
    fn lack(&self, nearest: Option<Finding>) -> Failure {
        let problem = self.offered().next().and_then(|key| key.check(Utc::now()).err());
        match (nearest, problem) {
            _ if self.message.is_some() => Failure::missing(
                "the key that signed it is nowhere to be found; put your public key beside the proof, publish it \
                with `selfsame key add`, or send it to keys.openpgp.org",
            ),
            (Some(near), _) => Failure::no_proof(near, Place::Exact),
            (None, Some(why)) => why.into(),
            (None, None) if self.offered().next().is_none() => {
                Failure::missing("there is no clearsigned message or public key there")
            }
            // The notation may be there still, on a user id that the server no longer shows.
            (None, None) if !self.offered().any(Certificate::has_user_id) => Failure::lasting(NO_USER_ID),
            (None, None) => Failure {
                reason: "nothing is clearsigned there, and the key has no proof@ariadne.id notation that names the DID"
                    .into(),
                ..Failure::no_proof(Finding::Nothing, Place::Exact)
            },
        }
    }
}

/// The copies that we have are good, but a thief would post just such a copy.
fn revocation_unread(outage: Error) -> Failure {
    let failure = Failure::from(outage);
    let reason = format!("we cannot tell whether the key has been revoked, since {}", failure.reason);
    Failure { reason, ..failure }.plainly("a place that would know if the key has been revoked is not answering")
}

/// `None` if the message is not this key's business at all.
fn signed_by(key: &Certificate, message: &Signed) -> Option<Result<Option<DateTime<Utc>>, Problem>> {
    message.issuers().iter().find(|issuer| key.has_key(issuer))?;
    let stated = field(&message.text(), "fingerprint").map(|text| openpgp::fingerprint_in(&text));
    Some(match key.verify_until(message, Utc::now()) {
        Ok(_) if stated.is_some_and(|stated| stated != Some(key.fingerprint())) => {
            Err(format!("it is signed by {}, which is not the full fingerprint that it gives", key.fingerprint())[..]
                .into())
        }
        result => result,
    })
}

/// Whether a notation's value is the DID, or the address of that account or of one of its posts.
fn names(value: &str, did: &str) -> bool {
    let rest =
        ["at://", "https://bsky.app/profile/"].iter().find_map(|start| value.strip_prefix(start)).unwrap_or(value);
    rest.split('/').next() == Some(did)
}
