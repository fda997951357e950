//! One file for each command.

mod backfill;
mod backup;
mod block;
mod bundle;
mod check;
mod doctor;
mod import;
mod key;
mod link;
mod lookup;
mod opine;
mod recipes;
mod revoke;
mod serve;
mod signer_keys;
mod statement;
mod unlink;
mod verify;

use selfsame_linked::Stance;

use crate::{
    options::Global,
    outcome::{Ending, Exit},
};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Index the network, answer lookups and, with --signer, sign claims
    #[command(after_help = "With no flags it indexes the public network and serves reads. The secret that keys are \
        sealed under comes from SELFSAME_SECRET, or is made in the data folder on the first start.")]
    Serve(Box<serve::Config>),
    /// Check a proof, and sign nothing
    Check(check::Check),
    /// Have a server sign your proof, and write the claim to your repo
    Link(link::Link),
    /// Say in public that one of your claims no longer holds
    Retract(unlink::Chosen),
    /// Delete one of your claims
    Unlink(unlink::Chosen),
    /// Judge the claims of an account, or those in a file
    Verify(verify::Verify),
    /// Ask a server who owns an account, or who in a list is on Bluesky
    Lookup(lookup::Lookup),
    /// Publish, list or retract your OpenPGP and SSH keys
    #[command(subcommand)]
    Key(key::Key),
    /// Publish or check signed statements
    #[command(subcommand)]
    Statement(statement::Statement),
    /// Say in public that you believe a claim
    Endorse(opine::Opine),
    /// Say in public that you doubt a claim
    Dispute(opine::Opine),
    /// Bring your claims from another system
    #[command(subcommand)]
    Import(import::Import),
    /// Write an account's claims to one file that can be checked offline
    Export(bundle::Export),
    /// Show what a bundle holds, without judging it
    Inspect(bundle::Inspect),
    /// List the services that accounts can be linked from
    Services(recipes::Services),
    /// Work on a recipe of your own
    #[command(subcommand)]
    Recipe(recipes::Recipe),
    /// Read every repo that holds claims, or one, into the index
    Backfill(backfill::Backfill),
    /// List or withdraw the keys that a server signs claims with
    #[command(subcommand)]
    Signer(signer_keys::Signer),
    /// Another name for `signer keys`
    #[command(hide = true)]
    Keys(signer_keys::Keys),
    /// Withdraw the signer's attestation of a claim
    Revoke(revoke::Revoke),
    /// Resume the re-checks of a service that has been paused
    Resume(revoke::Resume),
    /// Stop listing, showing and signing for an account or a domain
    Block(block::Block),
    /// Lift a block
    Unblock(block::Unblock),
    /// List what is blocked
    Blocks(block::Blocks),
    /// Check a server's set-up, and say how to fix it
    #[command(after_help = "Give it the flags and variables that serve gets.")]
    Doctor(Box<doctor::Doctor>),
    /// Copy the database to a file, while it stays in use
    Backup(backup::Backup),
    /// Fill an empty database, of either kind, from a backup
    Restore(backup::Restore),
    /// Print the completion script for a shell
    Completions {
        /// The shell
        #[arg(ignore_case = true)]
        shell: clap_complete::Shell,
    },
}

impl Command {
    pub(crate) fn is_service(&self) -> bool {
        matches!(self, Self::Serve(_))
    }

    pub(crate) async fn run(self, global: &Global) -> Ending {
        match self {
            Self::Serve(config) => serve::run(*config, global).await,
            Self::Doctor(command) => command.run(global).await,
            Self::Backup(command) => command.run(global).await,
            Self::Restore(command) => command.run(global).await,
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(
                    shell,
                    &mut <crate::Cli as clap::CommandFactory>::command(),
                    "selfsame",
                    &mut script,
                );
                String::from_utf8_lossy(&script).lines().for_each(crate::output::raw);
                Ok(Exit::Yes)
            }
            Self::Check(command) => command.run(global).await,
            Self::Link(command) => command.run(global).await,
            Self::Retract(command) => command.run(global, unlink::Act::Retract).await,
            Self::Unlink(command) => command.run(global, unlink::Act::Delete).await,
            Self::Verify(command) => command.run(global).await,
            Self::Lookup(command) => command.run(global).await,
            Self::Key(command) => command.run(global).await,
            Self::Statement(command) => command.run(global).await,
            Self::Endorse(command) => command.run(global, Stance::Endorsement).await,
            Self::Dispute(command) => command.run(global, Stance::Dispute).await,
            Self::Import(command) => command.run(global).await,
            Self::Export(command) => command.run(global).await,
            Self::Inspect(command) => command.run(global),
            Self::Services(command) => command.run(global),
            Self::Recipe(command) => command.run(global).await,
            Self::Backfill(command) => command.run(global).await,
            Self::Signer(signer_keys::Signer::Keys(command)) | Self::Keys(command) => command.run(global).await,
            Self::Revoke(command) => command.run(global).await,
            Self::Block(command) => command.run(global).await,
            Self::Unblock(command) => command.run(global).await,
            Self::Blocks(command) => command.run(global).await,
            Self::Resume(command) => command.run(global).await,
        }
    }
}
