//! The benchmarks. `tests/bench` builds and runs them, and docs/performance.md gives the method.

mod accounts;
mod fill;
mod hostile;
mod indexing;
mod load;
mod lookups;
mod rig;
mod upgrade;
mod verify;

use std::env;

use rig::Rig;

const PARTS: [&str; 9] = ["index", "foreign", "latency", "hostile", "upgrade", "verify", "accounts", "lookup", "scale"];

/// Takes the parts to run, or runs them all. With `SELFSAME_BENCH_POSTGRES` it uses that server's databases.
#[tokio::main]
async fn main() {
    let asked: Vec<_> = env::args().skip(1).collect();
    if let [role, port, size] = asked.as_slice()
        && role == "baseline"
    {
        return lookups::serve_baseline(port, size.parse().expect("a size")).await;
    }
    assert!(asked.iter().all(|part| PARTS.contains(&part.as_str())), "the parts are {PARTS:?}");
    let wants = |part: &str| asked.is_empty() || asked.iter().any(|asked| asked == part);
    let (rig, before) = (Rig::start().await, cpu_times());
    println!("| work | measured | baseline | result | target | met |\n|---|---|---|---|---|---|");
    if wants("index") {
        indexing::claims(&rig).await;
    }
    if wants("foreign") {
        indexing::foreign(&rig).await;
    }
    if wants("latency") {
        indexing::latency(&rig).await;
    }
    if wants("hostile") {
        hostile::run(&rig).await;
    }
    if wants("upgrade") {
        upgrade::run(&rig).await;
    }
    if wants("verify") {
        verify::round_trips(&rig).await;
    }
    if wants("accounts") {
        accounts::run(&rig).await;
    }
    if wants("lookup") || wants("scale") {
        lookups::run(&rig, wants("scale")).await;
    }
    if let Some(((stolen_before, before), (stolen, busy))) = before.zip(cpu_times()) {
        println!("\nThe host took {:.0}% of the busy time.", (stolen - stolen_before) / (busy - before) * 100.0);
    }
}

/// The ticks that a virtual machine's host has taken for others, and all those that were not idle.
fn cpu_times() -> Option<(f64, f64)> {
    let stat = std::fs::read_to_string("/proc/stat").ok()?;
    let ticks: Vec<f64> = stat.split_whitespace().skip(1).take(8).filter_map(|ticks| ticks.parse().ok()).collect();
    Some((*ticks.get(7)?, ticks.iter().sum::<f64>() - ticks[3] - ticks[4]))
}

fn row(work: &str, measured: &str, baseline: &str, result: &str, target: &str, met: bool) {
    println!("| {work} | {measured} | {baseline} | {result} | {target} | {} |", if met { "yes" } else { "**no**" });
}

/// One figure for SQLite, and another for PostgreSQL.
fn by_engine<T>(sqlite: T, postgres: T) -> T {
    if env::var_os("SELFSAME_BENCH_POSTGRES").is_some() { postgres } else { sqlite }
}

/// A rate that should be at least `percent` of its baseline.
fn rate_row(work: &str, measured: f64, baseline: f64, percent: f64) {
    let share = measured / baseline * 100.0;
    row(
        work,
        &format!("{measured:.0}/s"),
        &format!("{baseline:.0}/s"),
        &format!("{share:.0}%"),
        &format!("{percent}%"),
        share >= percent,
    );
}

/// The middle of several runs, since a shared machine's speed wanders.
fn median(mut figures: Vec<f64>) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}
