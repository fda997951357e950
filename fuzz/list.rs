//! Any text as a list of accounts, and its entries as cells of the CSV.

#![no_main]

use selfsame_lists::{Answer, Entry, Finding, read, to_csv};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let finding = |Entry { line, text, .. }| Finding { line, entry: text, answer: Answer::Nobody };
    let findings: Vec<_> = read(text).unwrap_or_default().into_iter().map(finding).collect();
    let csv = to_csv(&findings);
    assert_eq!(csv.lines().count(), findings.len() + 1);
    for cell in csv.split([',', ';', '\t', '\n']) {
        assert!(!cell.trim_start_matches(['"', ' ']).starts_with(['=', '+', '-', '@']));
    }
});
