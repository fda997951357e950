//! The index: what the network says, judged. All of it can be rebuilt by a backfill.

mod claims;
mod held;
mod keys;
mod lookup;
mod opinions;
mod rejudge;
mod repos;
mod rotation;
mod status;
mod stream;

pub use claims::{Attested, Judged};
pub use keys::{KeyFetch, StoredKey};
pub use lookup::{Listing, Query};
pub use opinions::{MAX_OPINIONS, Opinion, Opinions, Said};
pub use rejudge::StoredClaim;
pub use repos::{HeldRecords, RepoRead, Snapshot};
pub use status::{DEACTIVATED, DELETED, UNRESOLVABLE, UNSERVED, is_takedown};
pub use stream::{Change, Fence, HostLag, Position};

/// The most claims held for one repo. Beyond it, the newest by record key are kept.
pub const MAX_CLAIMS: usize = 1000;
