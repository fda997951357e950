//! Finding OpenPGP keys on key servers and in Web Key Directories. What they send is never taken on trust.

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use selfsame_net::{Error, Net, Request};
use url::form_urlencoded::byte_serialize;

use crate::openpgp::Certificate;

const VKS: &str = "https://keys.openpgp.org/vks/v1";
const HKP: &str = "https://keyserver.ubuntu.com/pks/lookup?op=get&options=mr&search=0x";

/// Copies of keys, and the reason if some place could not be asked.
#[derive(Default)]
#[non_exhaustive]
pub struct Found {
    pub copies: Vec<Certificate>,
    pub outage: Option<Error>,
    /// The fingerprints and key ids that the key servers were asked for.
    asked: Vec<String>,
}

impl Found {
    /// Adds keys, or what a place failed with.
    pub fn add(&mut self, reply: Result<Vec<Certificate>, Error>) {
        match reply {
            Ok(keys) => self.copies.extend(keys),
            Err(Error::NotFound(_) | Error::Refused(_) | Error::Inactive { .. }) => {}
            Err(error) => self.outage = Some(error),
        }
    }

    /// Each key once, with all that its copies know.
    pub fn merged(&self) -> Vec<Certificate> {
        let mut keys = Vec::<Certificate>::new();
        for copy in &self.copies {
            match keys.iter_mut().find(|key| key.fingerprint() == copy.fingerprint()) {
                Some(key) => key.absorb(copy),
                None => keys.push(copy.clone()),
            }
        }
        keys
    }

    /// Whether the key servers were asked for this very fingerprint. Asking for a subkey is not that, since anybody
    /// can attach one to a copy.
    #[doc(hidden)]
    pub fn asked_for(&self, fingerprint: &str) -> bool {
        self.asked.iter().any(|known| known == fingerprint)
    }

    /// Asks by VKS and HKP for the key that has this fingerprint or key id.
    pub async fn ask_by_id(&mut self, net: &Net, id: &str) {
        self.asked.push(id.into());
        let (route, upper) = (if id.len() == 16 { "by-keyid" } else { "by-fingerprint" }, id.to_uppercase());
        let (vks, hkp) =
            tokio::join!(fetch(net, format!("{VKS}/{route}/{upper}")), fetch(net, format!("{HKP}{upper}")));
        for reply in [vks, hkp] {
            self.add(reply.map(|keys| keys.into_iter().filter(|key| key.has_key(id)).collect()));
        }
    }

    /// Asks the address's own Web Key Directory, and then VKS, which confirms the addresses that it serves.
    pub async fn ask_by_address(&mut self, net: &Net, address: &str) {
        let Some((name, host)) = address.split_once('@').map(|(name, host)| (name, host.to_lowercase())) else {
            return;
        };
        let escaped = |text: &str| byte_serialize(text.as_bytes()).collect::<String>();
        let (file, before) = (format!("hu/{}?l={}", wkd_hash(name), escaped(name)), self.copies.len());
        let advanced = format!("https://openpgpkey.{host}/.well-known/openpgpkey/{host}/{file}");
        for url in [
            advanced,
            format!("https://{host}/.well-known/openpgpkey/{file}"),
            format!("{VKS}/by-email/{}", escaped(address)),
        ] {
            if self.copies.len() == before {
                self.add(fetch(net, url).await);
            }
        }
    }
}

async fn fetch(net: &Net, url: String) -> Result<Vec<Certificate>, Error> {
    let mut request = Request::get(url.parse().map_err(|_| Error::Refused(format!("{url} is not a URL")))?);
    request.timeout = Some(std::time::Duration::from_secs(5));
    let is_server = url.starts_with(VKS) || url.starts_with(HKP);
    let response = net.send(request).await.map_err(|error| match error {
        // A domain need have no directory, but a key server that cannot be found has not been read.
        Error::NotFound(why) | Error::Refused(why) if is_server => Error::Unreachable(why),
        error => error,
    })?;
    match response.status.as_u16() {
        200 => {
            let body = response.body.clone();
            let anybody_can_add = url.starts_with(HKP);
            let read = move || {
                let mut keys = Certificate::all_in(&body);
                keys.iter_mut().filter(|_| anybody_can_add).for_each(Certificate::doubt_unchecked_revocations);
                keys
            };
            let keys = crate::off_thread(read).await?;
            // A website may answer every path with a page, but a key server that does so is having a bad day.
            if keys.is_empty() && is_server {
                Err(Error::BadReply(format!("{} sent no readable key", response.host())))
            } else {
                Ok(keys)
            }
        }
        404 | 410 => Ok(Vec::new()),
        _ => Err(response.unexpected()),
    }
}

fn wkd_hash(name: &str) -> String {
    let mut z_base_32 = data_encoding::Specification::new();
    z_base_32.symbols.push_str("ybndrfg8ejkmcpqxot1uwisza345h769");
    let hash = digest(&SHA1_FOR_LEGACY_USE_ONLY, name.to_ascii_lowercase().as_bytes());
    z_base_32.encoding().expect("a constant alphabet").encode(hash.as_ref())
}
