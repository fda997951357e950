//! Writing to a repo, whatever the kind of login.

use serde_json::{Value, json};

use super::Error;
use crate::Did;

/// The right to write to one account's repo.
#[async_trait::async_trait]
pub trait Login: Send + Sync {
    /// The account this login is for.
    fn did(&self) -> &Did;

    /// Calls a method that takes a JSON body.
    async fn procedure(&self, method: &str, body: &Value) -> Result<Value, Error>;

    /// Adds a record under a new key, and returns its at-uri. Given the CID of a commit, it fails with `InvalidSwap`
    /// if the repo has moved on from there.
    async fn create_record(&self, collection: &str, record: &Value, after: Option<&str>) -> Result<String, Error> {
        let mut body = json!({ "repo": self.did(), "collection": collection, "record": record });
        after.into_iter().for_each(|commit| body["swapCommit"] = commit.into());
        let reply = self.procedure("com.atproto.repo.createRecord", &body).await?;
        reply["uri"]
            .as_str()
            .map(Into::into)
            .ok_or_else(|| Error::BadReply("the PDS did not say where it put the record".into()))
    }

    /// Writes a record over the one with the CID `replacing`, or over nothing. If something else is there, it fails
    /// with `InvalidSwap`.
    async fn put_record(
        &self,
        collection: &str,
        rkey: &str,
        record: &Value,
        replacing: Option<&str>,
    ) -> Result<(), Error> {
        let body = json!({ "repo": self.did(), "collection": collection, "rkey": rkey, "record": record, "swapRecord": replacing });
        self.procedure("com.atproto.repo.putRecord", &body).await.map(drop)
    }

    /// Deletes a record if it still has this CID.
    async fn delete_record(&self, collection: &str, rkey: &str, cid: &str) -> Result<(), Error> {
        let body = json!({ "repo": self.did(), "collection": collection, "rkey": rkey, "swapRecord": cid });
        self.procedure("com.atproto.repo.deleteRecord", &body).await.map(drop)
    }
}
