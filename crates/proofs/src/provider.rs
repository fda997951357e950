//! Who runs the server that a proof is on. Allowances, health and pauses are theirs.

use std::collections::HashMap;

use selfsame_net::registrable_domain;
use url::Url;

use crate::{Catalog, Checker, Recipe, input::Spelling, recipe::default_rate, template::host_of};

/// A service that one company runs, or else a registrable domain.
#[doc(hidden)]
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Provider {
    /// The service's type, or the domain.
    pub name: String,
    pub is_service: bool,
    /// How many requests an hour it allows.
    pub per_hour: u32,
    /// The same, for requests that it answers with "not modified".
    pub unchanged_per_hour: u32,
}

/// The type of the service that runs each host which a recipe names.
pub(crate) fn service_hosts(catalog: &Catalog) -> HashMap<String, String> {
    let mut hosts = HashMap::new();
    for recipe in catalog.iter().filter(|recipe| recipe.has_one_operator()) {
        let named = recipe.places().into_iter().filter_map(fixed_host);
        hosts.extend(named.map(|host| (host.to_owned(), recipe.kind.clone())));
    }
    hosts
}

/// The host in a URL's template, if no value goes into it.
pub(crate) fn fixed_host(template: &str) -> Option<&str> {
    template.strip_prefix("https://")?.split('/').next().filter(|host| !host.contains('{'))
}

/// The host in a proof's address, such as `pgp:https://host/file`, `acct:name@host` or `dns:host`.
#[doc(hidden)]
pub fn host_of_proof(claim_uri: &str) -> Option<String> {
    let text = Spelling::all(claim_uri).into_iter().next()?.text;
    let host = match text.find("https://") {
        Some(start) => &text[start..],
        None => text.rsplit([':', '@']).next()?.trim_start_matches('/'),
    };
    host_of(host).filter(|host| host.contains(['.', ':']))
}

#[doc(hidden)]
impl Checker {
    /// Whose allowance a check of this proof draws on first. One with no host goes by its type.
    pub fn provider_of(&self, recipe: &Recipe, claim_uri: &str) -> Provider {
        if recipe.has_one_operator() {
            return self.service(recipe);
        }
        let found = self.catalog().best(claim_uri, Some(recipe), Recipe::recognise);
        if let Some(name) = found.first().and_then(|found| found.form?.provider.as_ref()) {
            return self.provider_named(recipe, name);
        }
        match host_of_proof(claim_uri).and_then(|host| format!("https://{host}").parse().ok()) {
            Some(url) => self.provider_at(Some(recipe), &url),
            None => self.provider_named(recipe, &recipe.kind),
        }
    }

    /// The provider of this name, as checks by `recipe` see it.
    pub fn provider_named(&self, recipe: &Recipe, name: &str) -> Provider {
        match self.catalog().get(name).filter(|service| service.has_one_operator()) {
            Some(service) => self.service(service),
            None => self.allowed(recipe, name.into(), false),
        }
    }

    /// Whose allowance a request draws on. A service's own host is the service's, whichever recipe leads there.
    pub(crate) fn provider_at(&self, recipe: Option<&Recipe>, url: &Url) -> Provider {
        let by_host = || self.catalog().get(self.service_hosts.get(url.host_str()?.trim_end_matches('.'))?);
        if let Some(service) = recipe.filter(|recipe| recipe.has_one_operator()).or_else(by_host) {
            return self.service(service);
        }
        let mut name = registrable_domain(url);
        // A host called `github` is not that service.
        if !name.contains(['.', ':']) {
            name.push('.');
        }
        match recipe {
            Some(recipe) => self.allowed(recipe, name, false),
            None => Provider { name, is_service: false, per_hour: default_rate(), unchanged_per_hour: default_rate() },
        }
    }

    fn service(&self, recipe: &Recipe) -> Provider {
        let recipe = recipe.provider.as_ref().and_then(|kind| self.catalog().get(kind)).unwrap_or(recipe);
        self.allowed(recipe, recipe.kind.clone(), true)
    }

    fn allowed(&self, recipe: &Recipe, name: String, is_service: bool) -> Provider {
        let per_hour = self.checks_per_hour(recipe);
        let given = recipe.settings.iter().filter(|(name, _)| self.settings.0.contains_key(*name));
        let unchanged_per_hour = given.filter_map(|(_, setting)| setting.unchanged_per_hour).fold(per_hour, u32::max);
        Provider { name, is_service, per_hour, unchanged_per_hour }
    }

    /// The setting, not given here, that would raise this provider's allowance.
    pub fn would_raise(&self, provider: &Provider) -> Option<&str> {
        let settings = &self.catalog().get(&provider.name)?.settings;
        let mut raising = settings.iter().filter(|(_, setting)| setting.checks_per_hour > Some(provider.per_hour));
        raising.next().map(|(name, _)| name.as_str())
    }
}

#[test]
fn a_proof_belongs_to_its_service_or_else_to_its_domain() {
    let net = selfsame_net::Net::new(Default::default()).unwrap();
    let checker = Checker::new(net, Catalog::built_in().into(), Default::default());
    for (kind, claim_uri, name, per_hour) in [
        ("github", "https://gist.github.com/a/abc", "github", 60),
        ("pgp", "pgp:https://gist.github.com/a/abc", "github", 60),
        ("ssh", "ssh:https://API.github.com./zen", "github", 60),
        ("npmorg", "https://www.npmjs.com/package/@a/b", "npm", 3000),
        ("reddit", "https://www.reddit.com/comments/abc", "reddit", 240),
        ("itchio", "https://alice.itch.io", "itchio", 600),
        ("dns", "dns:a.b.Example.co.uk", "example.co.uk", 36_000),
        ("activitypub", "acct:alice@social.example.org", "example.org", 3000),
        ("activitypub", "https://example.org:8443/@alice@else.example", "example.org", 3000),
        ("pgp", "pgp:alice@mail.example.org", "example.org", 1800),
        ("pgp", "openpgp4fpr:0123456789abcdef0123456789abcdef01234567", "openpgp.org", 1800),
        ("ssh", "ssh:https://github:8443/key", "github.", 1800),
        ("dns", "", "dns", 36_000),
    ] {
        let provider = checker.provider_of(checker.catalog().get(kind).unwrap(), claim_uri);
        assert_eq!((provider.name.as_str(), provider.per_hour), (name, per_hour), "{claim_uri}");
    }
}
