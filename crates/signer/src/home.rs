//! Following the signer's repo when it moves to another PDS.

use crate::{Error, Signer};

/// The fact that names the PDS at which the repo was last seen.
const FACT: &str = "signer-pds";

impl Signer {
    /// Resolves the signer's DID afresh, so that what follows goes to the PDS that readers will ask.
    pub(crate) async fn find_home(&self) -> Result<(), Error> {
        let document = self.0.net.fresh_document(self.did()).await?;
        let Some(pds) = document.pds.as_ref().map(ToString::to_string) else { return Ok(()) };
        match self.0.store.fact(FACT).await? {
            Some(known) if known == pds => return Ok(()),
            Some(known) => {
                tracing::info!(from = known, to = pds, "the signer's repo has moved");
                // What was written to the old PDS after the repo had been copied is not in the new one.
                self.0.store.publish_withdrawals().await?;
            }
            None => {}
        }
        Ok(self.0.store.set_fact(FACT, pds).await?)
    }
}
