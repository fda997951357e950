//! How many slow things one client may have under way, so that it cannot hold all the places that everybody shares.

use std::{
    net::IpAddr,
    sync::{Arc, Mutex, PoisonError},
};

use http::StatusCode;

use crate::error::ApiError;

/// A client is in it once for each turn that it holds.
type Holders = Arc<Mutex<Vec<IpAddr>>>;

pub(crate) struct AtOnce {
    most: usize,
    holders: Holders,
}

/// Held until it is dropped.
pub(crate) struct Turn {
    client: IpAddr,
    holders: Holders,
}

impl AtOnce {
    pub(crate) fn new(most: usize) -> Self {
        Self { most, holders: Holders::default() }
    }

    pub(crate) fn enter(&self, client: IpAddr) -> Result<Turn, ApiError> {
        let mut holders = self.holders.lock().unwrap_or_else(PoisonError::into_inner);
        if holders.iter().filter(|holder| **holder == client).count() >= self.most {
            let message = "We are still answering an earlier request from your address; try again when that is done.";
            return Err(ApiError::new(StatusCode::TOO_MANY_REQUESTS, "RateLimitExceeded", message));
        }
        holders.push(client);
        Ok(Turn { client, holders: self.holders.clone() })
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let mut holders = self.holders.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(place) = holders.iter().position(|holder| *holder == self.client) {
            holders.swap_remove(place);
        }
    }
}

#[test]
fn a_client_waits_for_its_own_turns_and_not_for_anothers() {
    let (at_once, [busy, other]) = (AtOnce::new(1), [[192, 0, 2, 1], [192, 0, 2, 2]].map(IpAddr::from));
    let turn = at_once.enter(busy);
    assert!(turn.is_ok() && at_once.enter(busy).is_err() && at_once.enter(other).is_ok());
    drop(turn);
    assert!(at_once.enter(busy).is_ok());
}
