//! `selfsame backup` and `selfsame restore`

use std::path::PathBuf;

use clap::builder::FalseyValueParser;

use crate::{
    database::Database,
    draft::{Draft, unwritable},
    options::Global,
    outcome::{Ending, Exit, Failure},
};

#[derive(clap::Args)]
pub(crate) struct Backup {
    /// The file to write. It must not exist yet
    file: PathBuf,
    #[command(flatten)]
    database: Database,
}

#[derive(clap::Args)]
pub(crate) struct Restore {
    /// A file from `selfsame backup`
    file: PathBuf,
    /// Do without the old secret, if it is lost. People have to sign in again; nothing else is lost
    #[arg(long, env = "SELFSAME_NEW_SECRET", value_parser = FalseyValueParser::new())]
    new_secret: bool,
    #[command(flatten)]
    database: Database,
}

impl Backup {
    pub(crate) async fn run(self, global: &Global) -> Ending {
        if self.file.exists() {
            return Err(Failure::usage(format!(
                "{} is there already; choose another name, or delete it first",
                self.file.display()
            )));
        }
        let (store, draft) = (self.database.open().await?, Draft::new(&self.file)?);
        let copied =
            store.back_up(draft.file.as_file().try_clone().map_err(|error| unwritable(&self.file, &error))?).await?;
        draft.keep()?;
        global.tell(
            &copied,
            &format!(
                "Wrote {} rows to {}. The secret is not in it; keep a copy of that too.",
                copied.rows,
                self.file.display()
            ),
        );
        Ok(Exit::Yes)
    }
}

impl Restore {
    pub(crate) async fn run(self, global: &Global) -> Ending {
        let store = self.database.create().await?;
        let _lock = self.database.occupy(&store).await?;
        let copied = store.restore(self.file, !self.new_secret).await?;
        let advice =
            if store.has_secret().await? { " Start the server with the secret that the old one had." } else { "" };
        global.tell(&copied, &format!("Restored {} rows.{advice}", copied.rows));
        Ok(Exit::Yes)
    }
}
