//! Letting a server count each request of a check against its provider's allowance, and refuse it.

use std::{
    sync::{Arc, OnceLock},
    time::Duration,
};

use selfsame_net::{Error, Net, Quota, Response, Turnstile};
use url::Url;

use crate::{Checker, Provider, Recipe};

#[doc(hidden)]
#[async_trait::async_trait]
pub trait Meter: Send + Sync {
    /// Counts a request, or says how long to wait before making it.
    async fn admit(&self, provider: &Provider, host: &str) -> Result<(), Duration>;

    /// Takes in what the reply to a request said of the host's limits.
    async fn heard(&self, provider: &Provider, host: &str, heard: Heard);
}

#[doc(hidden)]
#[derive(Debug, Clone, Copy)]
pub struct Heard {
    /// Whether the recipe chose the host, and not the user.
    pub is_recipes_choice: bool,
    /// Whether the reply was "not modified".
    pub is_unchanged: bool,
    pub quota: Option<Quota>,
    pub wait: Option<Duration>,
}

/// Puts the requests of one run to the checker's meter, if it has one.
pub(crate) struct Metering {
    checker: Checker,
    /// The type of the recipe that is being run, if any is yet.
    kind: Option<String>,
    /// The first request that was refused. The run then did not see all that it should.
    pub refusal: OnceLock<Error>,
}

impl Metering {
    pub(crate) fn new(checker: &Checker, recipe: Option<&Recipe>) -> Arc<Self> {
        let kind = recipe.map(|recipe| recipe.kind.clone());
        Arc::new(Self { checker: checker.clone(), kind, refusal: OnceLock::new() })
    }

    /// A client whose requests are counted.
    pub(crate) fn net(self: &Arc<Self>) -> Net {
        self.checker.net.through(self.clone())
    }

    pub(crate) async fn heard(&self, response: &Response, is_recipes_choice: bool, wait: Option<Duration>) {
        let Some((meter, provider)) = self.meter_at(&response.url) else { return };
        let heard = Heard { is_recipes_choice, is_unchanged: response.status == 304, quota: response.quota(), wait };
        meter.heard(&provider, response.host(), heard).await;
    }

    fn meter_at(&self, url: &Url) -> Option<(&dyn Meter, Provider)> {
        let meter = self.checker.meter.as_deref()?;
        let recipe = self.kind.as_ref().and_then(|kind| self.checker.catalog().get(kind));
        Some((meter, self.checker.provider_at(recipe, url)))
    }
}

#[async_trait::async_trait]
impl Turnstile for Metering {
    async fn enter(&self, url: &Url) -> Result<(), Error> {
        let Some((meter, provider)) = self.meter_at(url) else { return Ok(()) };
        let host = url.host_str().unwrap_or_default();
        let refuse = |wait| self.refusal.get_or_init(|| Error::Busy { host: host.into(), wait }).clone();
        meter.admit(&provider, host).await.map_err(refuse)
    }
}
