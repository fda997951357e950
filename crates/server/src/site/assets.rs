//! The files that the pages use, built into the binary.

use std::{collections::HashMap, sync::LazyLock};

use axum::{extract::Path, response::IntoResponse};
use http::header;

use crate::error::ApiError;

static ICONS: LazyLock<HashMap<&str, &str>> =
    LazyLock::new(|| serde_json::from_str(include_str!("../../assets/icons.json")).expect("a constant file"));

/// The outline of a service's icon.
pub(crate) fn icon(kind: &str) -> Option<&'static str> {
    ICONS.get(kind).copied()
}

pub(super) async fn asset(Path(name): Path<String>) -> Result<impl IntoResponse, ApiError> {
    let (kind, bytes): (_, &[u8]) = match name.as_str() {
        "site.css" => ("text/css; charset=utf-8", include_bytes!("../../assets/site.css")),
        "site.js" => ("text/javascript; charset=utf-8", include_bytes!("../../assets/site.js")),
        "logo.svg" => ("image/svg+xml", include_bytes!("../../assets/logo.svg")),
        "preview.png" => ("image/png", include_bytes!("../../assets/preview.png")),
        _ => return Err(ApiError::not_found("There is no such file.")),
    };
    Ok((
        [
            (header::CONTENT_TYPE, kind),
            (header::CACHE_CONTROL, "public, max-age=600"),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        ],
        bytes,
    ))
}
