//! P-256 and SHA-256, from whichever library the features choose.

#[cfg(feature = "aws-lc")]
mod aws_lc;
#[cfg(not(feature = "aws-lc"))]
mod pure_rust;

#[cfg(feature = "aws-lc")]
pub(crate) use aws_lc::{PublicKey, sha256};
#[cfg(not(feature = "aws-lc"))]
pub(crate) use pure_rust::{PublicKey, sha256};
