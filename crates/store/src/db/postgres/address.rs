//! A PostgreSQL URL, with its parameters meaning what they do to `psql`.

use std::collections::HashMap;

use tokio_postgres::Config;
use tokio_postgres_rustls::MakeRustlsConnect;

use super::tls::TlsOptions;
use crate::error::{Error, NOTICE};

/// The parameters that the driver reads.
const DRIVERS: [&str; 18] = [
    "application_name",
    "channel_binding",
    "connect_timeout",
    "dbname",
    "host",
    "hostaddr",
    "keepalives",
    "keepalives_idle",
    "keepalives_interval",
    "keepalives_retries",
    "load_balance_hosts",
    "options",
    "password",
    "port",
    "sslnegotiation",
    "target_session_attrs",
    "tcp_user_timeout",
    "user",
];
const OURS: [&str; 5] = ["pgbouncer", "sslcert", "sslkey", "sslmode", "sslrootcert"];

pub(super) struct Address {
    pub config: Config,
    pub tls: MakeRustlsConnect,
    /// Whether the operator has said that it leads to a pooler.
    pub pooled: bool,
}

impl Address {
    /// Managed hosts add parameters of their own, so an unknown one is only warned about.
    pub(super) fn parse(url: &str) -> Result<Self, Error> {
        let unusable = |why: String| Error::Address(format!("the database URL cannot be used: {why}"));
        let (base, query) = url.split_once('?').unwrap_or((url, ""));
        let mut for_driver = Vec::new();
        let mut ours = HashMap::new();
        for pair in query.split('&') {
            match url::form_urlencoded::parse(pair.as_bytes()).next() {
                Some((name, _)) if DRIVERS.contains(&&*name) => for_driver.push(pair),
                Some((name, value)) if OURS.contains(&&*name) => drop(ours.insert(name, value.into_owned())),
                // With no value it may be the rest of a password, so it is not repeated.
                Some(_) if !pair.contains('=') => return Err(unusable("write each parameter as NAME=VALUE".into())),
                Some((name, _)) => {
                    tracing::warn!(target: NOTICE, "the database URL's parameter {name:?} is unknown, and is ignored");
                }
                None => {}
            }
        }
        let config = format!("{base}?{}", for_driver.join("&")).parse::<Config>();
        let mut config = config.map_err(|error| unusable(Error::from(error).to_string()))?;
        let mut take = |name: &str| ours.remove(name).filter(|value| !value.is_empty());
        let options = TlsOptions {
            mode: take("sslmode"),
            root_file: take("sslrootcert"),
            certificate_file: take("sslcert"),
            key_file: take("sslkey"),
        };
        let tls = options.apply(&mut config).map_err(unusable)?;
        Ok(Self { config, tls, pooled: take("pgbouncer").is_some_and(|value| value != "false") })
    }
}
