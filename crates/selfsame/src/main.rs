//! The `selfsame` command.

mod client;
mod commands;
mod database;
mod draft;
mod help;
mod input;
mod login;
mod network;
mod options;
mod outcome;
mod output;

use std::io::IsTerminal;

use clap::{CommandFactory, FromArgMatches, Parser};
use tracing_subscriber::EnvFilter;

use options::{Global, LogFormat};

/// Identity attestations for ATProto: link accounts to a DID, and ask who owns them.
#[derive(Parser)]
#[command(name = "selfsame", version, max_term_width = 110, after_help = AFTER_HELP)]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,
    #[command(flatten)]
    global: Global,
}

const AFTER_HELP: &str = "`selfsame COMMAND --help` says more of each command.\n\
    Exit codes: 0 yes; 1 no, or nothing there; 2 bad usage or input; 3 could not tell.";

#[tokio::main]
async fn main() {
    let arguments = help::grouped(Cli::command()).get_matches();
    let Cli { command, global } = Cli::from_arg_matches(&arguments).unwrap_or_else(|error| error.exit());
    start_logs(&global, command.is_service());
    let exit = Box::pin(command.run(&global)).await.unwrap_or_else(|failure| failure.report(global.json));
    // Work still on other threads is safe to abandon, and waiting for it could take as long as an outage.
    std::process::exit(exit as i32);
}

fn start_logs(global: &Global, is_service: bool) {
    let quiet = format!("error,{}=warn", selfsame_store::NOTICE);
    let level = global.log.as_deref().unwrap_or(if is_service { "info" } else { &quiet });
    // A bare level is for our own crates. Libraries at debug level would print requests, with their tokens.
    let filter = if level.contains('=') { level.into() } else { format!("error,selfsame={level}") };
    let logs = tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::new(filter))
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    match global.log_format {
        LogFormat::Json => logs.json().flatten_event(true).init(),
        LogFormat::Text => logs.with_ansi(std::io::stderr().is_terminal()).init(),
    }
}

#[test]
fn every_flag_has_help_and_a_variable() {
    fn check(command: &clap::Command) {
        for flag in command.get_arguments().filter(|arg| arg.get_long().is_some()) {
            let variable = format!("SELFSAME_{}", flag.get_long().unwrap().to_uppercase().replace('-', "_"));
            assert_eq!(flag.get_env().and_then(|name| name.to_str()), Some(variable.as_str()));
            assert!(flag.get_help().is_some(), "{variable}");
        }
        command.get_subcommands().for_each(check);
    }
    let command = Cli::command();
    check(&command);
    command.debug_assert();
}
