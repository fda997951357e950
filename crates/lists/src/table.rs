//! A table with a header: Mastodon's `following_accounts.csv`, or a result of ours that was saved.

use selfsame_net::syntax::trim_input;

use crate::{Error, List, Query, findings::ENTRY_COLUMN, typed};

const MASTODON_COLUMN: &str = "accountaddress";
/// A spreadsheet may put a title above the header.
const HEADER_WITHIN: usize = 10;
/// No header or row of ours or Mastodon's is longer.
const MAX_ROW: usize = 4096;
const DELIMITERS: [u8; 4] = *b",;\t|";

pub(crate) struct Header {
    /// From 1.
    line: usize,
    delimiter: u8,
    column: usize,
    is_mastodons: bool,
}

impl Header {
    pub(crate) fn find(text: &str) -> Option<Self> {
        let in_line = |(row, line): (&str, usize)| {
            DELIMITERS.into_iter().find_map(|delimiter| {
                let names: Vec<_> = cells(row, delimiter).iter().map(letters).collect();
                let column = names.iter().position(|name| is_column_of_accounts(name))?;
                Some(Self { line, delimiter, column, is_mastodons: names[column] == MASTODON_COLUMN })
            })
        };
        text.lines().zip(1..).filter(|(row, _)| !row.trim().is_empty()).take(HEADER_WITHIN).find_map(in_line)
    }

    /// Each line is read alone, so that a stray quote spoils one row and not all that follow.
    pub(crate) fn read_rows(&self, text: &str, list: &mut List) -> Result<(), Error> {
        let is_blank = |row: &str| row.bytes().all(|byte| b" \"".contains(&byte) || DELIMITERS.contains(&byte));
        let mut parser = csv_core::ReaderBuilder::new().delimiter(self.delimiter).build();
        for (row, line) in text.lines().zip(1..).filter(|(row, _)| !is_blank(row)) {
            let cells = cells_by(&mut parser, row);
            let cell = cells.get(self.column).map_or("", |cell| trim_input(cell));
            let is_address = cell.trim_start_matches('@').contains('@') || cell.starts_with("https://");
            match cell {
                // Above the header, anything but an address is a title.
                _ if line <= self.line && !is_address => {}
                _ if is_column_of_accounts(&letters(cell)) => {}
                "" => list.add(line, row, Err("its account is left empty"))?,
                _ if !self.is_mastodons => list.add(line, cell, Ok(typed::query(cell)))?,
                _ if is_address => list.add(line, cell, Ok(Query::Text(cell.into())))?,
                _ => list.add(line, cell, Err("it has no server; write it as name@server"))?,
            }
        }
        Ok(())
    }
}

fn is_column_of_accounts(name: &str) -> bool {
    name == MASTODON_COLUMN || name == letters(ENTRY_COLUMN)
}

fn letters(name: impl AsRef<str>) -> String {
    name.as_ref().chars().filter(|c| c.is_alphanumeric() || *c == '@').flat_map(char::to_lowercase).collect()
}

fn cells(row: &str, delimiter: u8) -> Vec<String> {
    cells_by(&mut csv_core::ReaderBuilder::new().delimiter(delimiter).build(), row)
}

fn cells_by(parser: &mut csv_core::Reader, row: &str) -> Vec<String> {
    use csv_core::ReadFieldResult::{End, Field};

    parser.reset();
    let mut rest = &row.as_bytes()[..row.len().min(MAX_ROW)];
    let mut room = vec![0; rest.len() + 1];
    let (mut cells, mut filled) = (Vec::new(), 0);
    loop {
        let (result, read, written) = parser.read_field(rest, &mut room[filled..]);
        (rest, filled) = (&rest[read..], filled + written);
        match result {
            Field { .. } => cells.push(String::from_utf8_lossy(&room[..std::mem::take(&mut filled)]).into()),
            End => return cells,
            _ => {}
        }
    }
}
