//! `selfsame --help`, with the commands in groups. clap itself has only one list.

use std::fmt::Write;

use clap::Command;

/// As in docs/commands.md.
const GROUPS: [(&str, &[&str]); 3] = [
    (
        "For your own account",
        &["services", "check", "link", "retract", "unlink", "key", "statement", "import", "endorse", "dispute"],
    ),
    ("For anybody's", &["lookup", "verify", "export", "inspect"]),
    (
        "For operators",
        &[
            "serve",
            "doctor",
            "backfill",
            "signer",
            "revoke",
            "block",
            "unblock",
            "blocks",
            "resume",
            "backup",
            "restore",
            "recipe",
            "completions",
        ],
    ),
];

pub(crate) fn grouped(command: Command) -> Command {
    let styles = command.get_styles();
    let (heading, literal) = (styles.get_header(), styles.get_literal());
    let width = GROUPS.iter().flat_map(|(_, names)| *names).map(|name| name.len()).max().unwrap_or_default();
    let mut groups = String::new();
    for (title, names) in GROUPS {
        let _ = writeln!(groups, "{heading}{title}:{heading:#}");
        for member in names.iter().filter_map(|name| command.find_subcommand(name)) {
            let about = member.get_about().map(ToString::to_string).unwrap_or_default();
            let _ = writeln!(groups, "  {literal}{:width$}{literal:#}  {about}", member.get_name());
        }
        groups.push('\n');
    }
    let options = format!("{heading}Options for every command:{heading:#}\n{{options}}");
    command.help_template(format!("{{about}}\n\n{{usage-heading}} {{usage}}\n\n{groups}{options}{{after-help}}"))
}

#[test]
fn every_command_is_in_one_group_and_in_the_same_one_in_the_docs() {
    let command = <crate::Cli as clap::CommandFactory>::command();
    let mut offered: Vec<_> =
        command.get_subcommands().filter(|one| !one.is_hide_set()).map(Command::get_name).collect();
    let mut grouped: Vec<_> = GROUPS.iter().flat_map(|(_, names)| *names).copied().collect();
    offered.sort_unstable();
    grouped.sort_unstable();
    assert_eq!(offered, grouped);

    let docs = include_str!("../../../docs/commands.md");
    for (title, names) in GROUPS {
        let section = docs.split("\n## ").find(|section| section.starts_with(title)).unwrap();
        for name in names {
            assert!([' ', '`'].iter().any(|end| section.contains(&format!("`{name}{end}"))), "{name}");
        }
    }
}
