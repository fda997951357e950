//! Storing the difference between what was held and what is to be, with one statement for each kind of write.
//!
//! A claim's row that has changed is deleted and inserted again.

use selfsame_claims::Verdict;

use super::rows::TOMBSTONE;
use crate::{
    clock::Millis,
    db::{Bulk, Tx, params},
    error::Error,
    model::{
        account::Account,
        claim::{Claim, Verified},
        name::{host_in, spelling_of},
        opinion::HeldOpinion,
        proof::Grace,
        task::{Queue, Task},
    },
    reduce::{Holdings, Reduction},
};

const INSERT_ACCOUNT: &str =
    "INSERT INTO repos (id, did, floor_rev, opinions_rev, inactive, inactive_at, epoch, read_at,
        incomplete, hosts, blocked, is_signer, paid_until, claims, tombstones, opinions, attested_bytes,
        unattested_bytes, opinion_bytes, reread_at)
    VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14, ?15, ?16, ?17, ?18, ?19, ?20)";
const UPDATE_ACCOUNT: &str = "UPDATE repos SET floor_rev = ?3, opinions_rev = ?4, inactive = ?5, inactive_at = ?6,
        epoch = ?7, read_at = ?8, incomplete = ?9, hosts = ?10, blocked = ?11, is_signer = ?12, paid_until = ?13,
        claims = ?14, tombstones = ?15, opinions = ?16, attested_bytes = ?17, unattested_bytes = ?18,
        opinion_bytes = ?19, reread_at = ?20
    WHERE id = ?1";
const INSERT_CLAIM: &str = "INSERT INTO claims (id, repo, rkey, rev, verdict, inconclusive, type, name, host, subject,
        claim_uri, uri_signed, signer, verified_at, needs_check, proof_id, proof, proof_at, alias, digest, record_size,
        stored_at, key_count, turn, change, account_id, account_host, grace, profile_url)
    VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14, ?15, ?16, ?17, ?18, ?19, ?20, ?21, ?22, ?23,
        ?24, ?25, ?26, ?27, ?28, ?29)";
const INSERT_LISTING: &str =
    "INSERT INTO listings (name, type, claim, spelling, did, rkey, signer, verified_at, inconclusive)
    VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9)";
const INSERT_OPINION: &str = "INSERT INTO opinions (id, did, rkey, rev, about, type, record, digest, shown)
    VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9)";

/// One table's writes. The rows that go out go first.
struct Table {
    out: Bulk,
    into: Bulk,
}

pub(super) struct Writes {
    now: Millis,
    new_accounts: Bulk,
    changed_accounts: Bulk,
    forgotten_handles: Bulk,
    erased_audits: Bulk,
    erased_histories: Bulk,
    doubted_reads: Bulk,
    claims: Table,
    records: Table,
    keys: Table,
    listings: Table,
    log: Table,
    undone_removals: Bulk,
    findings: Table,
    opinions: Table,
    changed_opinions: Bulk,
    tasks: Vec<Task>,
}

/// One address, before and after.
struct Pair<'a, T> {
    rkey: &'a str,
    old: Option<&'a T>,
    new: Option<&'a T>,
}

impl Writes {
    pub(super) fn new(now: Millis) -> Self {
        let table = |out, into| Table { out: Bulk::new(out), into: Bulk::new(into) };
        Self {
            now,
            new_accounts: Bulk::new(INSERT_ACCOUNT),
            changed_accounts: Bulk::new(UPDATE_ACCOUNT),
            forgotten_handles: Bulk::new("UPDATE repos SET handle = NULL, handle_at = 0 WHERE id = ?1"),
            erased_audits: Bulk::new("DELETE FROM proofs WHERE did = ?1 AND signed_at IS NULL"),
            erased_histories: Bulk::new("DELETE FROM proof_events WHERE did = ?1"),
            doubted_reads: Bulk::new("UPDATE jobs SET detail = '' WHERE queue = ?1 AND name = ?2"),
            claims: table("DELETE FROM claims WHERE id = ?1", INSERT_CLAIM),
            records: table(
                "DELETE FROM claim_records WHERE claim = ?1",
                "INSERT INTO claim_records (claim, record) VALUES (?1, ?2)",
            ),
            keys: table(
                "DELETE FROM claim_keys WHERE claim = ?1",
                "INSERT INTO claim_keys (claim, src, version, turn) VALUES (?1, ?2, ?3, ?4)",
            ),
            listings: table("DELETE FROM listings WHERE name = ?1 AND type = ?2 AND claim = ?3", INSERT_LISTING),
            log: table(
                "DELETE FROM listing_log WHERE seq = ?1",
                "INSERT INTO listing_log (seq, repo, rkey, removed_at) VALUES (?1, ?2, ?3, ?4)",
            ),
            undone_removals: Bulk::new(
                "DELETE FROM listing_log WHERE repo = ?1 AND rkey = ?2 AND removed_at IS NOT NULL",
            ),
            findings: table(
                "DELETE FROM findings WHERE repo = ?1 AND hash = ?2",
                "INSERT INTO findings (repo, hash) VALUES (?1, ?2)",
            ),
            opinions: table("DELETE FROM opinions WHERE id = ?1", INSERT_OPINION),
            changed_opinions: Bulk::new("UPDATE opinions SET rev = ?2, shown = ?3 WHERE id = ?1"),
            tasks: Vec::new(),
        }
    }

    pub(super) fn add(&mut self, before: &Holdings, after: Reduction) {
        self.account(before, &after);
        for pair in pairs(&before.claims, &after.held.claims) {
            self.claim(&pair, &after);
            self.listing(&pair, before, &after);
        }
        for pair in pairs(&before.opinions, &after.held.opinions) {
            self.opinion(&pair, &after);
        }
        let repo = before.account.id;
        for hash in before.findings.0.difference(&after.held.findings.0) {
            self.findings.out.push(params![repo, hash]);
        }
        for hash in after.held.findings.0.difference(&before.findings.0) {
            self.findings.into.push(params![repo, hash]);
        }
        self.tasks.extend(after.effects.tasks);
    }

    pub(super) fn store(mut self, tx: &mut Tx) -> Result<(), Error> {
        self.listings.into.sort();
        let mut statements = vec![
            &self.new_accounts,
            &self.changed_accounts,
            &self.forgotten_handles,
            &self.erased_audits,
            &self.erased_histories,
            &self.doubted_reads,
            &self.undone_removals,
            &self.changed_opinions,
        ];
        for table in
            [&self.claims, &self.records, &self.keys, &self.listings, &self.log, &self.findings, &self.opinions]
        {
            statements.extend([&table.out, &table.into]);
        }
        tx.execute_bulk(&statements)?;
        tx.enqueue(self.tasks)
    }

    fn account(&mut self, before: &Holdings, after: &Reduction) {
        let account = &after.held.account;
        if before.is_new {
            push_account(&mut self.new_accounts, account);
        } else if *account != before.account {
            push_account(&mut self.changed_accounts, account);
        }
        if after.effects.forgets_handle {
            self.forgotten_handles.push(params![account.id]);
        }
        if after.effects.erases_audits {
            self.erased_audits.push(params![account.did]);
            self.erased_histories.push(params![account.did]);
        }
        if after.effects.doubts_queued_read {
            self.doubted_reads.push(params![Queue::Repos.as_str(), account.did]);
        }
    }

    fn claim(&mut self, &Pair { rkey, old, new }: &Pair<Claim>, after: &Reduction) {
        if old != new {
            if let Some(old) = old {
                self.claims.out.push(params![old.id]);
            }
            if let Some(new) = new {
                push_claim(&mut self.claims.into, after.held.account.id, rkey, new);
            }
        }

        let has_same_record = old.zip(new).is_some_and(|(old, new)| old.id == new.id && old.digest() == new.digest());
        if let Some(old) = old.filter(|old| old.record.is_some() && !has_same_record) {
            self.records.out.push(params![old.id]);
        }
        if let Some(new) = new.filter(|new| new.record.is_some() && !has_same_record) {
            self.records.into.push(params![new.id, after.effects.claim_texts.get(rkey)]);
        }

        let keys = after.effects.claim_keys.get(rkey);
        if let Some(old) = old.filter(|old| old.key_count > 0 && (keys.is_some() || new.is_none())) {
            self.keys.out.push(params![old.id]);
        }
        if let Some((new, keys)) = new.zip(keys) {
            for key in *keys {
                self.keys.into.push(params![new.id, key.src, key.version, new.turn]);
            }
        }
    }

    fn listing(&mut self, &Pair { rkey, old, new }: &Pair<Claim>, before: &Holdings, after: &Reduction) {
        let account = &after.held.account;
        let [old_change, new_change] = [old, new].map(|claim| claim.and_then(|claim| claim.change));
        if old_change == new_change {
            return;
        }
        if let Some(seq) = old_change {
            self.log.out.push(params![seq]);
        } else if before.removals > 0 {
            self.undone_removals.push(params![account.id, rkey]);
        }
        let removed_at = new_change.is_none().then_some(self.now);
        self.log.into.push(params![
            new_change.or(after.effects.removals.get(rkey).copied()),
            account.id,
            rkey,
            removed_at
        ]);

        let [old, new] = [old, new].map(|claim| claim.and_then(Listed::of));
        if old == new {
            return;
        }
        if let Some(Listed { id, verified, .. }) = old {
            self.listings.out.push(params![verified.name, verified.assertion.kind, id]);
        }
        if let Some(Listed { id, verified: Verified { name, assertion, vouch, .. }, inconclusive }) = new {
            self.listings.into.push(params![
                name,
                assertion.kind,
                id,
                spelling_of(&assertion.subject, name),
                account.did,
                rkey,
                vouch.signer,
                vouch.verified_at,
                inconclusive,
            ]);
        }
    }

    fn opinion(&mut self, &Pair { rkey, old, new }: &Pair<HeldOpinion>, after: &Reduction) {
        if let Some((old, new)) = old.zip(new)
            && (old.id, &old.digest, old.size) == (new.id, &new.digest, new.size)
        {
            if old != new {
                self.changed_opinions.push(params![new.id, new.rev, new.is_shown]);
            }
            return;
        }
        if let Some(old) = old {
            self.opinions.out.push(params![old.id]);
        }
        if let Some(HeldOpinion { id, rev, about, digest, size, is_shown }) = new {
            let opinion = after.effects.opinions.get(rkey).filter(|_| *size > 0);
            let kind = opinion.map_or("", |opinion| &opinion.kind);
            let record = opinion.map_or("", |opinion| &opinion.record);
            self.opinions.into.push(params![
                id,
                after.held.account.did,
                rkey,
                rev,
                about,
                kind,
                record,
                digest,
                is_shown
            ]);
        }
    }
}

/// The part of a claim that its row in `listings` is made from.
#[derive(PartialEq)]
struct Listed<'a> {
    id: i64,
    verified: &'a Verified,
    inconclusive: bool,
}

impl<'a> Listed<'a> {
    fn of(claim: &'a Claim) -> Option<Self> {
        let verified = claim.verified.as_ref().filter(|_| claim.change.is_some())?;
        Some(Self { id: claim.id, verified, inconclusive: claim.inconclusive })
    }
}

type ByRecordKey<T> = std::collections::BTreeMap<String, T>;

fn pairs<'a, T>(before: &'a ByRecordKey<T>, after: &'a ByRecordKey<T>) -> impl Iterator<Item = Pair<'a, T>> {
    let added = after.keys().filter(|rkey| !before.contains_key(*rkey));
    before.keys().chain(added).map(|rkey| Pair { rkey, old: before.get(rkey), new: after.get(rkey) })
}

fn push_account(bulk: &mut Bulk, account: &Account) {
    bulk.push(params![
        account.id,
        account.did,
        account.claims_rev,
        account.opinions_rev,
        account.status.word(),
        account.status_at,
        account.epoch,
        account.read_at,
        account.is_incomplete,
        account.hosts,
        account.is_blocked,
        account.is_signer,
        account.paid_until,
        account.usage.claims,
        account.usage.tombstones,
        account.usage.opinions,
        account.usage.attested_bytes,
        account.usage.unattested_bytes,
        account.usage.opinion_bytes,
        account.reread_at,
    ]);
}

fn push_claim(bulk: &mut Bulk, repo: i64, rkey: &str, claim: &Claim) {
    let verified = claim.verified.as_ref();
    let text = |field: fn(&Verified) -> &String| verified.map_or("", |verified| field(verified));
    let vouch = verified.map(|verified| &verified.vouch);
    let check = claim.last_check.as_ref();
    let account_id = check.and_then(|check| check.account_id.as_ref());
    bulk.push(params![
        claim.id,
        repo,
        rkey,
        claim.rev,
        claim.verdict.map_or(TOMBSTONE, Verdict::as_str),
        claim.inconclusive,
        text(|verified| &verified.assertion.kind),
        text(|verified| &verified.name),
        text(|verified| &verified.host),
        text(|verified| &verified.assertion.subject),
        text(|verified| &verified.assertion.claim_uri),
        vouch.is_some_and(|vouch| vouch.uri_signed),
        text(|verified| &verified.vouch.signer),
        vouch.map_or(0, |vouch| vouch.verified_at),
        vouch.is_some_and(|vouch| vouch.needs_check),
        claim.proof_id,
        check.map(|check| check.state.as_str()),
        check.and_then(|check| check.at),
        check.and_then(|check| check.alias.as_ref()),
        claim.digest(),
        claim.record_size(),
        claim.record.as_ref().map_or(0, |record| record.stored_at),
        claim.key_count,
        claim.turn,
        claim.change,
        account_id,
        account_id.map(|_| host_in(text(|verified| &verified.name))),
        check.and_then(|check| check.grace).map(Grace::as_str),
        check.and_then(|check| check.profile_url.as_ref()),
    ]);
}
