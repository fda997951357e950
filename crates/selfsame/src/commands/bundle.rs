//! `selfsame export`, `selfsame inspect` and `selfsame verify --bundle`

use std::path::{Path, PathBuf};

use selfsame_bundle::{Bundle, Fault, MAX_BYTES};
use selfsame_claims::Report;
use selfsame_net::{Actor, Net};
use serde_json::{Value, json};

use crate::{
    draft::Draft,
    input,
    options::Global,
    outcome::{Ending, Exit, Failure},
    output::{self, say},
};

#[derive(clap::Args)]
pub(crate) struct Export {
    /// A handle or DID
    #[arg(value_parser = Actor::from_input)]
    actor: Actor,
    /// The file to write, or - for standard output [default: ACTOR.selfsame.json]
    #[arg(short, long, env = "SELFSAME_OUTPUT", value_name = "FILE")]
    output: Option<PathBuf>,
}

#[derive(clap::Args)]
pub(crate) struct Inspect {
    /// A bundle, or - for standard input
    file: PathBuf,
}

impl Export {
    pub(crate) async fn run(self, global: &Global) -> Ending {
        let net = global.net()?;
        let bundle = Bundle::export(&net, &net.did_of(&self.actor).await?, &global.trust()?).await?;
        let path = self.output.unwrap_or_else(|| format!("{}.selfsame.json", self.actor).replace(':', "-").into());
        if path == Path::new("-") {
            output::json(&bundle);
            return Ok(Exit::Yes);
        }
        Draft::write(&path, &format!("{:#}\n", json!(bundle)))?;
        let count = bundle.records.len();
        global.tell(
            &json!({ "file": path, "did": bundle.did, "records": count }),
            &format!("Wrote {count} records, with their proofs, to {}", path.display()),
        );
        Ok(Exit::Yes)
    }
}

impl Inspect {
    pub(crate) fn run(self, global: &Global) -> Ending {
        let bundle = read(&self.file)?;
        if global.json {
            let records: Vec<_> =
                bundle.records.iter().map(|entry| json!({ "uri": entry.uri, "value": entry.value })).collect();
            output::json(
                &json!({ "version": bundle.version, "did": bundle.did, "createdAt": bundle.created_at, "documents": bundle.documents, "records": records }),
            );
            return Ok(Exit::Yes);
        }
        say!(
            "A version {} bundle for {}, dated {}. Nothing below has been checked.",
            bundle.version,
            bundle.did,
            bundle.created_at
        );
        bundle.documents.keys().for_each(|did| say!("document {did}"));
        for entry in &bundle.records {
            match (&entry.value, entry.value["type"].as_str().zip(entry.value["identity"]["subject"].as_str())) {
                (Value::Null, _) => say!("absent   {}", entry.uri),
                (_, Some((kind, subject))) => say!("claim    {} ({kind} {subject})", entry.uri),
                _ => say!("record   {}", entry.uri),
            }
        }
        Ok(Exit::Yes)
    }
}

/// The verdicts, and what they rest on as JSON and in words; or the first check that failed.
pub(super) async fn judge(
    global: &Global,
    net: &Net,
    path: &Path,
    online: bool,
) -> Result<Result<(Report, Value, Vec<String>), Fault>, Failure> {
    let bundle = read(path)?;
    let mut checked = match bundle.verify(&global.trust()?) {
        Ok(checked) => checked,
        Err(fault) => return Ok(Err(fault)),
    };
    if online {
        if let Err(fault) = bundle.confirm(net).await? {
            return Ok(Err(fault));
        }
        checked.report.handle = net.handle_of(&bundle.did).await.ok().flatten();
    }
    let mut notes = vec![format!(
        "This bundle speaks for {}, by its maker's word. It cannot show anything withdrawn since these signed commits:",
        bundle.created_at
    )];
    notes.extend(checked.commits.iter().map(|(did, time)| format!("  {time} {did}")));
    notes.push(
        if online {
            "The DID documents match the network's."
        } else {
            "The DID documents are taken as given; add --online to confirm them."
        }
        .into(),
    );
    Ok(Ok((
        checked.report,
        json!({ "asOf": bundle.created_at, "commits": checked.commits, "documentsConfirmed": online }),
        notes,
    )))
}

fn read(path: &Path) -> Result<Bundle, Failure> {
    Bundle::parse(&input::text(path, MAX_BYTES as u64)?)
        .map_err(|error| Failure::usage(format!("{}: {error}", path.display())))
}
