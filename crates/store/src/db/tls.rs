//! `sslmode` and `sslrootcert` in a PostgreSQL URL, with the meanings that they have for `psql`.

use std::sync::Arc;

use rustls::{
    ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
    client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, ServerName, UnixTime, pem::PemObject},
};
use tokio_postgres::{Config, config::SslMode};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::Error;

/// The certificate is checked, with its host name, under `verify-ca` or `verify-full` or if `sslrootcert` is given.
pub(super) fn configure(url: &str) -> Result<(Config, MakeRustlsConnect), Error> {
    let unusable = |why: String| Error::Address(format!("the database URL cannot be used: {why}"));
    let (base, query) = url.split_once('?').unwrap_or((url, ""));
    let (ours, others): (Vec<_>, Vec<_>) = query
        .split('&')
        .filter(|pair| !pair.is_empty())
        .partition(|pair| pair.starts_with("sslmode=") || pair.starts_with("sslrootcert="));
    let option = |name: &str| {
        url::form_urlencoded::parse(ours.join("&").as_bytes())
            .find(|(key, _)| key == name)
            .map(|(_, value)| value.into_owned())
    };
    let config = format!("{base}?{}", others.join("&")).parse::<Config>();
    let mut config = config.map_err(|error| unusable(Error::from(error).to_string()))?;
    let (mode, root) = (option("sslmode").unwrap_or("prefer".into()), option("sslrootcert"));
    let verify = mode.starts_with("verify") || root.is_some();
    config.ssl_mode(match mode.as_str() {
        "disable" => SslMode::Disable,
        "allow" | "prefer" if !verify => SslMode::Prefer,
        "allow" | "prefer" | "require" | "verify-ca" | "verify-full" => SslMode::Require,
        _ => return Err(unusable("sslmode is one of disable, prefer, require, verify-ca and verify-full".into())),
    });

    let provider = Arc::new(crypto::aws_lc_rs::default_provider());
    let tls = ClientConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()
        .map_err(|error| unusable(error.to_string()))?;
    let tls = if verify {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(match root.filter(|path| path != "system") {
            Some(path) => CertificateDer::pem_file_iter(&path)
                .and_then(Iterator::collect)
                .map_err(|error| unusable(format!("{path}: {error}")))?,
            None => rustls_native_certs::load_native_certs().certs,
        });
        tls.with_root_certificates(roots)
    } else {
        tls.dangerous()
            .with_custom_certificate_verifier(Arc::new(AnyCertificate(provider.signature_verification_algorithms)))
    };
    Ok((config, MakeRustlsConnect::new(tls.with_no_client_auth())))
}

/// Encrypts, without asking who is at the other end.
#[derive(Debug)]
struct AnyCertificate(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for AnyCertificate {
    fn verify_server_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(message, certificate, signed, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls13_signature(message, certificate, signed, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
