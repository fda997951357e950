//! Which proofs are checked next. Providers take turns, then each provider's lines, then the accounts in a line.

use std::collections::HashMap;

use selfsame_proofs::Provider;
use selfsame_store::{
    Error, Millis,
    internal::{FromRow, Index, Row, Tx, params, record_on},
    millis,
};

use super::Auditor;
use crate::{
    claimed::{self, Indexed},
    life::{End, Signature, State},
    provider::{Ask, ProviderState, Reach, Share, is_domain, rate_of},
    watched::{Line, WatchedProof},
};

/// How long a proof is held for the process that is checking it.
const LEASE: Millis = 120_000;
/// How long a proof that is blocked is left alone, at most.
const BLOCKED_REST: Millis = 6 * 3_600_000;

/// How many checks one process has in hand: at one provider, for one account, and at all domains together. Services
/// have places of their own, so that strangers' slow hosts cannot take them.
const PER_PROVIDER: usize = 8;
const PER_ACCOUNT: usize = 4;
const AT_DOMAINS: usize = 128;
/// One transaction visits so many services and so many domains, and looks at so many proofs of each.
const VISITS: usize = 32;
const LOOKS: usize = 4 * PER_PROVIDER;
/// The bounds on how long an account that has all its checks in hand is passed over.
const SHORTEST_WAIT: Millis = 100;
const LONGEST_WAIT: Millis = 3_600_000;

/// A proof to look at.
#[derive(Debug, Clone)]
pub(super) struct Turn {
    pub proof: WatchedProof,
    pub provider: String,
    pub errand: Errand,
    /// What has been paid for fetching it. Absent if it is not to be fetched, or its type cannot be checked here.
    pub paid: Option<Ask>,
    pub began_at: Millis,
}

/// What a turn is for.
#[derive(Debug, Clone, Copy)]
pub(super) struct Errand {
    pub indexed: Indexed,
    /// A signature or a listing depends on the proof.
    pub reads_proof: bool,
}

impl Errand {
    pub(super) fn asks_pds(self) -> bool {
        self.indexed != Indexed::Claim
    }
}

/// The checks that a process has in hand.
#[derive(Debug, Clone, Default)]
pub(super) struct InHand {
    at_domains: usize,
    by_provider: HashMap<String, usize>,
    /// With when the oldest of them began.
    by_account: HashMap<String, (usize, Millis)>,
    has_no_account_limit: bool,
}

impl InHand {
    /// For a caller that waits for all of its checks before it takes more.
    pub(super) fn without_account_limit() -> Self {
        Self { has_no_account_limit: true, ..Self::default() }
    }

    pub(super) fn add(&mut self, turn: &Turn) {
        self.at_domains += usize::from(is_domain(&turn.provider));
        *self.by_provider.entry(turn.provider.clone()).or_default() += 1;
        let (count, since) = self.by_account.entry(turn.proof.did.clone()).or_insert((0, turn.began_at));
        *count += 1;
        *since = turn.began_at.min(*since);
    }

    fn has_room_at(&self, provider: &str) -> bool {
        let at_provider = self.by_provider.get(provider).copied().unwrap_or_default();
        at_provider < PER_PROVIDER && (self.at_domains < AT_DOMAINS || !is_domain(provider))
    }

    /// Since when the account has had all that it may.
    fn busy_since(&self, did: &str) -> Option<Millis> {
        let (count, since) = self.by_account.get(did)?;
        (*count >= PER_ACCOUNT && !self.has_no_account_limit).then_some(*since)
    }
}

impl Auditor {
    /// Takes proofs that are due, as far as their providers' allowances go. `None` if no provider had to be visited.
    pub(super) async fn take_turns(&self, in_hand: InHand) -> Result<Option<Vec<Turn>>, Error> {
        let mut awake = self.store.read(awake_providers).await?;
        awake.retain(|name| in_hand.has_room_at(name));
        if awake.is_empty() {
            return Ok(None);
        }
        let auditor = self.clone();
        let work = move |index: &mut Index| {
            let mut round = Round { index, auditor: &auditor, in_hand: in_hand.clone(), taken: Vec::new() };
            awake.iter().try_for_each(|name| round.visit(name))?;
            Ok(Some(round.taken))
        };
        self.store.write_index_later(work).await
    }
}

fn awake_providers(tx: &mut Tx) -> Result<Vec<String>, Error> {
    let sql = "SELECT name FROM providers WHERE is_domain = ?1 AND wake_at <= ?2 ORDER BY wake_at LIMIT ?3";
    let mut names = tx.all(sql, params![false, tx.now(), VISITS])?;
    names.extend(tx.all(sql, params![true, tx.now(), VISITS])?);
    Ok(names)
}

struct Round<'a, 't, 'c> {
    index: &'a mut Index<'t, 'c>,
    auditor: &'a Auditor,
    in_hand: InHand,
    taken: Vec<Turn>,
}

/// The account at the front of a line.
struct Front {
    did: String,
    /// When the line can next be served.
    ready_at: Millis,
}

impl Round<'_, '_, '_> {
    /// Takes what the provider has to give, and works out when to come back.
    fn visit(&mut self, name: &str) -> Result<(), Error> {
        if !self.in_hand.has_room_at(name) {
            return Ok(());
        }
        let now = self.index.tx.now();
        let mut provider = ProviderState::lock(self.index.tx, name)?;
        let mut fronts = Vec::new();
        for line in Line::ALL {
            fronts.push(front(self.index.tx, name, line)?);
        }
        for _ in 0..LOOKS {
            let is_ready = |line: &Line| fronts[*line as usize].as_ref().is_some_and(|front| front.ready_at <= now);
            let line = Line::ALL.into_iter().cycle().skip(provider.last_line + 1).take(Line::ALL.len()).find(is_ready);
            let Some(line) = line.filter(|_| provider.not_before <= now && self.in_hand.has_room_at(name)) else {
                break;
            };
            let Some(did) = fronts[line as usize].take().map(|front| front.did) else { break };
            fronts[line as usize] = match self.serve(&mut provider, line, &did)? {
                Some(wait) => Some(Front { did, ready_at: now + wait }),
                None => front(self.index.tx, name, line)?,
            };
        }
        let ready_at = fronts.iter().flatten().map(|front| front.ready_at).min();
        provider.wake_at = ready_at.map(|time| time.max(provider.not_before).max(now));
        provider.save(self.index.tx)
    }

    /// Gives the account its turn. If the line's share is spent, says how long that will last.
    fn serve(&mut self, provider: &mut ProviderState, line: Line, did: &str) -> Result<Option<Millis>, Error> {
        let now = self.index.tx.now();
        if let Some(since) = self.in_hand.busy_since(did) {
            // The slower its hosts and the more it has waiting, the less often it is looked at.
            let sql = "SELECT count(*) FROM proofs WHERE did = ?1 AND due_at <= ?2";
            let rounds = self.index.tx.only::<i64>(sql, params![did, now])? / PER_ACCOUNT as i64;
            let wait = (now - since).saturating_mul(rounds).clamp(SHORTEST_WAIT, LONGEST_WAIT);
            return send_back(self.index.tx, &provider.name, line, did, now + wait).map(|()| None);
        }
        let sql = "SELECT * FROM proofs WHERE did = ?1 AND provider = ?2 AND line = ?3 AND due_at <= ?4
            ORDER BY due_at LIMIT 1";
        let oldest = self.index.tx.one(sql, params![did, provider.name, line as usize, now])?;
        let found = oldest.as_ref().and_then(|proof| self.auditor.provider_of(proof));
        if let Some(proof) = oldest
            && let Some(errand) = self.vet(&proof, found.as_ref(), &provider.name)?
        {
            let share = if line == Line::Rechecks { Share::Rechecks } else { Share::Audits };
            let rate = found.as_ref().filter(|_| errand.reads_proof).map(rate_of);
            let paid = rate.map(|rate| Ask { share, rate, requests: proof.requests.max(1), reach: Reach::Share });
            if let Some(Err(wait)) = paid.map(|ask| provider.allowance.spend(ask, now)) {
                return Ok(Some(wait));
            }
            proof.put_off(self.index.tx, LEASE)?;
            provider.last_line = line as usize;
            if provider.paused {
                // One check at a time goes on. Its end says when the next may start.
                provider.not_before = now + LEASE;
            }
            let turn = Turn { proof, provider: provider.name.clone(), errand, paid, began_at: now };
            self.in_hand.add(&turn);
            self.taken.push(turn);
        }
        send_back(self.index.tx, &provider.name, line, did, now).map(|()| None)
    }

    /// What there is to do for a proof. If nothing, it is put off, filed afresh or forgotten.
    fn vet(
        &mut self,
        proof: &WatchedProof,
        provider: Option<&Provider>,
        filed_under: &str,
    ) -> Result<Option<Errand>, Error> {
        if provider.is_some_and(|provider| provider.name != filed_under) {
            self.index.tx.execute("UPDATE proofs SET provider = NULL WHERE id = ?1", params![proof.id])?;
            return Ok(None);
        }
        let signature = proof.life.signature;
        let is_needed = signature.is_kept() || record_on(self.index.tx, &proof.did, &proof.id)?.is_some();
        if !is_needed && signature == Signature::None {
            return self.index.forget_proof(proof.key()).map(|()| None);
        }
        // Our signature stands for other readers, whoever is blocked here.
        let is_blocked = signature != Signature::Stands && self.index.is_blocked(proof.key())?;
        let is_final = *proof.life.state.in_repo() == State::Ended { why: End::KeyRevoked };
        let errand = Errand {
            indexed: match signature {
                Signature::None => Indexed::Claim,
                _ => claimed::ask_index(self.index.tx, proof)?,
            },
            reads_proof: is_needed && !is_blocked && !is_final,
        };
        if errand.asks_pds() || errand.reads_proof {
            return Ok(Some(errand));
        }
        let interval = millis(self.auditor.schedule.interval);
        proof.put_off(self.index.tx, if is_blocked { BLOCKED_REST.min(interval) } else { interval }).map(|()| None)
    }
}

fn front(tx: &mut Tx, provider: &str, line: Line) -> Result<Option<Front>, Error> {
    let sql = "SELECT did, turn_at FROM proofs WHERE provider = ?1 AND line = ?2 ORDER BY turn_at LIMIT 1";
    tx.one(sql, params![provider, line as usize])
}

/// Puts what else the account has waiting in this line behind everybody who is there by `time`.
///
/// `+ 0` has the rows found by their account, which has few, and not by their provider.
fn send_back(tx: &mut Tx, provider: &str, line: Line, did: &str, time: Millis) -> Result<(), Error> {
    let sql = "UPDATE proofs SET turn_at = ?4
        WHERE did = ?1 AND provider = ?2 AND line = ?3 AND due_at < ?4 AND turn_at + 0 < ?4";
    tx.execute(sql, params![did, provider, line as usize, time]).map(drop)
}

impl FromRow for Front {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self { did: row.get("did")?, ready_at: row.get("turn_at")? })
    }
}
