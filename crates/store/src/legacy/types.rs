//! The untyped forms of verdicts and events, and what each means in the model.

use selfsame_claims::Verdict;

use crate::{
    clock::Millis,
    error::Error,
    index::{reads::parse_did, rejudge::Outdated},
    model::{
        account::Status,
        claim::{Assertion, Assessment, JudgedRecord, KeyUse, Vouch, verdict_named},
        event::{ReadOutcome, RepoEvent, RepoRecords, Update},
        opinion::{Opinion, Opinions},
        quota::MAX_OPINIONS,
    },
};

/// A verdict, with what it was based on.
#[deprecated = "let `selfsame_indexer::Indexer` feed the index"]
#[derive(Debug, Clone)]
pub struct Judged {
    pub verdict: &'static str,
    /// Absent if the record is malformed.
    pub claim: Option<Attested>,
    /// Each key record consulted, with its version.
    pub keys: Vec<(String, i64)>,
    /// Whether the last attempt to fetch one of those keys failed.
    pub inconclusive: bool,
}

/// What a claim says, and who vouches for it.
#[deprecated = "let `selfsame_indexer::Indexer` feed the index"]
#[derive(Debug, Clone)]
pub struct Attested {
    pub kind: String,
    pub subject: String,
    pub claim_uri: String,
    pub uri_signed: bool,
    pub signer: String,
    pub verified_at: Millis,
    /// Whether the claim is not verified by the signatures whose keys are at hand, so that no old verdict may stand.
    pub disclaimed: bool,
}

/// One thing that the stream has told us.
#[deprecated = "let `selfsame_indexer::Indexer` feed the index"]
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Change {
    Put {
        did: String,
        rkey: String,
        rev: String,
        record: String,
        judged: Judged,
    },
    Delete {
        did: String,
        rkey: String,
        rev: String,
    },
    /// A LinkedClaims record was written, or deleted. `unlimited` lifts the limit for its repo.
    Opinion {
        did: String,
        rkey: String,
        rev: String,
        opinion: Option<Opinion>,
        unlimited: bool,
    },
    /// The account is active again (`None`), or not, and why. `at` orders such events.
    Account {
        did: String,
        inactive: Option<String>,
        at: Option<Millis>,
    },
    /// The account's handle or PDS may have changed.
    Identity {
        did: String,
    },
    /// The repo may have changed in ways that the stream has not shown.
    Sync {
        did: String,
    },
    /// The repo's claims have changed, but the event cannot be believed.
    Reread {
        did: String,
    },
    /// A trusted signer's key record may have changed.
    Key {
        src: String,
    },
}

/// What a PDS said of a repo.
#[deprecated = "let `selfsame_indexer::Indexer` feed the index"]
#[derive(Debug, Clone)]
pub enum Snapshot {
    /// Its claims by record key, and its LinkedClaims if they could be read, at least as new as `rev`.
    Claims { rev: String, claims: Vec<(String, String, Judged)>, opinions: Option<Opinions> },
    /// It is not served, and why.
    Inactive(String),
}

/// A record that is due a fresh verdict.
#[deprecated = "let `selfsame_indexer::Indexer` feed the index"]
#[derive(Debug, Clone)]
pub struct StoredClaim {
    pub did: String,
    pub record: String,
    pub(super) outdated: Outdated,
}

/// A record of an active account.
#[deprecated = "ask a server's `/api/linked-claims`"]
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Said {
    /// Orders the records by when they were indexed.
    pub id: i64,
    pub did: String,
    pub rkey: String,
    pub record: String,
    /// The types of its own author's records about it.
    pub afterthoughts: Vec<String>,
}

impl Judged {
    pub(super) fn assessment(&self) -> Assessment {
        let verdict = verdict_named(self.verdict).unwrap_or(Verdict::Invalid);
        let is_vouched_for =
            |claim: &Attested| verdict == Verdict::Verified || verdict == Verdict::Unknown && !claim.disclaimed;
        let vouch = |Attested { signer, verified_at, uri_signed, .. }| Vouch {
            signer,
            verified_at,
            uri_signed,
            needs_check: false,
        };
        let assertion = |Attested { kind, subject, claim_uri, .. }| Assertion { kind, subject, claim_uri };
        Assessment {
            verdict,
            assertion: self.claim.clone().map(assertion),
            vouch: self.claim.clone().filter(is_vouched_for).map(vouch),
            keys: self.keys.iter().cloned().map(|(src, version)| KeyUse { src, version }).collect(),
            inconclusive: self.inconclusive,
        }
    }
}

impl Change {
    pub(super) fn judged(&self) -> Option<&Judged> {
        if let Self::Put { judged, .. } = self { Some(judged) } else { None }
    }

    pub(super) fn update(&self) -> Result<Update, Error> {
        let (did, event) = match self.clone() {
            Self::Put { did, rkey, rev, record, judged } => {
                let record = JudgedRecord::new(record, judged.assessment());
                (did, RepoEvent::Claim { rkey, rev, record: Some(record.into()) })
            }
            Self::Delete { did, rkey, rev } => (did, RepoEvent::Claim { rkey, rev, record: None }),
            Self::Opinion { did, rkey, rev, opinion, unlimited } => {
                (did, RepoEvent::Opinion { rkey, rev, opinion, is_signer: unlimited })
            }
            Self::Account { did, inactive, at } => {
                (did, RepoEvent::Account { status: Status::from_word(inactive.as_deref()), at })
            }
            Self::Identity { did } => (did, RepoEvent::Identity),
            Self::Sync { did } => (did, RepoEvent::Sync),
            Self::Reread { did } => (did, RepoEvent::Unproven),
            Self::Key { src } => return Ok(Update::Key(src)),
        };
        Ok(Update::Repo(parse_did(&did)?, event))
    }
}

impl Snapshot {
    pub(super) fn outcome(self) -> ReadOutcome {
        match self {
            Self::Claims { rev, claims, opinions } => {
                let judged =
                    |(rkey, text, judged): (_, _, Judged)| (rkey, JudgedRecord::new(text, judged.assessment()));
                // Only a trusted signer's records were ever read beyond the limit.
                let is_signer =
                    opinions.as_ref().is_some_and(|read| read.keep_older || read.records.len() > MAX_OPINIONS);
                let claims = claims.into_iter().map(judged).collect();
                ReadOutcome::Served(RepoRecords { rev, claims, opinions, is_signer: is_signer.then_some(true) })
            }
            Self::Inactive(status) => ReadOutcome::NotServed(Status::from_word(Some(&status))),
        }
    }
}
