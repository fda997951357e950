//! One entry for each account, however many records and signers it has.

use selfsame_claims::{Claim, ClaimReport, Keys, Trust, TrustRule, Verdict};
use selfsame_net::{Did, syntax::parse_datetime};
use selfsame_owner::{Claimed, Names};
use selfsame_store::Millis;

use super::{
    cards::{self, Card},
    render::day,
};
use crate::{App, error::ApiError, handles::handles_of};

/// The claims to one account.
pub(super) struct Entry {
    /// The one that is shown: a verified one if there is any, and ours before another signer's.
    pub card: Card,
    pub others: Vec<Card>,
    /// Those who signed it, or any of the others that fares as well.
    pub signers: Vec<Signed>,
}

pub(super) struct Signed {
    /// A handle, or else the DID.
    pub name: String,
    pub day: Option<String>,
}

impl Entry {
    pub(super) fn cards(&self) -> impl Iterator<Item = &Card> {
        std::iter::once(&self.card).chain(&self.others)
    }

    pub(super) fn has(&self, rkey: &str) -> bool {
        self.cards().any(|card| card.rkey == rkey)
    }

    /// The owner's note, from whichever record has one.
    pub(super) fn label(&self) -> &str {
        self.cards().map(|card| card.label.as_str()).find(|label| !label.is_empty()).unwrap_or_default()
    }
}

/// In the order of each account's first claim.
pub(super) async fn entries(app: &App, did: &Did, claims: &[ClaimReport]) -> Result<Vec<Entry>, ApiError> {
    let cards = cards::cards(app, did, claims).await?;
    let ours = app.signer.as_ref().map(|signer| signer.did());
    let mut best_first: Vec<usize> = (0..claims.len()).collect();
    best_first.sort_by_key(|&n| (!cards[n].stands, ours.is_none() || claims[n].signer.as_ref() != ours));
    let claimed = |&n: &usize| Claimed {
        // An address that its owner can edit must not lend a signer's name to another account.
        claim_uri: if cards[n].stands && !cards[n].uri_believed { "" } else { &claims[n].claim_uri },
        alias: cards[n].alias.as_deref(),
        ..Claimed::in_record(&claims[n].claim)
    };
    let names = Names::of_each(&app.net, app.catalog(), &best_first.iter().map(claimed).collect::<Vec<_>>()).await;
    let mut groups = Names::group(&names);
    groups.iter_mut().flatten().for_each(|place| *place = best_first[*place]);
    groups.sort_by_key(|group| group.iter().min().copied());

    let signers = signers_of_each(app, did, claims).await;
    let handles = handles_of(app, signers.iter().flatten().map(|(signer, _)| signer.to_string()).collect()).await;
    let entry = |group: Vec<usize>| {
        let mut signed = Vec::<Signed>::new();
        let alike = group.iter().filter(|&&n| cards[n].state == cards[group[0]].state);
        for (signer, time) in alike.flat_map(|&n| &signers[n]) {
            let name = handles.get(signer.as_str()).cloned().flatten().unwrap_or(signer.to_string());
            if signed.iter().all(|known| known.name != name) {
                signed.push(Signed { name, day: time.map(day) });
            }
        }
        let others = group[1..].iter().map(|&n| cards[n].clone()).collect();
        Entry { card: cards[group[0]].clone(), others, signers: signed }
    };
    Ok(groups.into_iter().map(entry).collect())
}

/// A verdict names only the newest signer, so a record that has several is judged for each of them alone.
async fn signers_of_each(app: &App, owner: &Did, claims: &[ClaimReport]) -> Vec<Vec<(Did, Option<Millis>)>> {
    let verified: Vec<_> = claims.iter().filter(|report| report.verified).map(|report| &report.claim).collect();
    let keys = app.verifier.keys_for(&verified, Keys::default()).await;
    let signers = |report: &ClaimReport| {
        let time = report.verified_at.as_deref().and_then(parse_datetime).map(|time| time.timestamp_millis());
        let newest = report.signer.clone().map(|signer| (signer, time));
        let Some(claim) = Claim::parse(&report.claim).ok().filter(|_| report.verified) else {
            return Vec::from_iter(newest);
        };
        let attesters = claim.sigs.iter().filter(|sig| !sig.is_status()).map(|sig| sig.signer());
        let mut trusted: Vec<_> = attesters.filter(|signer| app.verifier.trust().allows(signer, &claim.kind)).collect();
        trusted.dedup();
        let alone = |signer: &&str| {
            let trust = Trust::from_iter(signer.parse::<Did>().map(TrustRule::from));
            let judgement = claim.judge(owner, &trust, |src| keys.get(src));
            let signer = judgement.signer.filter(|_| judgement.verdict == Verdict::Verified)?;
            Some((signer, judgement.verified_at.map(|time| time.timestamp_millis())))
        };
        if trusted.len() > 1 { trusted.iter().filter_map(alone).collect() } else { Vec::from_iter(newest) }
    };
    claims.iter().map(signers).collect()
}
