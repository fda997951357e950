//! A bound on the large replies that wait for their clients to read them.
//!
//! Past it, the connections that have been at it longest are closed. Refusing new replies instead would let a few
//! clients that never read keep everybody else from getting one.

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex, PoisonError, Weak},
};

use axum::{
    body::{Body, Bytes, HttpBody, to_bytes},
    response::{IntoResponse, Response},
};
use futures::future::AbortHandle;

use crate::error::ApiError;

/// A socket's own buffer soon takes a reply of up to this size.
const SMALL: u64 = 256 << 10;
const MAX_UNSENT: usize = 32 << 20;

/// The large replies on their way out, oldest first.
#[derive(Default)]
pub(super) struct Unsent(Mutex<VecDeque<Reply>>);

struct Reply {
    /// Gone once it has been sent.
    body: Weak<Bytes>,
    connection: AbortHandle,
}

struct CountedBody(Arc<Bytes>);

impl AsRef<[u8]> for CountedBody {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Unsent {
    /// Counts a reply until it has been sent, if it is large.
    pub(super) async fn count(&self, response: Response, connection: &AbortHandle) -> Response {
        if response.body().size_hint().exact().is_none_or(|size| size <= SMALL) {
            return response;
        }
        let (head, body) = response.into_parts();
        let body = match to_bytes(body, usize::MAX).await {
            Ok(bytes) => Arc::new(bytes),
            Err(error) => return ApiError::internal(error).into_response(),
        };
        self.add(Reply { body: Arc::downgrade(&body), connection: connection.clone() });
        Response::from_parts(head, Body::from(Bytes::from_owner(CountedBody(body))))
    }

    fn add(&self, reply: Reply) {
        let size = |reply: &Reply| reply.body.upgrade().map_or(0, |body| body.len());
        let mut replies = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        replies.retain(|earlier| size(earlier) > 0);
        while replies.iter().chain([&reply]).map(size).sum::<usize>() > MAX_UNSENT
            && let Some(oldest) = replies.pop_front()
        {
            oldest.connection.abort();
        }
        replies.push_back(reply);
    }
}
