//! Holding each check to its share of its provider's allowance, and to what the provider's replies say.

use std::{
    collections::HashSet,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use moka::future::Cache;
use selfsame_proofs::{Heard, Meter, Provider, host_of_proof};
use selfsame_store::{Millis, Store, millis};

use super::{
    allowance::{Ask, Paid, Rate, Reach, Settlement, Share},
    state::Providers,
};
use crate::watched::WatchedProof;

const REMEMBERED: u64 = 50_000;
/// One account or address gets this much of what its share earns, and this much of what that has saved.
const ASKERS_PART: f64 = 0.25;
const ASKERS_SAVINGS: f64 = 0.5;
/// How many more requests it gets, to finish checks that have begun.
const ASKERS_GRACE: f64 = 2.0;
/// Anybody can find an address with a limit of its own, so such a reply holds others up for no longer than this.
const DOUBTED_REST: Millis = 60_000;
/// A host with no more than this left is given its rest, since other requests may be on their way.
const NEARLY_SPENT: u32 = 16;

/// The allowances, which all processes share, and what this process knows of hosts and askers.
#[derive(Clone)]
pub struct Allowances {
    store: Store,
    /// Until when a host is left alone by a share. It is for hosts that do not speak for their provider.
    rests: Cache<(String, Share), Millis>,
    /// By asker and provider, until when the asker has had their part.
    askers: Cache<(String, String), Arc<tokio::sync::Mutex<Millis>>>,
}

/// The meter of one check.
pub(crate) struct Tab {
    allowances: Allowances,
    share: Share,
    /// The DID or the address that it is made for.
    asker: String,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The providers at which it has made a request.
    begun: HashSet<String>,
    home: Option<Home>,
}

/// A scheduled check's account at its proof's own provider. It is settled when the check ends.
struct Home {
    provider: String,
    host: Option<String>,
    used: Settlement,
    /// What the proof's host said, and when. It is believed once the address is known to be a real proof's.
    heard: Option<(Heard, Millis)>,
}

impl Allowances {
    pub fn new(store: Store) -> Self {
        Self { store, rests: Cache::new(REMEMBERED), askers: Cache::new(REMEMBERED) }
    }

    /// The meter for a check that somebody is waiting for. `asker` is their DID or their address.
    pub fn meter(&self, share: Share, asker: String) -> Arc<dyn Meter> {
        Arc::new(Tab { allowances: self.clone(), share, asker, state: Mutex::default() })
    }

    /// The meter for a scheduled check, which has been `paid` for at its provider.
    pub(crate) fn tab(&self, proof: &WatchedProof, provider: &str, paid: Ask) -> Arc<Tab> {
        let Ask { share, rate, requests, .. } = paid;
        let used = Settlement { share, rate, paid: requests, made: 0, unchanged: 0, quota: None, rest_until: 0 };
        let host = host_of_proof(&proof.claim_uri).and_then(|host| Some(host.split(':').next()?.to_owned()));
        let home = Home { provider: provider.to_owned(), host, used, heard: None };
        let state = Mutex::new(State { begun: [provider.to_owned()].into(), home: Some(home) });
        Arc::new(Tab { allowances: self.clone(), share, asker: proof.did.clone(), state })
    }

    async fn rest(&self, host: &str, share: Share, until: Millis) {
        if share != Share::Linking && until > self.store.now() {
            let entry = self.rests.entry((host.to_owned(), share));
            entry.and_upsert_with(async |known| known.map_or(until, |known| until.max(known.into_value()))).await;
        }
    }
}

impl Tab {
    /// How many requests it has made at its proof's own provider.
    pub(crate) fn requests_made(&self) -> usize {
        self.state().home.as_ref().map_or(0, |home| home.used.made)
    }

    /// What is left to settle. `is_real` says whether the proof has been confirmed, now or the last time.
    pub(crate) async fn close(&self, is_real: bool) -> Option<Settlement> {
        let Home { provider, host, mut used, heard } = self.state().home.take()?;
        let Some((host, (heard, at))) = host.zip(heard) else { return Some(used) };
        if !is_real {
            self.allowances.rest(&host, self.share, rest_until(heard, at).min(at + DOUBTED_REST)).await;
        } else if host == provider {
            believe(&mut used, heard, at);
        } else {
            // Whoever has one name under a domain does not speak for the others.
            for share in [Share::Rechecks, Share::Audits] {
                self.allowances.rest(&host, share, rest_until(heard, at)).await;
            }
        }
        Some(used)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn at_home<T>(&self, provider: &Provider, work: impl FnOnce(&mut Home) -> T) -> Option<T> {
        self.state().home.as_mut().filter(|home| home.provider == provider.name).map(work)
    }

    async fn pay(&self, provider: &Provider) -> Result<(), Millis> {
        let has_begun = self.state().begun.contains(&provider.name);
        let reach = if has_begun { Reach::Debt } else { Reach::Share };
        let ask = Ask { share: self.share, rate: rate_of(provider), requests: 1, reach };
        // At a proof's own provider, accounts have already taken turns.
        match self.at_home(provider, |_| ()) {
            Some(()) => self.spend(provider, ask).await.map(drop)?,
            None => self.pay_for_asker(provider, ask).await?,
        }
        self.state().begun.insert(provider.name.clone());
        Ok(())
    }

    /// Somebody who has had their part of the share gets only what is spare.
    async fn pay_for_asker(&self, provider: &Provider, mut ask: Ask) -> Result<(), Millis> {
        let key = (self.asker.clone(), provider.name.clone());
        let had_until = self.allowances.askers.get_with(key, async { Arc::default() }).await;
        let mut had_until = had_until.lock().await;
        let now = self.allowances.store.now();
        let time_to_earn = |amount: f64| (amount / (self.share.part() * ASKERS_PART)) as Millis;
        let grace = if ask.reach == Reach::Debt { ASKERS_GRACE * ask.rate.cost() } else { 0.0 };
        if *had_until - now > time_to_earn(ask.rate.most_saved(self.share) * ASKERS_SAVINGS + grace) {
            ask.reach = Reach::Spare;
        }
        if self.spend(provider, ask).await? == Paid::FromShare {
            *had_until = now.max(*had_until) + time_to_earn(ask.rate.cost());
        }
        Ok(())
    }

    /// Checks go on while the database is down. The pace for each host still holds them.
    async fn spend(&self, provider: &Provider, ask: Ask) -> Result<Paid, Millis> {
        Providers(&self.allowances.store).spend(&provider.name, ask).await.unwrap_or_else(|error| {
            tracing::debug!("a request could not be counted: {error}");
            Ok(Paid::FromSpare)
        })
    }

    async fn try_admit(&self, provider: &Provider, host: &str) -> Result<(), Millis> {
        let now = self.allowances.store.now();
        let hosts_rest = self.allowances.rests.get(&(host.to_owned(), self.share)).await;
        let providers_rest = self.at_home(provider, |home| home.used.rest_until);
        if let Some(until) = hosts_rest.max(providers_rest).filter(|until| *until > now) {
            return Err(until - now);
        }
        if self.at_home(provider, |home| home.used.made < home.used.paid) != Some(true) {
            self.pay(provider).await?;
            self.at_home(provider, |home| home.used.paid += 1);
        }
        self.at_home(provider, |home| home.used.made += 1);
        Ok(())
    }
}

#[async_trait::async_trait]
impl Meter for Tab {
    async fn admit(&self, provider: &Provider, host: &str) -> Result<(), Duration> {
        self.try_admit(provider, host).await.map_err(|wait| Duration::from_secs(wait.unsigned_abs().div_ceil(1000)))
    }

    async fn heard(&self, provider: &Provider, host: &str, heard: Heard) {
        let now = self.allowances.store.now();
        // An address of the user's choosing is asked without our token, so its count is not ours.
        let is_services_word = provider.is_service && heard.is_recipes_choice;
        let keep = |home: &mut Home| {
            if is_services_word {
                home.used.unchanged += usize::from(heard.is_unchanged);
                believe(&mut home.used, heard, now);
            }
            let is_proofs_host = !provider.is_service && home.host.as_deref() == Some(host);
            if is_proofs_host && (heard.wait.is_some() || heard.quota.is_some()) {
                home.heard = Some((heard, now));
            }
            is_services_word || is_proofs_host
        };
        if self.at_home(provider, keep) == Some(true) {
            return;
        }
        if !provider.is_service {
            self.allowances.rest(host, self.share, rest_until(heard, now).min(now + DOUBTED_REST)).await;
        } else if is_services_word && (heard.wait.is_some() || heard.quota.is_some()) {
            let rate = rate_of(provider);
            let mut used =
                Settlement { share: self.share, rate, paid: 0, made: 0, unchanged: 0, quota: None, rest_until: 0 };
            believe(&mut used, heard, now);
            if let Err(error) = Providers(&self.allowances.store).settle(&provider.name, used).await {
                tracing::debug!("a rate limit could not be recorded: {error}");
            }
        }
    }
}

pub(crate) fn rate_of(provider: &Provider) -> Rate {
    Rate { per_hour: provider.per_hour, unchanged_per_hour: provider.unchanged_per_hour }
}

/// Takes a reply to speak for its whole provider.
fn believe(used: &mut Settlement, heard: Heard, at: Millis) {
    used.quota = heard.quota.map(|quota| (quota.remaining, at + millis(quota.resets_in))).or(used.quota);
    used.rest_until = used.rest_until.max(heard.wait.map_or(0, |wait| at + millis(wait)));
}

fn rest_until(heard: Heard, at: Millis) -> Millis {
    let reset = heard.quota.filter(|quota| quota.remaining <= NEARLY_SPENT).map(|quota| quota.resets_in);
    heard.wait.or(reset).map_or(0, |wait| at + millis(wait))
}
