//! Reading a repo's blobs.

use aws_lc_rs::digest::{SHA256, digest};
use bytes::Bytes;
use ipld_core::cid::Cid;

use super::{Error, Net, Request, xrpc};
use crate::{Did, car::SHA2_256};

impl Net {
    /// The blob with this CID, if what the PDS sends has that hash. A PDS may redirect to where it keeps its blobs.
    #[doc(hidden)]
    pub async fn blob(&self, did: &Did, cid: &str, max_bytes: usize) -> Result<Bytes, Error> {
        let address = cid.parse::<Cid>().ok().filter(|address| address.hash().code() == SHA2_256);
        let address = address.ok_or_else(|| Error::BadReply("that is not the CID of a blob".into()))?;
        let url = xrpc::url(&self.pds(did).await?, "com.atproto.sync.getBlob", &[("did", did.as_str()), ("cid", cid)]);
        let blob = self.xrpc(Request { max_bytes, ..Request::get(url) }).await?.body;
        if digest(&SHA256, &blob).as_ref() != address.hash().digest() {
            return Err(Error::BadReply(format!("the PDS of {did} sent something other than the blob {cid}")));
        }
        Ok(blob)
    }
}
