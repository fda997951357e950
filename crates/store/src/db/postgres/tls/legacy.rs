//! The certificates that `psql` takes and the web does not: those of version 1, which OpenSSL 3.0 makes unless it is
//! given an extension; one that is its own authority; and one whose only name is its common name.

use rustls::{
    CertificateError, Error,
    pki_types::{CertificateDer, ServerName, UnixTime},
};
use x509_parser::{
    oid_registry::{OID_PKCS1_SHA1WITHRSA, OID_SHA1_WITH_RSA, OID_X509_EXT_NAME_CONSTRAINTS},
    prelude::{ASN1Time, FromDer, GeneralName, ParsedExtension, X509Certificate, X509Version},
};

const MAX_INTERMEDIATES: u32 = 4;

pub(super) fn parse<'a>(der: &'a CertificateDer) -> Result<X509Certificate<'a>, Error> {
    match X509Certificate::from_der(der) {
        Ok(([], certificate)) => Ok(certificate),
        _ => Err(CertificateError::BadEncoding.into()),
    }
}

pub(super) fn is_version_1(der: &CertificateDer) -> bool {
    parse(der).is_ok_and(|certificate| certificate.version() == X509Version::V1)
}

/// Checks that `leaf` is in date, and is one of `roots` or leads to one.
pub(super) fn check_chain(
    leaf: &CertificateDer,
    intermediates: &[CertificateDer],
    roots: &[CertificateDer],
    now: UnixTime,
) -> Result<(), Error> {
    let now = ASN1Time::from_timestamp(now.as_secs() as i64).map_err(|_| Error::FailedToGetCurrentTime)?;
    let mut current = parse(leaf)?;
    if !current.validity().is_valid_at(now) {
        let is_early = now < current.validity().not_before;
        return Err(if is_early { CertificateError::NotValidYet } else { CertificateError::Expired }.into());
    }
    if roots.contains(leaf) {
        return Ok(());
    }
    for below in 0..=MAX_INTERMEDIATES {
        let issued = |issuer: &X509Certificate| issuer.validity().is_valid_at(now) && has_signed(issuer, &current);
        // Version 1 has no way to say that it is an authority, so only the operator can.
        let may_be_root = |root: &X509Certificate| root.version() == X509Version::V1 || may_issue(root, below);
        if roots.iter().flat_map(parse).any(|root| may_be_root(&root) && issued(&root)) {
            return Ok(());
        }
        let issuer = intermediates.iter().flat_map(parse).find(|issuer| may_issue(issuer, below) && issued(issuer));
        current = issuer.ok_or(CertificateError::UnknownIssuer)?;
    }
    Err(CertificateError::UnknownIssuer.into())
}

fn has_signed(issuer: &X509Certificate, certificate: &X509Certificate) -> bool {
    issuer.subject().as_raw() == certificate.issuer().as_raw()
        && ![OID_PKCS1_SHA1WITHRSA, OID_SHA1_WITH_RSA].contains(&certificate.signature_algorithm.algorithm)
        && certificate.verify_signature(Some(issuer.public_key())).is_ok()
}

/// Whether it is an authority that may have this many more `below` it. One with limits that are not checked here is
/// refused.
fn may_issue(issuer: &X509Certificate, below: u32) -> bool {
    let allows = |extension: &x509_parser::prelude::X509Extension| match extension.parsed_extension() {
        ParsedExtension::BasicConstraints(limits) => limits.path_len_constraint.is_none_or(|most| below <= most),
        ParsedExtension::KeyUsage(usage) => usage.key_cert_sign(),
        ParsedExtension::ExtendedKeyUsage(usage) => usage.server_auth || usage.any,
        _ => !extension.critical && extension.oid != OID_X509_EXT_NAME_CONSTRAINTS,
    };
    issuer.is_ca() && issuer.extensions().iter().all(allows)
}

/// Whether its common name is `name`. That counts only if it has no alternative name of the same kind.
pub(super) fn has_common_name(der: &CertificateDer, name: &ServerName) -> bool {
    let Ok(certificate) = parse(der) else { return false };
    let Ok(alternatives) = certificate.subject_alternative_name() else { return false };
    let is_address = matches!(name, ServerName::IpAddress(_));
    let outranks = |other: &GeneralName| match other {
        GeneralName::DNSName(_) => !is_address,
        GeneralName::IPAddress(_) => is_address,
        _ => false,
    };
    let common = certificate.subject().iter_common_name().next().and_then(|common| common.as_str().ok());
    let host = name.to_str();
    let fits = |common: &str| match common.strip_prefix("*.").filter(|_| !is_address) {
        Some(parent) => host.split_once('.').is_some_and(|(_, rest)| rest.eq_ignore_ascii_case(parent)),
        None => host.eq_ignore_ascii_case(common),
    };
    !alternatives.is_some_and(|names| names.value.general_names.iter().any(outranks)) && common.is_some_and(fits)
}
