//! TLS to PostgreSQL.

mod legacy;
mod verifier;

use std::sync::Arc;

use rustls::{
    ClientConfig,
    crypto::{self, CryptoProvider},
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    sign::{CertifiedKey, SingleCertAndKey},
};
use tokio_postgres::{Config, config::SslMode};
use tokio_postgres_rustls::MakeRustlsConnect;

use verifier::{NameCheck, Trust, Verifier};

/// `sslmode`, `sslrootcert`, `sslcert` and `sslkey`.
pub(super) struct TlsOptions {
    pub mode: Option<String>,
    pub root_file: Option<String>,
    pub certificate_file: Option<String>,
    pub key_file: Option<String>,
}

impl TlsOptions {
    /// Sets the mode in `config`, and gives the connector that goes with it. An error says what is wrong.
    pub(super) fn apply(&self, config: &mut Config) -> Result<MakeRustlsConnect, String> {
        let mode = self.mode.as_deref().unwrap_or("prefer");
        let verify = mode.starts_with("verify") || self.root_file.is_some();
        config.ssl_mode(match mode {
            "disable" => SslMode::Disable,
            "allow" | "prefer" if !verify => SslMode::Prefer,
            "allow" | "prefer" | "require" | "verify-ca" | "verify-full" => SslMode::Require,
            _ => return Err("sslmode is one of disable, prefer, require, verify-ca and verify-full".into()),
        });
        let name_check = match mode {
            "verify-full" => NameCheck::Always,
            "verify-ca" => NameCheck::Never,
            _ => NameCheck::UnlessVersion1,
        };
        let trust = match self.root_file.as_deref() {
            _ if !verify => None,
            None | Some("system") => Some(Trust::system()),
            Some(path) => Some(Trust::own(certificates(path)?, name_check)),
        };

        let provider = Arc::new(crypto::aws_lc_rs::default_provider());
        let verifier = Verifier { trust, algorithms: provider.signature_verification_algorithms };
        let tls = ClientConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()
            .map_err(|error| error.to_string())?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        Ok(MakeRustlsConnect::new(match (&self.certificate_file, &self.key_file) {
            (None, None) => tls.with_no_client_auth(),
            (Some(certificate), Some(key)) => {
                tls.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity(certificate, key, &provider)?)))
            }
            _ => return Err("a client certificate needs both sslcert and sslkey".into()),
        }))
    }
}

/// PEM is ASCII, so keeping only that undoes a byte-order mark or UTF-16.
fn read_pem(path: &str) -> Result<Vec<u8>, String> {
    let mut bytes = std::fs::read(path).map_err(|error| format!("{path}: {error}"))?;
    bytes.retain(|byte| (1..128).contains(byte));
    Ok(bytes)
}

fn certificates(path: &str) -> Result<Vec<CertificateDer<'static>>, String> {
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&read_pem(path)?).collect();
    match found {
        Ok(certificates) if certificates.is_empty() => Err(format!("{path} holds no certificate in PEM form")),
        found => found.map_err(|error| format!("{path}: {error}")),
    }
}

/// The pair is compared here, because rustls would refuse a version 1 certificate in doing so.
fn identity(certificate_file: &str, key_file: &str, provider: &CryptoProvider) -> Result<CertifiedKey, String> {
    let chain = certificates(certificate_file)?;
    let unusable = |error: &dyn std::fmt::Display| {
        format!("{key_file}: {error}; sslkey names a private key in PEM form, with no passphrase")
    };
    let key = PrivateKeyDer::from_pem_slice(&read_pem(key_file)?).map_err(|error| unusable(&error))?;
    let key = provider.key_provider.load_private_key(key).map_err(|error| unusable(&error))?;
    let certified = legacy::parse(&chain[0]).map_err(|error| format!("{certificate_file}: {error}"))?;
    if key.public_key().is_some_and(|public| *public != *certified.public_key().raw) {
        return Err(format!("{key_file} is not the key of {certificate_file}"));
    }
    Ok(CertifiedKey::new(chain, key))
}
