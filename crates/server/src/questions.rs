//! The ways to ask who owns an account, answered together.

use selfsame_proofs::{Account, AccountError, AccountId, BareName, Catalog, Sought};
use selfsame_store::Listing;

use crate::{Shared, directory::Tally, error::ApiError};

pub(crate) enum Question {
    /// One account, as each service that it could be on would file it.
    Accounts(Vec<Account>),
    Name(BareName),
    Id(AccountId),
}

impl From<Sought> for Question {
    fn from(sought: Sought) -> Self {
        match sought {
            Sought::Accounts(accounts) => Self::Accounts(accounts),
            Sought::Name(name) => Self::Name(name),
        }
    }
}

impl Question {
    /// Reads what a person typed. A page says when its answers only share a name, so it may leave the server open.
    pub(crate) fn typed(catalog: &Catalog, text: &str) -> Result<Self, AccountError> {
        catalog.on_any_server(text).map_or_else(|| catalog.sought(text).map(Self::from), |name| Ok(Self::Name(name)))
    }

    /// Whether its answers may be the accounts of different people.
    pub(crate) fn is_by_name(&self) -> bool {
        matches!(self, Self::Name(_))
    }
}

impl Shared {
    /// The listings for each question, newest first.
    pub(crate) async fn answers(&self, questions: &[&Question]) -> Result<Vec<Vec<Listing>>, ApiError> {
        let (mut accounts, mut names, mut ids) = (Vec::new(), Vec::new(), Vec::new());
        for question in questions {
            match question {
                Question::Accounts(group) => accounts.push(group.clone()),
                Question::Name(name) => names.push(name.clone()),
                Question::Id(id) => ids.push(id.clone()),
            }
        }
        let mut tally = Tally::new();
        let mut by_account = self.owners(&accounts, &mut tally).await?.into_iter();
        let mut by_name = self.owners_by_name(&names, &mut tally).await?.into_iter();
        let mut by_id = self.owners_by_id(&ids, &mut tally).await?.into_iter();
        let answer = |question: &&Question| match question {
            Question::Accounts(_) => by_account.next(),
            Question::Name(_) => by_name.next(),
            Question::Id(_) => by_id.next(),
        };
        Ok(questions.iter().map(answer).map(Option::unwrap_or_default).collect())
    }

    pub(crate) async fn answer(&self, question: &Question) -> Result<Vec<Listing>, ApiError> {
        Ok(self.answers(&[question]).await?.remove(0))
    }
}
