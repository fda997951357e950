//! The flags that every command takes, and the parts that are built from them.

use std::{
    net::{IpAddr, SocketAddr},
    path::PathBuf,
    str::FromStr,
    sync::Arc,
};

use clap::{Args, ValueEnum, builder::FalseyValueParser};
use selfsame_claims::{Trust, TrustRule};
use selfsame_net::{ConnectTo, DEFAULT_PLC_URL, Net, NetConfig};
use selfsame_proofs::{Catalog, Checker, Settings};
use selfsame_store::NOTICE;
use url::Url;

use crate::{input, outcome::Failure, output};

#[derive(Args)]
#[command(next_help_heading = "Options for every command")]
pub(crate) struct Global {
    /// Print the result as JSON
    #[arg(long, global = true, env = "SELFSAME_JSON", value_parser = FalseyValueParser::new())]
    pub json: bool,
    /// A signer to believe, for all types or some; repeatable. Replaces the default, keytrace.dev
    #[arg(long, global = true, env = "SELFSAME_TRUST", value_name = "DID[=TYPE,TYPE]")]
    trust: Vec<TrustRules>,
    /// A folder of your own recipes, added to the built-in ones
    #[arg(long, global = true, env = "SELFSAME_RECIPES", value_name = "DIR")]
    recipes: Option<PathBuf>,
    /// A recipe's setting; repeatable. A secret one comes from a variable, such as SELFSAME_GITHUB_TOKEN
    #[arg(long, global = true, env = "SELFSAME_SET", value_name = "SERVICE.KEY=VALUE", hide_env_values = true)]
    set: Vec<String>,
    /// The did:plc directory
    #[arg(long, global = true, env = "SELFSAME_PLC_URL", value_name = "URL", default_value = DEFAULT_PLC_URL, value_parser = web_url)]
    plc_url: Url,
    /// The name server to ask, in place of the system's
    #[arg(long, global = true, env = "SELFSAME_DNS_SERVER", value_name = "IP:PORT", value_parser = name_server)]
    dns_server: Option<SocketAddr>,
    /// Let documents point at loopback addresses, over plain http too. For local networks only
    #[arg(long, global = true, env = "SELFSAME_ALLOW_LOOPBACK", value_parser = FalseyValueParser::new())]
    allow_loopback: bool,
    /// Send requests for HOST, or for *, to that origin with path and Host unchanged; repeatable
    #[arg(long, global = true, env = "SELFSAME_CONNECT_TO", value_name = "HOST=URL", value_delimiter = ',')]
    connect_to: Vec<ConnectTo>,
    /// Pace requests to loopback addresses as those to any other host are. For tests
    #[arg(long, global = true, env = "SELFSAME_PACE_LOOPBACK", hide = true, value_parser = FalseyValueParser::new())]
    pace_loopback: bool,
    /// How much to log: error, warn, info or debug
    #[arg(long, global = true, env = "SELFSAME_LOG", value_name = "LEVEL")]
    pub log: Option<String>,
    /// How to write logs
    #[arg(
        long,
        global = true,
        env = "SELFSAME_LOG_FORMAT",
        value_name = "FORMAT",
        default_value = "text",
        ignore_case = true
    )]
    pub log_format: LogFormat,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

/// One rule from a flag, or several from a variable.
#[derive(Clone)]
struct TrustRules(Vec<TrustRule>);

impl FromStr for TrustRules {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut rules = Vec::<String>::new();
        for word in text.split([' ', '\t', '\n', ',', ';']).filter(|word| !word.is_empty()) {
            match rules.last_mut().filter(|rule| !word.contains(':') && (rule.contains('=') || word.starts_with('='))) {
                Some(rule) => *rule += &format!("{}{word}", if word.starts_with('=') { "" } else { "," }),
                None => rules.push(word.into()),
            }
        }
        rules.iter().map(|rule| rule.parse()).collect::<Result<_, _>>().map(Self)
    }
}

impl Global {
    /// Prints a result of one line, or its JSON.
    pub(crate) fn tell(&self, json: &impl serde::Serialize, line: &str) {
        if self.json { output::json(json) } else { output::line(line) }
    }

    pub(crate) fn net(&self) -> Result<Net, Failure> {
        let mut config = NetConfig::default();
        (config.plc_url, config.connect_to) = (self.plc_url.clone(), self.connect_to.clone());
        (config.dns_server, config.allow_loopback) = (self.dns_server, self.allow_loopback);
        config.pace_loopback = self.pace_loopback;
        Ok(Net::new(config)?)
    }

    /// The trust that was asked for, if any was.
    pub(crate) fn given_trust(&self) -> Result<Option<Trust>, Failure> {
        let rules: Vec<_> = self.trust.iter().flat_map(|rules| &rules.0).collect();
        if rules.is_empty() {
            return Ok(None);
        }
        let catalog = self.catalog()?;
        Ok(Some(rules.into_iter().map(|rule| with_types_meant(rule, &catalog)).collect()))
    }

    pub(crate) fn trust(&self) -> Result<Trust, Failure> {
        Ok(self.given_trust()?.unwrap_or_default())
    }

    pub(crate) fn catalog(&self) -> Result<Catalog, Failure> {
        let mut catalog = Catalog::built_in();
        self.recipes.iter().try_for_each(|folder| catalog.add_folder(folder)).map_err(Failure::usage)?;
        Ok(catalog)
    }

    pub(crate) fn checker(&self, net: &Net) -> Result<Checker, Failure> {
        let (catalog, mut settings) = (self.catalog()?, Settings::default());
        let known: std::collections::BTreeMap<_, _> = catalog.iter().flat_map(|recipe| &recipe.settings).collect();
        for name in known.keys() {
            input::secret(&Settings::variable(name))?.into_iter().for_each(|value| settings.set(name, &value));
        }
        for pair in self.set.iter().filter(|pair| !pair.is_empty()) {
            let (name, value) =
                pair.split_once('=').ok_or_else(|| Failure::usage("write --set as SERVICE.KEY=VALUE"))?;
            let mut name = name.trim().to_lowercase();
            if let Some((service, key)) = name.split_once('.').filter(|_| !known.contains_key(&name))
                && let Ok(recipe) = catalog.named(service)
            {
                name = format!("{}.{key}", recipe.kind);
            }
            let names = || known.keys().map(|name| name.as_str()).collect::<Vec<_>>().join(", ");
            match known.get(&name) {
                None => {
                    return Err(Failure::usage(format!("there is no setting {name}; the settings are {}", names())));
                }
                Some(setting) if setting.secret => {
                    return Err(Failure::usage(format!(
                        "{name} is a secret, and others can read flags; put it in {}",
                        Settings::variable(&name)
                    )));
                }
                Some(_) => settings.set(&name, value),
            }
        }
        Ok(Checker::new(net.clone(), Arc::new(catalog), settings))
    }
}

/// Adds the type for each everyday name. The name stays, since a signer may have a type that we have no recipe for.
fn with_types_meant(rule: &TrustRule, catalog: &Catalog) -> TrustRule {
    let written = rule.to_string();
    let names = written.split_once('=').into_iter().flat_map(|(_, names)| names.split(','));
    let meant = names.filter_map(|name| {
        let recipe = catalog.named(name).ok()?;
        if recipe.host_meant_by(name).is_some() {
            let kind = &recipe.kind;
            tracing::warn!(target: NOTICE, "--trust cannot be for one server, so {name} adds none; {kind} is all of them");
            return None;
        }
        Some(recipe)
    });
    meant.fold(written.clone(), |rule, recipe| format!("{rule},{}", recipe.kind)).parse().unwrap_or(rule.clone())
}

/// An http or https URL. With no scheme it is https, or http for a loopback address.
pub(crate) fn web_url(text: &str) -> Result<Url, String> {
    let text = text.trim();
    let local = ["localhost", "127.", "[::1]"].iter().any(|start| text.starts_with(start));
    let url = Url::parse(&if text.contains("://") {
        text.into()
    } else {
        format!("{}://{text}", if local { "http" } else { "https" })
    });
    url.ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"))
        .ok_or("give a URL such as https://example.com".into())
}

fn name_server(text: &str) -> Result<SocketAddr, &'static str> {
    text.trim()
        .parse()
        .or_else(|_| text.trim().parse::<IpAddr>().map(|ip| (ip, 53).into()))
        .map_err(|_| "give an address such as 192.0.2.1:53")
}

#[test]
fn a_variable_holds_several_trust_rules() {
    let rules = " did:plc:a = GitHub, dns did:plc:b,did:web:c.example=npm".parse::<TrustRules>().unwrap().0;
    assert_eq!(
        rules.iter().map(ToString::to_string).collect::<Vec<_>>(),
        ["did:plc:a=dns,github", "did:plc:b", "did:web:c.example=npm"]
    );
    assert!("did:plc:a keytrace.dev".parse::<TrustRules>().is_err());
}

#[test]
fn trust_takes_everyday_names() {
    let meant = |rule: &str| with_types_meant(&rule.parse().unwrap(), &Catalog::built_in()).to_string();
    assert_eq!(meant("did:plc:a=Mastodon,github,novel"), "did:plc:a=activitypub,github,mastodon,novel");
    assert_eq!(meant("did:plc:a=codeberg"), "did:plc:a=codeberg");
    assert_eq!(meant("did:plc:a"), "did:plc:a");
}
