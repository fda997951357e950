//! DNS lookups that keep "no such record" apart from "the name server failed".

use std::{
    net::{IpAddr, SocketAddr},
    sync::OnceLock,
    time::Duration,
};

use hickory_resolver::{
    TokioResolver,
    config::{NameServerConfig, ResolverConfig},
    net::{DnsError, NetError, runtime::TokioRuntimeProvider},
    proto::{op::ResponseCode, rr::RData},
};

use super::{Error, TxtResolver};

pub(super) struct Dns {
    server: Option<SocketAddr>,
    /// Built on first use, so work that needs no DNS needs no system configuration for it.
    resolver: OnceLock<Result<TokioResolver, Error>>,
}

impl Dns {
    pub(super) fn new(server: Option<SocketAddr>) -> Self {
        Self { server, resolver: OnceLock::new() }
    }

    pub(super) async fn addresses(&self, name: &str) -> Result<Vec<IpAddr>, Error> {
        match self.resolver()?.lookup_ip(absolute(name)).await {
            Ok(found) => Ok(found.iter().collect()),
            Err(error) if is_absent(&error) => Err(Error::NotFound(format!("there is no host called {name}"))),
            Err(error) => Err(failure(name, &error)),
        }
    }

    fn resolver(&self) -> Result<&TokioResolver, Error> {
        let unusable = |error| Error::Unreachable(format!("DNS is not set up ({error}); name a DNS server to use"));
        self.resolver.get_or_init(|| build(self.server).map_err(unusable)).as_ref().map_err(Clone::clone)
    }
}

#[async_trait::async_trait]
impl TxtResolver for Dns {
    async fn txt(&self, name: &str) -> Result<Vec<String>, Error> {
        let found = match self.resolver()?.txt_lookup(absolute(name)).await {
            Ok(found) => found,
            Err(error) if is_absent(&error) => return Ok(Vec::new()),
            Err(error) => return Err(failure(name, &error)),
        };
        let records = found.answers().iter().filter_map(|record| match &record.data {
            RData::TXT(txt) => Some(String::from_utf8_lossy(&txt.txt_data.concat()).into_owned()),
            _ => None,
        });
        Ok(records.collect())
    }
}

fn build(server: Option<SocketAddr>) -> Result<TokioResolver, NetError> {
    let mut builder = match server {
        None => TokioResolver::builder_tokio()?,
        Some(address) => {
            let mut server = NameServerConfig::udp_and_tcp(address.ip());
            server.connections.iter_mut().for_each(|connection| connection.port = address.port());
            let config = ResolverConfig::from_name_servers(vec![server]);
            TokioResolver::builder_with_config(config, TokioRuntimeProvider::default())
        }
    };
    let options = builder.options_mut();
    options.timeout = Duration::from_secs(3);
    options.attempts = 1;
    // Someone who has just added their record should not be told the old answer by us.
    options.cache_size = 0;
    builder.build()
}

/// A trailing dot keeps the system's search domains out of the query.
fn absolute(name: &str) -> String {
    format!("{}.", name.trim_end_matches('.'))
}

fn is_absent(error: &NetError) -> bool {
    matches!(error, NetError::Dns(DnsError::NoRecordsFound(answer))
        if matches!(answer.response_code, ResponseCode::NXDomain | ResponseCode::NoError))
}

fn failure(name: &str, error: &NetError) -> Error {
    Error::Unreachable(format!("the DNS lookup of {name} failed: {error}"))
}
