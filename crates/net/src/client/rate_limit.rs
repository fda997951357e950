//! What a reply's headers say of its host's rate limit.

use std::time::Duration;

use chrono::{DateTime, Utc};

use super::Response;

const LONGEST_WAIT: Duration = Duration::from_secs(24 * 3600);
const PREFIXES: [&str; 2] = ["x-ratelimit", "ratelimit"];
/// A greater number of seconds is a date, and not a wait.
const EPOCH_FROM: i64 = 1_000_000_000;

/// How many more requests a host will take before its limit starts afresh.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Quota {
    pub remaining: u32,
    pub resets_in: Duration,
}

impl Response {
    /// How long the host asks us to wait, by `Retry-After` or an exhausted rate limit's reset time.
    pub fn retry_after(&self) -> Option<Duration> {
        let exhausted = |prefix: &str| {
            let remaining = self.header(&format!("{prefix}-remaining"));
            let is_exhausted = remaining.map_or(self.status == 429, |left| left.parse() == Ok(0.0));
            self.header(&format!("{prefix}-reset")).filter(|_| is_exhausted)
        };
        self.wait_until(self.header("retry-after").or_else(|| PREFIXES.into_iter().find_map(exhausted))?)
    }

    #[doc(hidden)]
    pub fn quota(&self) -> Option<Quota> {
        PREFIXES.into_iter().find_map(|prefix| {
            Some(Quota {
                remaining: number(self.header(&format!("{prefix}-remaining"))?)? as u32,
                resets_in: self.wait_until(self.header(&format!("{prefix}-reset"))?)?,
            })
        })
    }

    /// Reads seconds from now, seconds since 1970, or a date. The host's own clock says what time it is.
    fn wait_until(&self, text: &str) -> Option<Duration> {
        let now = self.header("date").and_then(date).unwrap_or_else(|| Utc::now().timestamp());
        let seconds = match number(text).map(|seconds| seconds.ceil() as i64) {
            Some(epoch) if epoch > EPOCH_FROM => epoch.saturating_sub(now),
            Some(seconds) => seconds,
            None => date(text)? - now,
        };
        Some(Duration::from_secs(seconds.max(1).unsigned_abs()).min(LONGEST_WAIT))
    }
}

fn number(text: &str) -> Option<f64> {
    text.trim().parse().ok().filter(|number: &f64| number.is_finite())
}

fn date(text: &str) -> Option<i64> {
    Some(DateTime::parse_from_rfc2822(text).or_else(|_| DateTime::parse_from_rfc3339(text)).ok()?.timestamp())
}

#[test]
fn each_services_way_of_giving_its_quota_is_read() {
    for (service, remaining, reset, expected) in [
        ("GitHub", "4996", "1780315500", Some((4996, 300))),
        ("Mastodon", "299", "2026-06-01T12:05:00.123456Z", Some((299, 300))),
        ("Reddit", "99.0", "300", Some((99, 300))),
        ("Discord", "0", "1780315299.25", Some((0, 100))),
        ("a reset that is past", "-1", "1780315100", Some((0, 1))),
        ("a reset that is years off", "1e99", "1e99", Some((u32::MAX, 86_400))),
        ("nonsense", "NaN", "300", None),
    ] {
        let headers = [
            ("date", "Mon, 01 Jun 2026 12:00:00 GMT"),
            ("x-ratelimit-remaining", remaining),
            ("x-ratelimit-reset", reset),
        ];
        let response = Response {
            url: "https://a.example".parse().unwrap(),
            status: http::StatusCode::OK,
            headers: headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect(),
            body: Default::default(),
            is_cut: false,
        };
        assert_eq!(response.quota().map(|quota| (quota.remaining, quota.resets_in.as_secs())), expected, "{service}");
    }
}
