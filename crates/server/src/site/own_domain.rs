//! Offering the claim to a domain that is already somebody's handle. What makes it their handle is its proof.

use std::time::Duration;

use moka::future::Cache;
use selfsame_net::{Error, Handle, Net, Request, registrable_domain};
use serde_json::Value;
use url::Url;

use crate::{App, oauth::Viewer};

/// The page does not wait longer than this to make the offer.
const PATIENCE: Duration = Duration::from_secs(2);
const KEPT_FOR: Duration = Duration::from_secs(600);
const CACHED: u64 = 10_000;
const MAX_DESCRIPTION: usize = 64 << 10;
/// The claim that a handle's DNS record proves, and the one that its `/.well-known/atproto-did` does.
const BY_DNS: &str = "dns";
const BY_HTTPS: &str = "website";

#[derive(Clone)]
pub(super) struct Offer {
    pub kind: &'static str,
    pub domain: String,
}

/// By DID, since finding out takes three requests.
pub(crate) struct Offers(Cache<String, Option<Offer>>);

impl Offers {
    pub(crate) fn new() -> Self {
        Self(Cache::builder().max_capacity(CACHED).time_to_live(KEPT_FOR).build())
    }
}

/// `has` says whether the viewer already has a claim of that type and subject.
pub(super) async fn offer(app: &App, viewer: &Viewer, has: impl Fn(&str, &str) -> bool) -> Option<Offer> {
    app.signer.as_ref()?;
    let find = async { tokio::time::timeout(PATIENCE, find(&app.net, viewer)).await.ok()?.ok()? };
    let offer = app.offers.0.get_with(viewer.did.to_string(), find).await?;
    let is_linked = [BY_DNS, BY_HTTPS].iter().any(|kind| has(kind, &offer.domain));
    (!is_linked && app.catalog().get(offer.kind).is_some()).then_some(offer)
}

async fn find(net: &Net, viewer: &Viewer) -> Result<Option<Offer>, Error> {
    let Some(handle) = net.handle_of(&viewer.did).await? else { return Ok(None) };
    let name = format!("_atproto.{handle}");
    let (records, is_given) = tokio::join!(net.txt(&name), is_given_out(net, viewer, &handle));
    let is_by_dns = records.unwrap_or_default().iter().any(|record| record.contains(viewer.did.as_str()));
    // Many sites hand out subdomains as handles, and they do it over https. Only a whole domain is surely one's own.
    let is_whole =
        Url::parse(&format!("https://{handle}")).is_ok_and(|url| registrable_domain(&url) == handle.as_str());
    let kind = if is_by_dns { Some(BY_DNS) } else { is_whole.then_some(BY_HTTPS) };
    Ok(kind.filter(|_| !is_given).map(|kind| Offer { kind, domain: handle.into() }))
}

/// Whether the handle is under a domain that the server they signed in at gives to its users, such as `.bsky.social`.
async fn is_given_out(net: &Net, viewer: &Viewer, handle: &Handle) -> bool {
    let description = async {
        let url = Url::parse(viewer.issuer()).ok()?.join("/xrpc/com.atproto.server.describeServer").ok()?;
        let mut request = Request::get(url);
        request.max_bytes = MAX_DESCRIPTION;
        net.xrpc(request).await.ok()?.json::<Value>().ok()
    };
    let description = description.await.unwrap_or_default();
    let mut domains = description["availableUserDomains"].as_array().into_iter().flatten().filter_map(Value::as_str);
    domains.any(|domain| handle.as_str().ends_with(&format!(".{}", domain.trim_start_matches('.'))))
}
