//! Profile pictures, fetched from people's PDSes so that visitors' browsers never go there.

use std::time::Duration;

use axum::body::Bytes;
use imagesize::{Compression, ImageType};
use moka::future::Cache;
use selfsame_net::{Did, Net};
use tokio::{sync::Semaphore, time::timeout};

/// Bluesky's own limit is 1,000,000 bytes.
const MAX_BYTES: usize = 1 << 20;
/// A small file can hold a picture that fills a browser's memory.
const MAX_SIDE: usize = 4096;
const CACHE_BYTES: u64 = 32 << 20;
/// The least that a picture is counted as, so that tiny ones are bounded in number too.
const LEAST_WEIGHT: usize = 1024;
const AT_ONCE: usize = 32;
const PATIENCE: Duration = Duration::from_secs(8);
const REFUSALS: u64 = 10_000;
const REFUSED_FOR: Duration = Duration::from_secs(60);

/// Whose it is, and its CID. One account's PDS thus never answers for another's.
type Key = (Did, String);

#[derive(Clone)]
pub(crate) struct Picture {
    /// Read from the bytes. What the record and the PDS say of it is not believed.
    pub media_type: &'static str,
    pub bytes: Bytes,
}

pub(crate) struct Pictures {
    held: Cache<Key, Picture>,
    refused: Cache<Key, ()>,
    turns: Semaphore,
}

impl Pictures {
    pub(crate) fn new() -> Self {
        let weight = |_: &Key, picture: &Picture| picture.bytes.len().max(LEAST_WEIGHT) as u32;
        Self {
            held: Cache::builder().max_capacity(CACHE_BYTES).weigher(weight).build(),
            refused: Cache::builder().max_capacity(REFUSALS).time_to_live(REFUSED_FOR).build(),
            turns: Semaphore::new(AT_ONCE),
        }
    }

    pub(crate) fn has(&self, did: &Did, cid: &str) -> bool {
        self.held.contains_key(&(did.clone(), cid.into()))
    }

    /// The picture, unless it cannot be had or is not one that we serve.
    pub(crate) async fn get(&self, net: &Net, did: &Did, cid: &str) -> Option<Picture> {
        let key = (did.clone(), cid.to_owned());
        let fetch = async {
            if self.refused.contains_key(&key) {
                return None;
            }
            let _turn = timeout(PATIENCE, self.turns.acquire()).await.ok()?;
            let blob = timeout(PATIENCE, net.blob(did, cid, MAX_BYTES)).await.ok().and_then(Result::ok);
            let picture = blob.as_deref().and_then(Picture::read);
            if picture.is_none() {
                self.refused.insert(key.clone(), ()).await;
            }
            picture
        };
        self.held.optionally_get_with_by_ref(&key, fetch).await
    }
}

impl Picture {
    fn read(bytes: &[u8]) -> Option<Self> {
        let media_type = match imagesize::image_type(bytes).ok()? {
            ImageType::Png => "image/png",
            ImageType::Jpeg => "image/jpeg",
            ImageType::Webp => "image/webp",
            ImageType::Gif => "image/gif",
            ImageType::Heif(Compression::Av1) => "image/avif",
            _ => return None,
        };
        let size = imagesize::blob_size(bytes).ok()?;
        // A copy, since the buffer that it was read into can be larger than what the cache counts.
        (size.width.max(size.height) <= MAX_SIDE).then(|| Self { media_type, bytes: Bytes::copy_from_slice(bytes) })
    }
}
