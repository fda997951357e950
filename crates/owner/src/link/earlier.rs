//! What a fresh claim may do to one earlier record. Nothing here does I/O.

use selfsame_claims::{Claim, Keys, Trust, TrustRule, Verdict};
use selfsame_net::{Did, Record, syntax::parse_datetime};
use serde_json::Value;

use super::signature::{MAX_SIGNATURES, SIGNABLE, Signature};
use crate::with_fields;

/// An earlier record, held against a fresh claim.
pub(super) struct Earlier<'a> {
    pub record: &'a Record,
    /// The record with the fields that other signers signed, if those had been rewritten.
    value: Value,
    /// Other signers' signatures that some reader may take, in their order.
    theirs: Vec<Signature<'a>>,
    /// Whether the attestation that Keytrace's readers judge is ours.
    we_are_first: bool,
    fresh: &'a Value,
    owner: &'a Did,
    keys: &'a Keys,
}

impl<'a> Earlier<'a> {
    /// `None` for a record with too many signatures to look through. It is left alone.
    pub(super) fn read(record: &'a Record, fresh: &'a Value, owner: &'a Did, keys: &'a Keys) -> Option<Self> {
        let us = Signature::signer_of(fresh);
        let mut sigs: Vec<_> = Signature::all_in(&record.value).take(MAX_SIGNATURES + 1).collect();
        if sigs.len() > MAX_SIGNATURES {
            return None;
        }
        let first = sigs.iter().find(|sig| sig.is_named_attestation()).or(sigs.first());
        let we_are_first = first.is_some_and(|sig| sig.signer() == us);
        sigs.retain(|sig| sig.signer() != us && sig.may_be_genuine(owner, keys));

        let attestations = || sigs.iter().filter(|sig| !sig.is_status());
        let mut value = record.value.clone();
        if !attestations().any(|sig| sig.fits(&value))
            && let Some(sig) = attestations().find(|sig| we_are_first || sig.fits(fresh))
        {
            value = with_signed_fields(value, sig);
        }
        let attesters: Vec<_> = attestations().filter(|sig| sig.fits(&value)).map(Signature::signer).collect();
        sigs.retain(|sig| sig.fits(&value) && attesters.contains(&sig.signer()));
        Some(Self { record, value, theirs: sigs, we_are_first, fresh, owner, keys })
    }

    pub(super) fn has_other_signers(&self) -> bool {
        !self.theirs.is_empty()
    }

    /// The record with the fresh claim in it, unless that would harm another signer's.
    pub(super) fn renewed(&self) -> Option<Value> {
        let record = self.merged();
        match Claim::parse(&record) {
            Ok(claim) => (!self.has_other_signers() || self.can_share(&claim)).then_some(record),
            Err(_) => (!self.has_other_signers()).then(|| self.fresh.clone()),
        }
    }

    /// The record as other signers left it, if our signature stands in their way.
    pub(super) fn repaired(&self) -> Option<Value> {
        (self.we_are_first && self.has_other_signers()).then(|| self.with_theirs_first(self.value.clone(), &[]))
    }

    fn can_share(&self, shared: &Claim) -> bool {
        let same_fields = SIGNABLE.iter().all(|(field, _)| self.value.pointer(field) == self.fresh.pointer(field));
        // The oldest form signs other fields, and readers would pass it over for ours.
        let stays_first = |sig: &Signature| sig.is_named_attestation() && sig.payload.get("claimUri").is_some();
        // One that only other readers take would spoil ours for those who trust both signers.
        let spoils = |sig: &Signature| {
            let trust = Trust::from_iter(sig.signer().parse::<Did>().map(TrustRule::from));
            shared.judge(self.owner, &trust, |src| self.keys.get(src)).verdict == Verdict::Invalid
        };
        let mut attestations = self.theirs.iter().filter(|sig| !sig.is_status());
        same_fields && self.value["sigs"].is_array() && attestations.all(|sig| stays_first(sig) && !spoils(sig))
    }

    fn merged(&self) -> Value {
        let old = &self.value;
        let mut record = with_fields(old.clone(), ["failedAt", "retractedAt"].map(|name| (name, Value::Null)));
        record = with_fields(record, fields_of(self.fresh));
        if old["createdAt"].as_str().and_then(parse_datetime).is_some() {
            record["createdAt"] = old["createdAt"].clone();
        }
        // What describes an account under another name does not describe this one.
        let name = |record: &Value| record["identity"]["subject"].as_str().map(str::to_lowercase);
        if name(old) == name(self.fresh) && old["type"] == self.fresh["type"] {
            let unsigned = with_fields(old["identity"].clone(), [("account", Value::Null)]);
            record["identity"] = with_fields(unsigned, fields_of(&self.fresh["identity"]));
        }
        if !self.has_other_signers() {
            record = with_fields(record, [("sig", Value::Null)]);
        }
        self.with_theirs_first(record, self.fresh["sigs"].as_array().map_or(&[], Vec::as_slice))
    }

    /// `lastVerifiedAt` is theirs too, if they signed one. Ours is in our own status signature.
    fn with_theirs_first(&self, mut record: Value, ours: &[Value]) -> Value {
        record["sigs"] = self.theirs.iter().map(|sig| sig.json).chain(ours).cloned().collect();
        if let Some(time) = self.theirs.iter().find_map(|sig| sig.payload.get("lastVerifiedAt")) {
            record["lastVerifiedAt"] = time.clone();
        }
        record
    }
}

fn fields_of(object: &Value) -> impl Iterator<Item = (&str, Value)> {
    object.as_object().into_iter().flatten().map(|(name, value)| (name.as_str(), value.clone()))
}

fn with_signed_fields(record: Value, attestation: &Signature) -> Value {
    let mut identity = with_fields(record["identity"].clone(), [("account", Value::Null)]);
    let mut record = with_fields(record, []);
    for (field, value) in attestation.signed() {
        match field.strip_prefix("/identity/") {
            Some(name) => identity[name] = value.clone(),
            None => record[&field[1..]] = value.clone(),
        }
    }
    with_fields(record, [("identity", identity)])
}

#[cfg(test)]
mod tests {
    use selfsame_claims::KeyState;
    use selfsame_testkit::TestKey;
    use serde_json::json;

    use super::*;

    const OWNER: &str = "did:plc:owner";
    const EDITS: [&str; 8] =
        ["/type", "/claimUri", "/identity", "/identity/subject", "/createdAt", "/sigs", "/sigs/0/kid", "/sigs/1"];

    /// Records of two signers in any order, with any of their parts spoilt, meet a fresh claim.
    #[test]
    fn what_held_for_another_signer_still_holds_and_comes_first() {
        let (ours, theirs) = (TestKey::new("did:plc:ours", "k"), TestKey::new("did:plc:theirs", "k"));
        let owner: Did = OWNER.parse().unwrap();
        let mut keys = Keys::default();
        for key in [&ours, &theirs] {
            keys.insert(key.src(), KeyState::from_record(&key.record(&[])));
        }
        let holds = |record: &Value, key: &TestKey| {
            let trust = Trust::from_iter([key.signer.parse::<TrustRule>().unwrap()]);
            let judge = |claim: Claim| claim.judge(&owner, &trust, |src| keys.get(src)).verdict;
            Claim::parse(record).is_ok_and(|claim| judge(claim) == Verdict::Verified)
        };
        let (mut rng, mut shared, mut repaired) = (fastrand::Rng::with_seed(1), 0, 0);
        for case in 0..1500 {
            let mut claim = |key: &TestKey| {
                let subject = rng.choice(["alice", "alice", "Alice"]).unwrap();
                key.claim(OWNER, "github", subject, rng.choice(["https://a.example", "https://b.example"]).unwrap()).0
            };
            let (fresh, mut parts) = (claim(&ours), [claim(&ours), claim(&theirs)]);
            rng.shuffle(&mut parts);
            let mut value = parts[0].clone();
            value["sigs"] =
                parts[..rng.usize(1..3)].iter().flat_map(|part| part["sigs"].as_array().unwrap().clone()).collect();
            if rng.bool() {
                *value.pointer_mut(rng.choice(EDITS).unwrap()).unwrap() =
                    rng.choice([json!(7), json!("x"), json!([])]).unwrap();
            }
            let record = Record { uri: String::new(), cid: None, value };
            let fetched = if rng.bool() { keys.clone() } else { Keys::default() };
            let earlier = Earlier::read(&record, &fresh, &owner, &fetched).unwrap();

            let (renewed, mended) = (earlier.renewed(), earlier.repaired());
            assert!(renewed.iter().all(|record| holds(record, &ours)), "case {case}");
            shared += usize::from(renewed.is_some() && earlier.has_other_signers());
            repaired += usize::from(renewed.is_none() && mended.is_some());
            if holds(&record.value, &theirs) {
                let after = renewed.or(mended).unwrap_or(record.value.clone());
                let first = Signature::all_in(&after).find(Signature::is_named_attestation);
                assert!(holds(&after, &theirs), "case {case}");
                assert!(first.is_none_or(|sig| sig.signer() == theirs.signer), "case {case}");
            }
        }
        assert!(shared > 100 && repaired > 100, "{shared} {repaired}");
    }
}
