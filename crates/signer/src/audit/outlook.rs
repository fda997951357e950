//! Whether the allowances let every proof be checked in time, and what would help where they do not.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use selfsame_proofs::{Checker, Provider, Settings};
use selfsame_store::{
    Error, Store,
    internal::{FromRow, Row, params},
    millis,
};
use serde::{Deserialize, Serialize};

use super::look::LONGEST_UNREAD;
use crate::provider::rate_of;

const FACT: &str = "outlook";
const HOUR: f64 = 3_600_000.0;
/// A provider is behind if one round of its proofs takes more than this many intervals.
const INTERVALS_A_ROUND: u32 = 2;
const MOST_NAMED: usize = 20;
const MOST_REQUESTS_A_CHECK: f64 = 20.0;
/// A survey reads every proof, so the wait until the next is many times what it took.
const SHORTEST_WAIT: Duration = Duration::from_secs(1);
const WAIT_FACTOR: u32 = 200;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Outlook {
    /// The worst first.
    pub behind: Vec<Behind>,
    /// By provider, how many missing or unreadable proofs are not revoked because nothing shows that it works.
    pub held: BTreeMap<String, usize>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Behind {
    pub provider: String,
    pub proofs: usize,
    pub requests_per_hour: u32,
    /// How long it takes to check each once, with the whole allowance.
    pub round_seconds: u64,
    /// The environment variable that would raise the allowance.
    pub setting: Option<String>,
}

/// The proofs of one type at one provider.
struct Load {
    provider: String,
    kind: String,
    proofs: usize,
    /// How many of them can be asked whether they have changed, and how many requests the rest take.
    conditional: usize,
    requests: usize,
    /// How many are past their deadline, and not revoked because nothing shows that the provider works.
    held: usize,
}

impl Outlook {
    /// As a checker last found it.
    pub async fn read(store: &Store) -> Result<Self, Error> {
        Ok(store.fact(FACT).await?.and_then(|json| serde_json::from_str(&json).ok()).unwrap_or_default())
    }

    /// As it is now, with this checker's settings.
    pub async fn survey(store: &Store, checker: &Checker, interval: Duration) -> Result<Self, Error> {
        let round = millis(interval.saturating_mul(INTERVALS_A_ROUND)) as f64;
        let slowest = checker.catalog().iter().map(|recipe| checker.checks_per_hour(recipe)).min().unwrap_or(1);
        let too_few_to_matter = round / HOUR * f64::from(slowest) / MOST_REQUESTS_A_CHECK;
        let mut outlook = Self::default();
        let mut rounds = BTreeMap::<String, (Provider, usize, f64)>::new();
        for load in Load::all(store, too_few_to_matter as usize).await? {
            let Some(recipe) = checker.catalog().get(&load.kind) else { continue };
            let provider = checker.provider_named(recipe, &load.provider);
            if load.held > 0 {
                *outlook.held.entry(load.provider.clone()).or_default() += load.held;
            }
            let time = time_for(&load, &provider, round);
            let (_, proofs, total) = rounds.entry(load.provider).or_insert((provider, 0, 0.0));
            *proofs += load.proofs;
            *total += time;
        }
        for (provider, proofs, time) in rounds.into_values().filter(|(_, _, time)| *time > round) {
            outlook.behind.push(Behind {
                setting: checker.would_raise(&provider).map(Settings::variable),
                requests_per_hour: provider.per_hour,
                provider: provider.name,
                proofs,
                round_seconds: (time / 1000.0).ceil() as u64,
            });
        }
        outlook.behind.sort_by_key(|behind| std::cmp::Reverse(behind.round_seconds));
        outlook.behind.truncate(MOST_NAMED);
        Ok(outlook)
    }

    /// Each trouble and its cure, in a sentence or two.
    pub fn warnings(&self) -> Vec<String> {
        let held = self.held.iter().map(|(provider, count)| {
            format!(
                "Revocations at {provider} are held back ({count}), since nothing good can be read there to rule out an \
                outage. If the proofs have gone, run: selfsame resume {provider}"
            )
        });
        self.behind.iter().map(Behind::warning).chain(held).collect()
    }

    pub(super) async fn keep_current(store: &Store, checker: &Checker, interval: Duration) {
        loop {
            let began = Instant::now();
            if let Err(error) = Self::renew(store, checker, interval).await {
                tracing::debug!("the proofs could not be surveyed: {error}");
                tokio::time::sleep(SHORTEST_WAIT).await;
                continue;
            }
            tokio::time::sleep(SHORTEST_WAIT.max(began.elapsed() * WAIT_FACTOR)).await;
        }
    }

    async fn renew(store: &Store, checker: &Checker, interval: Duration) -> Result<(), Error> {
        let outlook = Self::survey(store, checker, interval).await?;
        if outlook != Self::read(store).await? {
            store.set_fact(FACT, serde_json::json!(outlook).to_string()).await?;
        }
        Ok(())
    }
}

/// In milliseconds of the provider's allowance, for a round that is to take `round`.
fn time_for(load: &Load, provider: &Provider, round: f64) -> f64 {
    let rate = rate_of(provider);
    let read_whole = (round / (0.6 * LONGEST_UNREAD as f64)).min(1.0);
    let conditional_cost = read_whole * rate.cost() + (1.0 - read_whole) * rate.unchanged_cost();
    load.requests as f64 * rate.cost() + load.conditional as f64 * conditional_cost
}

impl Load {
    /// Each load of at least so many proofs, or with any that is held. This reads every proof.
    async fn all(store: &Store, at_least: usize) -> Result<Vec<Self>, Error> {
        let sql = "SELECT * FROM (
                SELECT provider, type, count(*) AS proofs, count(validator) AS conditional,
                    CAST(sum(CASE WHEN validator IS NULL THEN requests ELSE 0 END) AS BIGINT) AS requests,
                    count(CASE WHEN held = 1 THEN 1 END) AS held
                FROM proofs WHERE revoked_at IS NULL GROUP BY provider, type
            ) AS loads WHERE provider IS NOT NULL AND (proofs >= ?1 OR held > 0)";
        store.read(move |tx| tx.all(sql, params![at_least])).await
    }
}

impl FromRow for Load {
    fn from_row(row: &mut Row) -> Result<Self, Error> {
        Ok(Self {
            provider: row.get("provider")?,
            kind: row.get("type")?,
            proofs: row.get("proofs")?,
            conditional: row.get("conditional")?,
            requests: row.get("requests")?,
            held: row.get("held")?,
        })
    }
}

impl Behind {
    fn warning(&self) -> String {
        let Self { provider, proofs, requests_per_hour, .. } = self;
        let round = match self.round_seconds {
            seconds @ ..7200 => format!("{} minutes", seconds.div_ceil(60)),
            seconds @ ..172_800 => format!("{} hours", seconds.div_ceil(3600)),
            seconds => format!("{:.1} days", seconds as f64 / 86_400.0),
        };
        let cure = match &self.setting {
            Some(variable) => format!("Set {variable} to raise its allowance."),
            None => "Raise --recheck-interval or, if it agrees, checksPerHour in a copy of its recipe.".into(),
        };
        format!(
            "Re-checks at {provider} cannot keep up: at {requests_per_hour} requests an hour, a round of its {proofs} \
            proofs takes {round}. {cure}"
        )
    }
}
