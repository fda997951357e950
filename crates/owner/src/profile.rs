//! The name and description on somebody's page.

use serde_json::{Value, json};

use crate::{Error, Owner, now, text_field, with_fields};

/// The collection whose record `self` holds them.
pub const PROFILE_COLLECTION: &str = "dev.keytrace.profile";

impl Owner<'_> {
    /// Sets both. `seen` is the CID of the version being edited, or `None` if there was none.
    pub async fn set_profile(&self, display_name: &str, bio: &str, seen: Option<&str>) -> Result<(), Error> {
        let fields =
            [("displayName", text_field("the name", display_name, 128)?), ("bio", text_field("the bio", bio, 1024)?)];
        let old: Value = match seen {
            Some(_) => self.record(PROFILE_COLLECTION, "self", seen).await?.value,
            // Some PDSes would ignore the swap that says that there is none.
            None if self.has_profile().await? => return Err(Error::Conflict),
            None => json!({ "$type": PROFILE_COLLECTION, "createdAt": now() }),
        };
        Ok(self.login.put_record(PROFILE_COLLECTION, "self", &with_fields(old, fields), seen).await?)
    }

    async fn has_profile(&self) -> Result<bool, Error> {
        let records = self.net.list_records(self.login.did(), PROFILE_COLLECTION, 100).await?;
        Ok(records.iter().any(|record| record.rkey() == "self"))
    }
}
