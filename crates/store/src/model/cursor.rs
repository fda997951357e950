//! A reader's place in the feed of changes.

use std::{fmt, str::FromStr};

/// As text it is its numbers in hex, with dots between. Clients hold these for days, so that form must stay readable.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct FeedCursor {
    /// The last entry of the log that the reader has been given.
    pub(crate) after: i64,
    /// Removals up to this entry are of no use to it: they came before it began, or it has had them.
    pub(crate) since: i64,
    /// Where the log ended when it was last read, and the id of the span there.
    pub(crate) end: i64,
    pub(crate) span: i64,
    pub(crate) withheld: Option<Withheld>,
}

/// Says that a listing was given as a removal, because the process that answered did not trust its signer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Withheld {
    /// The first such entry.
    pub from: i64,
    /// A hash of that process's trust.
    pub trust: i64,
}

/// Text that is not a [`FeedCursor`].
#[doc(hidden)]
#[derive(Debug, PartialEq, Eq)]
pub struct NotACursor;

impl FeedCursor {
    /// The reader needs every removal after this entry.
    pub(crate) fn removals_from(&self) -> i64 {
        self.after.max(self.since)
    }

    /// Goes back for what was withheld, if that was under other trust than this.
    pub(crate) fn under(self, trust: i64) -> Self {
        match self.withheld {
            Some(withheld) if withheld.trust != trust => {
                Self { after: withheld.from - 1, since: self.removals_from(), withheld: None, ..self }
            }
            _ => self,
        }
    }
}

impl fmt::Display for FeedCursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:x}.{:x}.{:x}.{:x}", self.after, self.since, self.end, self.span)?;
        match self.withheld {
            Some(Withheld { from, trust }) => write!(f, ".{from:x}.{trust:x}"),
            None => Ok(()),
        }
    }
}

impl FromStr for FeedCursor {
    type Err = NotACursor;

    fn from_str(text: &str) -> Result<Self, NotACursor> {
        let number = |part| i64::from_str_radix(part, 16).ok().filter(|number| *number >= 0);
        let numbers: Vec<_> = text.splitn(7, '.').map(number).collect::<Option<_>>().ok_or(NotACursor)?;
        let cursor = match numbers[..] {
            [after, since, end, span] => Self { after, since, end, span, withheld: None },
            [after, since, end, span, from, trust] if (1..=after).contains(&from) => {
                Self { after, since, end, span, withheld: Some(Withheld { from, trust }) }
            }
            _ => return Err(NotACursor),
        };
        if cursor.removals_from() <= cursor.end { Ok(cursor) } else { Err(NotACursor) }
    }
}

#[test]
fn any_text_is_refused_or_read_back_the_same() {
    let parts = ["0", "1", "1", "a", "ff", "-1", "", "7fffffffffffffff", "8000000000000000", "é", " 1"];
    let mut rng = fastrand::Rng::with_seed(1);
    let mut read = 0;
    for _ in 0..50_000 {
        let text = (0..rng.usize(3..8)).map(|_| *rng.choice(&parts).unwrap()).collect::<Vec<_>>().join(".");
        if let Ok(cursor) = text.parse::<FeedCursor>() {
            assert_eq!(cursor.to_string(), text);
            assert!(cursor.under(2).after >= 0);
            read += 1;
        }
    }
    assert!(read > 100);
}
