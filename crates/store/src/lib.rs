//! The database, behind one interface in the domain's words, and the rules of the index.
//!
//! Each method that writes is one transaction. All run off the async threads, but for a single quick lookup on SQLite.
//! Times are milliseconds since 1970.

// Each module uses only those in the groups above its own.
mod clock;
mod error;
mod hash;

mod db;
mod model;

mod reduce;
mod schema;

mod store;

mod facts;
mod jobs;
mod logins;
mod vault;

mod index;

mod backup;
mod signing;

mod legacy;

pub use backup::Copied;
pub use clock::{Clock, Millis, millis, to_time};
pub use error::{Error, NOTICE};
pub use index::{
    blocks::Block,
    by_account::IdQuery,
    by_name::NameQuery,
    feed::{FeedPage, Gap},
    keys::{KeyFetch, StoredKey},
    log::LogEntry,
    lookup::{Listing, Owner, Query},
    opinions::{Among, OpinionHead},
    reads::HeldRecords,
    rejudge::{Outdated, PassStep},
    stream::{Bookmark, Fence, HostLag, Position},
};
pub use jobs::job::{Job, Limits, Next, backoff};
#[allow(deprecated)]
pub use legacy::{Attested, Change, Judged, Said, Snapshot, StoredClaim};
pub use model::{
    account::{Status, UNRESOLVABLE, UNSERVED},
    block::{Blocks, Target},
    claim::{Assertion, Assessment, JudgedRecord, KeyUse, Vouch},
    cursor::{FeedCursor, NotACursor},
    event::{ReadOutcome, RepoEvent, RepoRead, RepoRecords, Update},
    opinion::{Opinion, Opinions, SHOWN_EACH},
    proof::{Findings, Grace, LastCheck, ProofKey, ProofState},
    quota::{MAX_CLAIMS, MAX_OPINIONS},
    room::Room,
    standing::{Candidate, Standing},
    task::{Cause, Queue, key_list_of},
};
pub use signing::{
    day_keys::{DayKey, KeyStatus, Revocations},
    history::{ClaimEvent, Happening},
    ledger::{Recorded, Revocation, Signed, reason},
    mirrors::Mirrored,
    proofs::{MAX_PROOFS, Proof},
    services::Service,
};
pub use store::Store;
pub use vault::Vault;

/// What the signer needs to run SQL of its own, in the same transactions as the ledger and the index.
#[doc(hidden)]
pub mod internal {
    pub use crate::{
        db::{Access, Bulk, Cell, FromCell, FromRow, Param, Row, ToParam, Tx, params},
        facts::SIGNER_FACT,
        hash::short_hash,
        index::batch::Index,
        signing::proofs::record_on,
    };
}
