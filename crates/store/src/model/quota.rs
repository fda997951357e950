//! How much the index holds for one account, and for all.
//!
//! Each account has room of its own for the claims that a trusted signer has attested. All else, which anybody can
//! write for nothing, comes out of one shared room. As that fills, an account's part of it shrinks.

/// The most claims held for one repo. Beyond it, the newest by record key are kept.
pub const MAX_CLAIMS: usize = 1000;
/// The most LinkedClaims held for one repo, newest first. A trusted signer's mirrors have no limit.
pub const MAX_OPINIONS: usize = 1000;
pub(crate) const MAX_ATTESTED_BYTES: usize = 4 << 20;
pub(crate) const MAX_OPINION_BYTES: usize = 1 << 20;
pub(crate) const MAX_UNATTESTED_BYTES: usize = 2 << 20;
pub(crate) const SMALL_RECORD: usize = 8 << 10;
/// An account with this many removals in the log gets no new claims until some have aged out.
pub(crate) const MAX_REMOVALS: usize = 2000;

/// What a row counts for, apart from its record; and each key that a claim names.
pub(crate) const ROW_BYTES: usize = 200;
pub(crate) const KEY_BYTES: usize = 250;

const OWN_BYTES: usize = 256 << 10;
pub(crate) const SHARED_BYTES: usize = 4 << 30;
/// An account's part once the shared room is half full.
const SMALL_PART: usize = 8 << 10;

/// What is held for one account.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Usage {
    pub claims: usize,
    pub tombstones: usize,
    pub opinions: usize,
    pub attested_bytes: usize,
    pub unattested_bytes: usize,
    pub opinion_bytes: usize,
}

/// Which limits an account is under.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tier {
    Ordinary,
    /// Its LinkedClaims are not counted.
    Signer,
    /// It gets no more, and what it has is not counted against the others.
    Blocked,
}

impl Usage {
    /// This usage, with one row taken out and another put in.
    pub(crate) fn exchange(self, out: Self, into: Self) -> Self {
        let exchange = |part: fn(&Self) -> usize| part(&self).saturating_sub(part(&out)) + part(&into);
        Self {
            claims: exchange(|usage| usage.claims),
            tombstones: exchange(|usage| usage.tombstones),
            opinions: exchange(|usage| usage.opinions),
            attested_bytes: exchange(|usage| usage.attested_bytes),
            unattested_bytes: exchange(|usage| usage.unattested_bytes),
            opinion_bytes: exchange(|usage| usage.opinion_bytes),
        }
    }

    /// How much of the shared room it takes.
    pub(crate) fn shared_bytes(&self, tier: Tier) -> usize {
        let claims = self.unattested_bytes + self.attested_bytes.saturating_sub(OWN_BYTES);
        match tier {
            Tier::Ordinary => claims + self.opinion_bytes,
            Tier::Signer => claims,
            Tier::Blocked => 0,
        }
    }

    /// Whether it may become `after`, with `taken` bytes of the shared room gone. What does not grow always may.
    pub(crate) fn may_become(&self, after: &Self, tier: Tier, taken: usize) -> bool {
        let within = |part: &dyn Fn(&Self) -> usize, limit: usize| {
            part(after) <= part(self) || tier != Tier::Blocked && part(after) <= limit
        };
        let shared_part = match taken {
            _ if taken < SHARED_BYTES / 2 => usize::MAX,
            _ if taken < SHARED_BYTES => SMALL_PART,
            _ => 0,
        };
        let opinions_fit =
            within(&|usage| usage.opinions, MAX_OPINIONS) && within(&|usage| usage.opinion_bytes, MAX_OPINION_BYTES);
        within(&|usage| usage.claims, MAX_CLAIMS)
            && within(&|usage| usage.tombstones, MAX_CLAIMS)
            && within(&|usage| usage.attested_bytes, MAX_ATTESTED_BYTES)
            && within(&|usage| usage.unattested_bytes, MAX_UNATTESTED_BYTES)
            && within(&|usage| usage.shared_bytes(tier), shared_part)
            && (opinions_fit || tier == Tier::Signer)
    }
}
