//! Names and links as people type them, and the exports that have no header.

use selfsame_net::syntax::trim_input;

use crate::{Error, List, Query, x_archive};

pub(crate) fn read(text: &str, list: &mut List) -> Result<(), Error> {
    for (row, line) in text.lines().zip(1..).filter(|(row, _)| !is_note(row)) {
        let cells = row.split([',', ';', '\t']).map(trim_input).filter(|cell| !cell.is_empty());
        let accounts = cells.enumerate().take_while(|(place, cell)| *place == 0 || !is_setting(cell));
        for account in accounts.flat_map(|(_, cell)| accounts_in(without_bullet(cell))) {
            list.add(line, account, Ok(query(account)))?;
        }
    }
    Ok(())
}

pub(crate) fn query(account: &str) -> Query {
    x_archive::query_in_link(account).unwrap_or_else(|| Query::Text(account.into()))
}

/// A comment, or the line in which a spreadsheet names its delimiter.
fn is_note(row: &str) -> bool {
    row.trim_start().starts_with('#') || row.starts_with("sep=")
}

/// In an export, an address is followed by settings such as `true` and `withReplies=false`.
fn is_setting(cell: &str) -> bool {
    let value = cell.rsplit('=').next().unwrap_or(cell);
    !cell.contains('/') && ["true", "false"].iter().any(|word| value.eq_ignore_ascii_case(word))
}

fn without_bullet(cell: &str) -> &str {
    let Some((mark, rest)) = cell.split_once(' ') else { return cell };
    let is_numbered = mark.strip_suffix(['.', ')']).is_some_and(|number| number.parse::<u32>().is_ok());
    if is_numbered || ["-", "*", "•", "–"].contains(&mark) { trim_input(rest) } else { cell }
}

/// Spaces part addresses and links, but not `github alice` or somebody's full name.
fn accounts_in(cell: &str) -> impl Iterator<Item = &str> {
    let are_apart = cell.split_whitespace().all(|word| word.contains(['@', '/']));
    cell.split(move |c: char| are_apart && c.is_whitespace()).map(trim_input).filter(|account| !account.is_empty())
}
