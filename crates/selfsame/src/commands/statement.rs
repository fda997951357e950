//! `selfsame statement`

use std::path::{Path, PathBuf};

use base64::{Engine, prelude::BASE64_STANDARD};
use selfsame_keys::{
    MAX_CONTENT, STATEMENT_COLLECTION, StatementReport, holds_private_key, is_binary, keys_of, openpgp::Signed,
    statements_of,
};
use selfsame_net::{Actor, AtUri, Net, syntax::trim_input};
use selfsame_owner::Owner;
use selfsame_proofs::decode_text;
use serde_json::json;

use crate::{
    input::{self, MAX_KEY_FILE},
    login::As,
    options::Global,
    outcome::{Ending, Exit, Failure},
    output::{self, say},
};

#[derive(clap::Subcommand)]
pub(crate) enum Statement {
    /// Publish words that you have signed with one of your published keys
    Publish {
        /// The output of gpg --clearsign; or plain text, with --sig
        file: PathBuf,
        /// A detached signature, from gpg --detach-sign or ssh-keygen -Y sign
        #[arg(long, env = "SELFSAME_SIG", value_name = "FILE")]
        sig: Option<PathBuf>,
        /// What it is about
        #[arg(long, env = "SELFSAME_SUBJECT", default_value = "", hide_default_value = true)]
        subject: String,
        /// The key's fingerprint or at-uri [default: whichever of yours signed it]
        #[arg(long, env = "SELFSAME_KEY")]
        key: Option<String>,
        #[command(flatten)]
        account: As,
    },
    /// Check one statement, or all of an account's
    Verify {
        /// A statement's at-uri, a handle or a DID
        target: String,
    },
}

impl Statement {
    pub(crate) async fn run(self, global: &Global) -> Ending {
        let net = global.net()?;
        match self {
            Self::Publish { file, sig, subject, key, account } => {
                let bytes = input::bytes(&file, MAX_KEY_FILE)?;
                let (contents, signature) = read(&file, &bytes, sig.as_deref())?;
                let uri = Owner::new(&net, &account.log_in(&net).await?)
                    .publish_statement(&contents, &signature, &subject, key.as_deref())
                    .await
                    .map_err(|error| explain(error, &file, &bytes))?;
                global.tell(&json!({ "uri": uri }), &format!("Published {uri}"));
                Ok(Exit::Yes)
            }
            Self::Verify { target } => verify(global, &net, &target).await,
        }
    }
}

/// The text as it is and as it may have been before it was saved again, and the signature.
fn read(file: &Path, bytes: &[u8], sig: Option<&Path>) -> Result<(Vec<String>, String), Failure> {
    let text = decode_text(bytes);
    let (mut contents, signature) = match sig.map(|path| input::bytes(path, MAX_KEY_FILE)).transpose()? {
        Some(sig) => {
            let signature = if is_binary(&sig) { BASE64_STANDARD.encode(sig) } else { decode_text(&sig) };
            (String::from_utf8(bytes.into()).into_iter().chain([text.clone()]).collect(), signature)
        }
        None => {
            let unsigned = || {
                Failure::usage(format!(
                    "{} is not clearsigned; sign it with gpg --clearsign, or give --sig",
                    file.display()
                ))
            };
            let signed = Signed::clearsigned(&text).into_iter().next().ok_or_else(unsigned)?;
            (vec![signed.text()], signed.armored().into())
        }
    };
    if holds_private_key(&text) || holds_private_key(&signature) {
        return Err(Failure::usage(
            "WARNING: that holds a PRIVATE key, which must never be published. Nothing was sent",
        ));
    }
    contents.retain(|content: &String| (1..=MAX_CONTENT).contains(&content.len()));
    if contents.is_empty() {
        return Err(Failure::usage(format!("a statement holds from 1 to {MAX_CONTENT} bytes of UTF-8 text")));
    }
    Ok((contents, signature))
}

/// A record holds UTF-8, so nobody could check a signature that was made over another encoding.
fn explain(error: selfsame_owner::Error, file: &Path, bytes: &[u8]) -> Failure {
    let is_utf8 = std::str::from_utf8(bytes).is_ok_and(|text| !text.contains('\0'));
    match error {
        selfsame_owner::Error::NotFound(why) if !is_utf8 => Failure::no(format!(
            "{} is in UTF-16 or a code page, and a statement must be signed as UTF-8; save it so, and sign it again. \
            As it is, {why}",
            file.display()
        )),
        error => error.into(),
    }
}

async fn verify(global: &Global, net: &Net, target: &str) -> Ending {
    let did = net.did_of(&Actor::from_input(target)?).await?;
    let (keys, address) = (keys_of(net, &did).await?, trim_input(target).parse::<AtUri>().ok());
    let statements = match address.as_ref().and_then(|uri| uri.collection().zip(uri.rkey())) {
        Some((STATEMENT_COLLECTION, rkey)) => {
            let record = net.get_record(&did, STATEMENT_COLLECTION, rkey).await?;
            record.iter().map(|record| StatementReport::read(record, &keys, chrono::Utc::now())).collect()
        }
        Some(_) => return Err(Failure::usage(format!("that is not the address of a {STATEMENT_COLLECTION}"))),
        None => statements_of(net, &did, keys).await?,
    };
    if global.json {
        output::json(&json!({ "did": did, "statements": statements }));
    } else if statements.is_empty() {
        eprintln!("There is no such statement.");
    }
    for statement in statements.iter().filter(|_| !global.json) {
        match &statement.error {
            Some(error) => say!("not verified: {error}"),
            None => say!("verified: signed by {}", statement.fingerprint.as_deref().unwrap_or_default()),
        }
        say!("  {}", statement.uri);
        statement.content.lines().for_each(|line| say!("  | {}", line.replace('\t', "    ")));
    }
    Ok(Exit::yes_if(!statements.is_empty() && statements.iter().all(|statement| statement.verified)))
}
