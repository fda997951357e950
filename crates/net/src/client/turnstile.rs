//! Letting a caller count and refuse requests, redirects included.

use std::sync::Arc;

use url::Url;

use super::{Error, Net};

/// Asked before each request is sent, and again for each redirect.
#[doc(hidden)]
#[async_trait::async_trait]
pub trait Turnstile: Send + Sync {
    async fn enter(&self, url: &Url) -> Result<(), Error>;
}

#[doc(hidden)]
impl Net {
    /// A client that shares everything with this one, and sends only what `turnstile` lets through.
    #[must_use]
    pub fn through(&self, turnstile: Arc<dyn Turnstile>) -> Self {
        Self(self.0.clone(), self.1.clone(), Some(turnstile))
    }

    pub(super) async fn pass_turnstile(&self, url: &Url) -> Result<(), Error> {
        match &self.2 {
            Some(turnstile) => turnstile.enter(url).await,
            None => Ok(()),
        }
    }
}
