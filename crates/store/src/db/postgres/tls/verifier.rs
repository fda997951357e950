//! Checking the server's certificate, as far as `sslmode` asks.

use rustls::{
    DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    client::{
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor, verify_server_name,
    },
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime},
    server::ParsedCertificate,
};

use super::legacy;

#[derive(Debug)]
pub(super) struct Verifier {
    /// With none, it encrypts without asking who is at the other end.
    pub trust: Option<Trust>,
    pub algorithms: WebPkiSupportedAlgorithms,
}

#[derive(Debug)]
pub(super) struct Trust {
    roots: RootCertStore,
    /// The operator's own roots. Only these can vouch for a certificate that the web would not take.
    own: Vec<CertificateDer<'static>>,
    name_check: NameCheck,
}

/// When the certificate has to name the host.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum NameCheck {
    Always,
    /// A version 1 certificate is seldom made with the host's name, and `psql` does not ask for it.
    UnlessVersion1,
    Never,
}

impl Trust {
    /// Anybody can get a certificate from these, so the name is always checked.
    pub(super) fn system() -> Self {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        Self { roots, own: Vec::new(), name_check: NameCheck::Always }
    }

    pub(super) fn own(own: Vec<CertificateDer<'static>>, name_check: NameCheck) -> Self {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(own.iter().cloned());
        Self { roots, own, name_check }
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Some(trust) = &self.trust else { return Ok(ServerCertVerified::assertion()) };
        let is_version_1 = legacy::is_version_1(leaf);
        let check_legacy_chain = || legacy::check_chain(leaf, intermediates, &trust.own, now);
        if is_version_1 || trust.own.contains(leaf) {
            check_legacy_chain()?;
        } else {
            let leaf = ParsedCertificate::try_from(leaf)?;
            verify_server_cert_signed_by_trust_anchor(&leaf, &trust.roots, intermediates, now, self.algorithms.all)?;
        }
        match trust.name_check {
            NameCheck::Never => {}
            NameCheck::UnlessVersion1 if is_version_1 => {}
            // The usual check does not hold a common name to its issuers' limits, and this one takes no such issuer.
            _ if !trust.own.is_empty() && legacy::has_common_name(leaf, name) => check_legacy_chain()?,
            _ if is_version_1 => return Err(rustls::CertificateError::NotValidForName.into()),
            _ => verify_server_name(&ParsedCertificate::try_from(leaf)?, name)?,
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        if !legacy::is_version_1(certificate) {
            return crypto::verify_tls12_signature(message, certificate, signed, &self.algorithms);
        }
        let key = public_key(certificate)?;
        let key = webpki::RawPublicKeyEntity::try_from(&key).map_err(|_| rustls::CertificateError::BadEncoding)?;
        let of_scheme = self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        let mut algorithms = of_scheme.flat_map(|(_, algorithms)| algorithms.iter());
        let is_good = algorithms.any(|algorithm| key.verify_signature(*algorithm, message, signed.signature()).is_ok());
        is_good.then(HandshakeSignatureValid::assertion).ok_or(rustls::CertificateError::BadSignature.into())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature_with_raw_key(message, &public_key(certificate)?, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

fn public_key<'a>(certificate: &'a CertificateDer) -> Result<SubjectPublicKeyInfoDer<'a>, Error> {
    Ok(legacy::parse(certificate)?.tbs_certificate.subject_pki.raw.into())
}
