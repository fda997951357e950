//! Dividing what a provider allows among those who make checks.
//!
//! An allowance is counted in time: at 60 requests an hour, each costs a minute. Each share earns its part of the time
//! that passes, and can save only so much. What it cannot save is spare, and anybody may spend that.

use selfsame_store::Millis;
use serde::{Deserialize, Serialize};

const HOUR: f64 = 3_600_000.0;
/// All that can be saved is this many requests, but at least two minutes' worth and at most an hour's.
const SAVED_REQUESTS: f64 = 60.0;
/// How many requests a share can owe, so that a check which has begun can finish.
const OWED_REQUESTS: f64 = 6.0;
/// Replies of one window give times for its end that differ by no more than this.
const SAME_WINDOW: Millis = 5000;

/// On whose behalf a check is made.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Share {
    Linking,
    Visitors,
    Rechecks,
    Audits,
}

impl Share {
    const ALL: [Self; 4] = [Self::Linking, Self::Visitors, Self::Rechecks, Self::Audits];

    /// The part of an allowance that it gets, whatever the others do.
    pub(crate) fn part(self) -> f64 {
        match self {
            Self::Linking => 0.25,
            Self::Visitors => 0.10,
            Self::Rechecks => 0.45,
            Self::Audits => 0.20,
        }
    }
}

/// How many requests an hour a provider allows.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Rate {
    pub per_hour: u32,
    /// The same, for requests that it answers with "not modified".
    pub unchanged_per_hour: u32,
}

impl Rate {
    /// In milliseconds of the allowance.
    pub(crate) fn cost(self) -> f64 {
        HOUR / f64::from(self.per_hour.max(1))
    }

    pub(crate) fn unchanged_cost(self) -> f64 {
        HOUR / f64::from(self.unchanged_per_hour.max(1))
    }

    /// The most that can be spare. The shares together can save as much again.
    fn most_spare(self) -> f64 {
        (SAVED_REQUESTS * self.cost()).clamp(HOUR / 30.0, HOUR) / 2.0
    }

    pub(crate) fn most_saved(self, share: Share) -> f64 {
        self.most_spare() * share.part()
    }
}

/// A wish to make requests.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Ask {
    pub share: Share,
    pub rate: Rate,
    pub requests: usize,
    pub reach: Reach,
}

/// How far into an allowance an [`Ask`] may go.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    /// For somebody who has had their part of the share.
    Spare,
    Share,
    /// For a check that has begun.
    Debt,
}

/// Where requests were paid from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Paid {
    FromSpare,
    FromShare,
}

/// What a check really used at one provider, and was told there.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Settlement {
    pub share: Share,
    pub rate: Rate,
    /// How many requests it has paid for, how many it made, and how many of those found nothing changed.
    pub paid: usize,
    pub made: usize,
    pub unchanged: usize,
    /// How many more the provider would take, and until when.
    pub quota: Option<(u32, Millis)>,
    pub rest_until: Millis,
}

/// The state of one provider's allowance. The default has saved all that it can.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Allowance {
    counted_to: Millis,
    /// By share. A debt is negative.
    saved: [f64; 4],
    spare: f64,
    /// The provider has asked to be left alone until then. Only linking goes on.
    rest_until: Millis,
    window: Option<Window>,
}

/// The provider's own count, from its rate-limit headers.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Window {
    remaining: i64,
    /// The most that has been seen to remain.
    size: i64,
    ends_at: Millis,
}

impl Allowance {
    /// Pays for the requests, or says how long to wait.
    pub(crate) fn spend(&mut self, ask: Ask, now: Millis) -> Result<Paid, Millis> {
        match self.wait(ask, now) {
            0 => {
                let paid = self.charge(ask.share, ask.rate, ask.requests as f64 * ask.rate.cost(), now);
                self.count_off(ask.requests as i64);
                Ok(paid)
            }
            wait => Err(wait),
        }
    }

    /// How long until the ask is met, if nobody else spends. It may be met sooner from what is spare.
    pub(crate) fn wait(&mut self, ask: Ask, now: Millis) -> Millis {
        let Ask { share, rate, requests, reach } = ask;
        self.earn(rate, now);
        if share != Share::Linking && self.rest_until > now {
            return self.rest_until - now;
        }
        if let Some(window) = self.window
            && window.remaining - (requests as i64) < self.kept_for_linking(share, rate, window)
        {
            return window.ends_at - now;
        }
        let saved = self.saved[share as usize];
        let spare = if self.may_borrow(share, rate, now) { self.spare } else { 0.0 };
        let lacking = match reach {
            Reach::Spare => rate.cost().min(rate.most_spare()) - spare - saved.min(0.0),
            Reach::Share => rate.cost().min(rate.most_saved(share)) - spare - saved,
            Reach::Debt => rate.cost() - OWED_REQUESTS * rate.cost() - spare - saved,
        };
        (lacking.round() / share.part()).max(0.0).ceil() as Millis
    }

    pub(crate) fn settle(&mut self, used: Settlement, now: Millis) {
        let Settlement { share, rate, paid, made, unchanged, .. } = used;
        self.earn(rate, now);
        let unpaid = made as i64 - unchanged as i64 - paid as i64;
        self.charge(share, rate, unpaid as f64 * rate.cost() + unchanged as f64 * rate.unchanged_cost(), now);
        self.count_off(unpaid);
        self.rest_until = self.rest_until.max(used.rest_until);
        if let Some((remaining, ends_at)) = used.quota {
            self.hear(remaining.into(), ends_at);
        }
    }

    /// When it will be as if nothing had been spent or said, give or take a debt.
    pub(crate) fn forgettable_at(&self) -> Millis {
        self.rest_until.max(self.window.map_or(0, |window| window.ends_at)).max(self.counted_to + HOUR as Millis)
    }

    fn earn(&mut self, rate: Rate, now: Millis) {
        let passed = (now - self.counted_to).max(0) as f64;
        for share in Share::ALL {
            let earned = self.saved[share as usize] + passed * share.part();
            self.saved[share as usize] = earned.min(rate.most_saved(share));
            self.spare += earned - self.saved[share as usize];
        }
        self.spare = self.spare.min(rate.most_spare());
        self.counted_to = self.counted_to.max(now);
        self.window = self.window.filter(|window| window.ends_at > now);
    }

    /// What is spare goes first. A negative cost is given back.
    fn charge(&mut self, share: Share, rate: Rate, cost: f64, now: Millis) -> Paid {
        let borrowed = if self.may_borrow(share, rate, now) { cost.clamp(0.0, self.spare) } else { 0.0 };
        self.spare -= borrowed;
        self.saved[share as usize] -= cost - borrowed;
        if borrowed < cost { Paid::FromShare } else { Paid::FromSpare }
    }

    /// Nothing is lent that the other shares may need before the provider's own count starts afresh.
    fn may_borrow(&self, borrower: Share, rate: Rate, now: Millis) -> bool {
        let Some(window) = self.window else { return true };
        let need = |share: Share| self.saved[share as usize].max((window.ends_at - now) as f64 * share.part());
        let needed: f64 = Share::ALL.into_iter().filter(|share| *share != borrower).map(need).sum();
        window.remaining as f64 * rate.cost() > needed
    }

    /// The last requests of a window are for people who are linking.
    fn kept_for_linking(&self, share: Share, rate: Rate, window: Window) -> i64 {
        let saved = (self.saved[Share::Linking as usize].max(0.0) / rate.cost()) as i64;
        if share == Share::Linking { 0 } else { saved.min(window.size / 4) }
    }

    fn count_off(&mut self, requests: i64) {
        if let Some(window) = &mut self.window {
            window.remaining -= requests;
        }
    }

    /// Replies come in any order, so within a window the lowest count stands.
    fn hear(&mut self, remaining: i64, ends_at: Millis) {
        self.window = Some(match self.window {
            Some(known) if (known.ends_at - ends_at).abs() <= SAME_WINDOW => Window {
                remaining: remaining.min(known.remaining),
                size: remaining.max(known.size),
                ends_at: ends_at.max(known.ends_at),
            },
            _ => Window { remaining, size: remaining, ends_at },
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: Millis = 1 << 40;
    const SECONDS: Millis = 10 * 3600;

    fn ask(share: Share, per_hour: u32) -> Ask {
        Ask { share, rate: Rate { per_hour, unchanged_per_hour: per_hour * 10 }, requests: 1, reach: Reach::Share }
    }

    /// How many requests each share gets in ten hours, if those that are `greedy` ask in a random order each second.
    fn got(greedy: &[Share], per_hour: u32, random: &mut fastrand::Rng) -> [f64; 4] {
        let mut allowance = Allowance::default();
        let mut order = greedy.to_vec();
        let mut got = [0.0; 4];
        for second in 0..SECONDS {
            random.shuffle(&mut order);
            for share in &order {
                while allowance.spend(ask(*share, per_hour), START + second * 1000).is_ok() {
                    got[*share as usize] += 1.0;
                }
            }
        }
        got
    }

    #[test]
    fn each_share_gets_its_part_and_together_they_get_it_all() {
        let mut random = fastrand::Rng::with_seed(1);
        for members in 1..16 {
            let greedy: Vec<_> = Share::ALL.into_iter().filter(|share| members >> *share as usize & 1 == 1).collect();
            let per_hour = [12, 60, 600, 3600][random.usize(..4)];
            let got = got(&greedy, per_hour, &mut random);
            let allowed = f64::from(per_hour) * 10.0;
            for share in &greedy {
                assert!(got[*share as usize] >= (allowed * share.part()).floor(), "{greedy:?} at {per_hour}: {got:?}");
            }
            let saved = f64::from(per_hour).min(60.0).max(f64::from(per_hour) / 30.0);
            assert!((allowed..=allowed + saved + 1.0).contains(&got.iter().sum()), "{greedy:?} at {per_hour}: {got:?}");
        }
    }

    #[test]
    fn visitors_leave_the_others_their_part_of_the_providers_own_count() {
        let mut allowance = Allowance::default();
        let mut remaining = 60;
        let mut linked = 0;
        for minute in 0..60 {
            let now = START + minute * 60_000;
            let linker = (minute % 4 == 3).then_some(Share::Linking);
            for share in [Share::Visitors; 99].into_iter().chain(linker) {
                let Ask { rate, .. } = ask(share, 60);
                if allowance.spend(ask(share, 60), now).is_ok() {
                    remaining -= 1;
                    linked += usize::from(share == Share::Linking);
                    let quota = Some((remaining, START + 3_600_000));
                    allowance
                        .settle(Settlement { share, rate, paid: 1, made: 1, unchanged: 0, quota, rest_until: 0 }, now);
                }
            }
        }
        assert_eq!(linked, 15);
    }

    #[test]
    fn an_unchanged_reply_costs_less() {
        let mut allowance = Allowance::default();
        let Ask { share, rate, .. } = ask(Share::Rechecks, 60);
        let mut count = 0;
        while allowance.spend(ask(share, 60), START).is_ok() {
            count += 1;
            allowance
                .settle(Settlement { share, rate, paid: 1, made: 1, unchanged: 1, quota: None, rest_until: 0 }, START);
        }
        assert_eq!(count, 426);
    }
}
