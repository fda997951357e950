//! XRPC's URLs and error replies.

use serde_json::Value;
use url::Url;

use super::{Error, Net, Request, Response};

pub(super) fn url(service: &Url, method: &str, params: &[(&str, &str)]) -> Url {
    let mut url = service.clone();
    url.set_path(&format!("/xrpc/{method}"));
    url.set_query(None);
    if !params.is_empty() {
        url.query_pairs_mut().extend_pairs(params);
    }
    url
}

impl Net {
    /// Sends an XRPC request, turning any reply but success into an error.
    pub async fn xrpc(&self, request: Request) -> Result<Response, Error> {
        let response = self.send(request).await?;
        if response.status.is_success() {
            return Ok(response);
        }
        let body: Value = response.json().unwrap_or_default();
        let field = |name: &str| body[name].as_str().unwrap_or_default().chars().take(300).collect::<String>();
        if response.status == 429 || response.status.is_server_error() && response.status != 501 {
            return Err(response.unexpected());
        }
        let (host, status) = (response.host().to_owned(), response.status.as_u16());
        Err(Error::Xrpc { host, status, name: field("error"), message: field("message") })
    }
}
