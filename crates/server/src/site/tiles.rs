//! Listings as the home page and the search show them.

use selfsame_store::{Listing, ProofState};

use super::{Visit, cards::clip, face::Face};
use crate::{App, directory, handles};

/// One verified account, and its owner.
pub(super) struct Tile {
    pub did: String,
    /// The owner's handle, or else their DID.
    pub name: String,
    pub kind: String,
    pub service: String,
    pub subject: String,
    pub is_proof_missing: bool,
}

/// One owner, and those of their accounts that were found.
pub(super) struct Person {
    pub did: String,
    pub name: String,
    pub face: Face,
    pub accounts: Vec<Tile>,
}

pub(super) async fn tiles(app: &App, mut listings: Vec<Listing>) -> Vec<Tile> {
    handles::renew(app, &mut listings).await;
    let tile = |listing: Listing| Tile {
        service: clip(app.catalog().display_name(&listing.kind), 40),
        subject: directory::whole_name(app, &listing),
        is_proof_missing: listing.proof == ProofState::Missing,
        name: listing.handle.unwrap_or_else(|| listing.did.clone()),
        did: listing.did,
        kind: listing.kind,
    };
    listings.into_iter().map(tile).collect()
}

/// In the order of each one's first listing.
pub(super) async fn people(app: &App, visit: &Visit, listings: Vec<Listing>) -> Vec<Person> {
    let mut people = Vec::<Person>::new();
    for tile in tiles(app, listings).await {
        if let Some(person) = people.iter_mut().find(|person| person.did == tile.did) {
            person.accounts.push(tile);
        } else {
            let face = Face::at_hand(app, visit, &tile.did).await;
            people.push(Person { did: tile.did.clone(), name: tile.name.clone(), face, accounts: vec![tile] });
        }
    }
    people
}
