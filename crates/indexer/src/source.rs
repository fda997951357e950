//! The places that events can come from.

use selfsame_claims::{CLAIM_COLLECTION, KEY_COLLECTIONS};
use url::Url;

/// The public hosts of Jetstream's version 2, which are tried first.
#[doc(hidden)]
pub const DEFAULT_JETSTREAMS_V2: [&str; 2] = [
    "wss://jetstream.us-east.bsky.network/xrpc/network.bsky.jetstream.subscribeEvents",
    "wss://jetstream.us-west.bsky.network/xrpc/network.bsky.jetstream.subscribeEvents",
];
/// The public hosts of Jetstream's version 1.
pub const DEFAULT_JETSTREAMS: [&str; 4] = [
    "wss://jetstream1.us-east.bsky.network/subscribe",
    "wss://jetstream2.us-east.bsky.network/subscribe",
    "wss://jetstream1.us-west.bsky.network/subscribe",
    "wss://jetstream2.us-west.bsky.network/subscribe",
];
pub(crate) const COLLECTIONS: [&str; 4] =
    [CLAIM_COLLECTION, selfsame_linked::COLLECTION, KEY_COLLECTIONS[0], KEY_COLLECTIONS[1]];

/// One event stream.
#[derive(Debug, Clone)]
pub struct Source {
    pub(crate) url: Url,
    pub(crate) protocol: Protocol,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Protocol {
    JetstreamV1,
    JetstreamV2,
    Firehose,
}

impl Source {
    /// A Jetstream host. A path under `/xrpc/` means version 2; with no path it is version 1's.
    pub fn jetstream(text: &str) -> Result<Self, String> {
        let url = socket_url(text, "/subscribe")?;
        if url.path().ends_with("subscribeRepos") {
            return Err("that is a firehose, not a Jetstream; give it with --firehose".into());
        }
        Ok(Self {
            protocol: if url.path().contains("/xrpc/") { Protocol::JetstreamV2 } else { Protocol::JetstreamV1 },
            url,
        })
    }

    /// A relay or a single PDS.
    pub fn firehose(text: &str) -> Result<Self, String> {
        Ok(Self { url: socket_url(text, "/xrpc/com.atproto.sync.subscribeRepos")?, protocol: Protocol::Firehose })
    }

    /// The stream's address, with no filter or cursor.
    pub fn url(&self) -> &Url {
        &self.url
    }

    /// For a firehose, the service behind it, which can also list its repos.
    pub fn relay(&self) -> Option<Url> {
        let origin = self.url.origin().ascii_serialization().replacen("ws", "http", 1);
        origin.parse().ok().filter(|_| self.protocol == Protocol::Firehose)
    }

    /// The address that asks for our collections, from `cursor` on.
    pub fn subscription(&self, cursor: Option<i64>) -> Url {
        let filter = match self.protocol {
            Protocol::JetstreamV1 => Some("wantedCollections"),
            Protocol::JetstreamV2 => Some("collections"),
            Protocol::Firehose => None,
        };
        let mut url = self.url.clone();
        let filters = filter.into_iter().flat_map(|name| COLLECTIONS.map(|collection| (name, collection.to_owned())));
        for (name, value) in filters.chain(cursor.map(|cursor| ("cursor", cursor.to_string()))) {
            url.query_pairs_mut().append_pair(name, &value);
        }
        url
    }
}

fn socket_url(text: &str, usual_path: &str) -> Result<Url, String> {
    let (scheme, rest) = text.trim().split_once("://").unwrap_or(("wss", text.trim()));
    let scheme = match scheme.to_ascii_lowercase().as_str() {
        "ws" | "http" => "ws",
        "wss" | "https" => "wss",
        _ => return Err("a stream's address starts with wss:// or ws://".into()),
    };
    let mut url = Url::parse(&format!("{scheme}://{rest}")).map_err(|error| format!("it is not a URL: {error}"))?;
    let path = Some(url.path().trim_end_matches('/')).filter(|path| !path.is_empty()).unwrap_or(usual_path).to_owned();
    url.set_path(&path);
    url.set_query(None);
    url.set_fragment(None);
    Ok(url)
}
