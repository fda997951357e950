//! Talking to a Selfsame server.

use std::time::Duration;

use clap::Args;
use selfsame_net::{Net, Request, Response};
use serde::de::DeserializeOwned;
use serde_json::Value;
use url::Url;

use crate::{
    options::web_url,
    outcome::{Exit, Failure},
};

#[derive(Args)]
pub(crate) struct Server {
    /// The Selfsame server to ask
    #[arg(long = "server", env = "SELFSAME_SERVER", value_name = "URL", default_value = "http://127.0.0.1:3000", value_parser = web_url)]
    url: Url,
}

impl Server {
    pub(crate) async fn get<T: DeserializeOwned>(
        &self,
        net: &Net,
        path: &str,
        query: &[(&str, &str)],
    ) -> Result<T, Failure> {
        let mut url = self.route(path);
        if !query.is_empty() {
            url.query_pairs_mut().extend_pairs(query);
        }
        self.read(&self.send(net, Request::get(url)).await?)
    }

    pub(crate) async fn post(
        &self,
        net: &Net,
        path: &str,
        body: &Value,
        token: Option<&str>,
    ) -> Result<Response, Failure> {
        let mut request = Request::post(self.route(path), body);
        if let Some(token) = token {
            request = request.header("authorization", &format!("Bearer {token}"))?;
        }
        self.send(net, request).await
    }

    /// The body of a good reply, or the server's own words for a bad one.
    pub(crate) fn read<T: DeserializeOwned>(&self, response: &Response) -> Result<T, Failure> {
        let strange = || {
            let message = format!(
                "{} did not answer as a Selfsame server does (status {}); check --server",
                self.url, response.status
            );
            Failure { exit: Exit::Unknown, message }
        };
        if response.status.is_success() {
            return response.json().map_err(|_| strange());
        }
        let body: Value = response.json().unwrap_or_default();
        Err(match (body["message"].as_str(), response.status.as_u16()) {
            (None, _) => strange(),
            (Some(message), 400 | 401 | 413 | 501) => Failure::usage(message),
            (Some(message), _) => Failure::unknown(message),
        })
    }

    fn route(&self, path: &str) -> Url {
        let mut url = self.url.clone();
        url.set_path(&format!("{}{path}", self.url.path().trim_end_matches('/')));
        url
    }

    async fn send(&self, net: &Net, mut request: Request) -> Result<Response, Failure> {
        request.timeout = Some(Duration::from_secs(65));
        request.max_bytes = 16 << 20;
        net.send(request.trusted()).await.map_err(|error| {
            Failure::unknown(format!("{error}; check that --server {} is running, and try again", self.url))
        })
    }
}
