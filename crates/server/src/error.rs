//! Errors as `{error, message}`, and extractors that fail that way.

use std::time::Duration;

use axum::{
    Extension, Json,
    body::Bytes,
    extract::{DefaultBodyLimit, FromRequest, FromRequestParts, Path, Query, Request},
    response::{IntoResponse, Response},
};
use http::{StatusCode, header, request::Parts};
use selfsame_proofs::{AccountError, Report, decode_text, keyoxide};
use serde::{Serialize, de::DeserializeOwned};
use utoipa::ToSchema;

/// Why a request failed.
#[derive(Debug, Clone, Serialize, ToSchema)]
#[schema(as = Error)]
pub(crate) struct ApiError {
    #[serde(skip)]
    pub status: StatusCode,
    /// A name that programs can test.
    pub error: &'static str,
    /// The cause and the cure, for people.
    pub message: String,
    /// The check that failed, if one did.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub check: Option<Box<Report>>,
    #[serde(skip)]
    pub retry_after: Option<Duration>,
}

impl ApiError {
    pub(crate) fn new(status: StatusCode, error: &'static str, message: impl Into<String>) -> Self {
        Self { status, error, message: message.into(), check: None, retry_after: None }
    }

    pub(crate) fn invalid(message: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "InvalidRequest", message.to_string())
    }

    pub(crate) fn not_found(message: impl ToString) -> Self {
        Self::new(StatusCode::NOT_FOUND, "NotFound", message.to_string())
    }

    pub(crate) fn unreachable(cause: impl std::fmt::Display) -> Self {
        Self::new(
            StatusCode::BAD_GATEWAY,
            "Unreachable",
            format!("We could not tell: {cause}. Try again in a few minutes."),
        )
    }

    /// The cause goes to the log, since it may name the operator's own machines.
    pub(crate) fn internal(cause: impl std::fmt::Display) -> Self {
        tracing::error!("{cause}");
        Self::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "Unavailable",
            "This server cannot do that just now; try again in a few minutes.",
        )
    }

    pub(crate) fn panicked() -> Self {
        Self::internal("a request panicked")
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let retry_after = self.retry_after.map(|wait| [(header::RETRY_AFTER, (wait.as_secs() + 1).to_string())]);
        // The extension lets the site turn it into a page.
        (self.status, retry_after, Extension(self.clone()), Json(self)).into_response()
    }
}

impl From<selfsame_store::Error> for ApiError {
    fn from(error: selfsame_store::Error) -> Self {
        Self::internal(error)
    }
}

impl From<selfsame_signer::Error> for ApiError {
    fn from(error: selfsame_signer::Error) -> Self {
        match error {
            selfsame_signer::Error::Blocked => Self::new(StatusCode::FORBIDDEN, "Blocked", error.to_string()),
            selfsame_signer::Error::TooMany => {
                Self::new(StatusCode::TOO_MANY_REQUESTS, "RateLimitExceeded", error.to_string())
            }
            selfsame_signer::Error::NoRoom => Self::new(StatusCode::FORBIDDEN, "TooManyProofs", error.to_string()),
            selfsame_signer::Error::KeyRevoked => {
                Self::new(StatusCode::UNPROCESSABLE_ENTITY, "ProofMissing", error.to_string())
            }
            selfsame_signer::Error::CannotRevoke(_) => {
                Self::new(StatusCode::SERVICE_UNAVAILABLE, "CannotRevoke", error.to_string())
            }
            selfsame_signer::Error::Account(error) => error.into(),
            error => Self::internal(error),
        }
    }
}

impl From<selfsame_net::SyntaxError> for ApiError {
    fn from(error: selfsame_net::SyntaxError) -> Self {
        Self::invalid(error)
    }
}

impl From<selfsame_net::Error> for ApiError {
    fn from(error: selfsame_net::Error) -> Self {
        selfsame_claims::Error::from(error).into()
    }
}

impl From<selfsame_claims::Error> for ApiError {
    fn from(error: selfsame_claims::Error) -> Self {
        match error {
            selfsame_claims::Error::Input(error) => Self::invalid(error),
            selfsame_claims::Error::NoAccount(error) => Self::not_found(error),
            error => Self::unreachable(error),
        }
    }
}

impl From<selfsame_owner::Error> for ApiError {
    fn from(error: selfsame_owner::Error) -> Self {
        match error {
            selfsame_owner::Error::Net(error) if error.is_xrpc(crate::oauth::REVOKED) => {
                let message = "Your account's server no longer lets us write for you, so nothing was changed. Access was revoked, or has run out.";
                Self::new(StatusCode::UNAUTHORIZED, crate::oauth::REVOKED, message)
            }
            selfsame_owner::Error::Input(_) => Self::invalid(error),
            selfsame_owner::Error::NotFound(_) => Self::not_found(error),
            selfsame_owner::Error::Conflict => Self::new(StatusCode::CONFLICT, "Conflict", error.to_string()),
            error => Self::unreachable(error),
        }
    }
}

impl From<keyoxide::Error> for ApiError {
    fn from(error: keyoxide::Error) -> Self {
        match error {
            keyoxide::Error::Input(_) => Self::invalid(error),
            keyoxide::Error::NotFound(_) => Self::not_found(error),
            error => Self::unreachable(error),
        }
    }
}

impl From<AccountError> for ApiError {
    fn from(error: AccountError) -> Self {
        match error {
            AccountError::UnknownType(message) => Self::new(StatusCode::BAD_REQUEST, "UnknownType", message),
            AccountError::Unclear(message) => Self::invalid(message),
        }
    }
}

/// The query string.
pub(crate) struct Params<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for Params<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        Query::try_from_uri(&parts.uri)
            .map(|Query(params)| Self(params))
            .map_err(|error| ApiError::invalid(error.body_text()))
    }
}

/// A JSON body, whatever its content type and however it was saved.
pub(crate) struct Body<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Body<T> {
    type Rejection = ApiError;

    async fn from_request(mut request: Request, state: &S) -> Result<Self, ApiError> {
        DefaultBodyLimit::max(crate::MAX_BODY).apply(&mut request);
        let bytes = Bytes::from_request(request, state).await.map_err(|error| match error.status() {
            StatusCode::PAYLOAD_TOO_LARGE => ApiError::new(
                error.status(),
                "TooLarge",
                format!("A request can be at most {} KiB.", crate::MAX_BODY >> 10),
            ),
            _ => ApiError::invalid(error.body_text()),
        })?;
        let unreadable = |error| {
            ApiError::invalid(format!("The body is not the JSON that this route takes: {error}. See /openapi.json."))
        };
        selfsame_net::json::parse(&*decode_text(&bytes)).map(Self).map_err(unreadable)
    }
}

/// The one variable part of the path.
pub(crate) struct Segment(pub String);

impl<S: Send + Sync> FromRequestParts<S> for Segment {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        Path::from_request_parts(parts, state)
            .await
            .map(|Path(text)| Self(text))
            .map_err(|error| ApiError::invalid(error.body_text()))
    }
}
