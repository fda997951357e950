//! Reading the list that a form brings.

use axum::extract::{Multipart, multipart::MultipartError};
use http::StatusCode;
use selfsame_lists::{Error, MAX_BYTES};
use selfsame_net::memory;
use selfsame_proofs::decode_text;

use crate::error::ApiError;

/// The list, and room for the form around it.
pub(super) const MAX_FORM: usize = MAX_BYTES + (64 << 10);

/// The form's two fields, as text.
#[derive(Default)]
pub(super) struct Upload {
    /// Present if one was chosen, even an empty one.
    file: Option<String>,
    pub typed: String,
}

impl Upload {
    pub(super) async fn read(mut form: Multipart) -> Result<Self, ApiError> {
        let mut upload = Self::default();
        while let Some(mut field) = form.next_field().await.map_err(unreadable)? {
            let mut bytes = Vec::new();
            while let Some(chunk) = field.chunk().await.map_err(unreadable)? {
                memory::hold(chunk.len()).await?;
                bytes.extend(chunk);
            }
            let is_chosen = !bytes.is_empty() || field.file_name().is_some_and(|name| !name.is_empty());
            match field.name() {
                _ if bytes.len() > MAX_BYTES => return Err(too_large()),
                Some("file") if is_chosen => upload.file = Some(decode_text(&bytes)),
                Some("names") => upload.typed = decode_text(&bytes),
                _ => {}
            }
        }
        Ok(upload)
    }

    pub(super) fn list(&self) -> Result<&str, ApiError> {
        match &self.file {
            Some(_) if !self.typed.trim().is_empty() => {
                Err(ApiError::invalid("Give a file or type a list, not both. Empty the box to use the file."))
            }
            file => Ok(file.as_ref().unwrap_or(&self.typed)),
        }
    }
}

fn unreadable(error: MultipartError) -> ApiError {
    match error.status() {
        StatusCode::PAYLOAD_TOO_LARGE => too_large(),
        _ => ApiError::invalid("The form did not arrive whole. Choose the file and send it again."),
    }
}

fn too_large() -> ApiError {
    ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, "TooLarge", Error::TooLarge.to_string())
}
