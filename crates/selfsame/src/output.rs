//! Writing results. Text from outside never reaches the terminal as anything but text.

use std::io::Write;

use selfsame_claims::Step;
use selfsame_net::syntax::{is_invisible, printable};
use serde::Serialize;

/// Like `println!`, for one line that may hold anybody's words.
macro_rules! say {
    ($($format:tt)*) => { $crate::output::line(&format!($($format)*)) };
}
pub(crate) use say;

pub(crate) fn line(text: &str) {
    raw(&printable(text));
}

/// JSON leaves some characters bare that a terminal would obey, so those are escaped too.
pub(crate) fn json(value: &impl Serialize) {
    let mut text = String::new();
    for c in serde_json::to_string_pretty(value).unwrap_or_default().chars() {
        if c != '\n' && (c.is_control() || is_invisible(c)) {
            text += &format!("\\u{:04x}", u32::from(c))
        } else {
            text.push(c)
        }
    }
    raw(&text);
}

pub(crate) fn steps(steps: &[Step]) {
    for step in steps {
        let words = step.error.as_ref().or(step.detail.as_ref()).map_or("", |words| words);
        say!("  {} {:<17} {words}", if step.success { '✓' } else { '✗' }, step.step);
    }
}

/// A proof check, for people.
pub(crate) fn check(report: &selfsame_proofs::Report) {
    match (&report.identity, &report.kind) {
        (Some(identity), Some(kind)) => say!("confirmed: {kind} {}", identity.subject),
        _ => say!("{}: {}", report.outcome.as_str(), report.claim_uri),
    }
    let Some(told) = report.told() else { return steps(&report.steps) };
    line(&told);
    if let Some(proof) = report.advice.as_ref().and_then(|advice| advice.proof.as_ref()) {
        say!("The proof:");
        proof.lines().for_each(|part| say!("  {part}"));
    }
    let details = report.details();
    if !details.is_empty() {
        say!("Details:");
        steps(&details);
    }
}

/// A reader that has gone, as after `| head`, is no reason to panic.
pub(crate) fn raw(text: &str) {
    drop(writeln!(std::io::stdout(), "{text}"));
}
