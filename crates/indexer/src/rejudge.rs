//! Fresh verdicts on the claims that a changed key or changed trust has touched.

use selfsame_store::{Error, Outdated};

use crate::{Indexer, judge::Unjudged};

const BATCH: usize = 256;

impl Indexer {
    /// Judges one batch of the claims that a changed key or changed trust has touched. Says whether there was any.
    pub async fn rejudge(&self) -> Result<bool, Error> {
        let (mut claims, step) = self.0.store.outdated(BATCH).await?;
        if claims.is_empty() && step.is_none() {
            return Ok(false);
        }
        let unjudged = |claim: &mut Outdated| Unjudged {
            owner: claim.did.clone(),
            text: std::mem::take(&mut claim.record),
            stored_at: Some(claim.stored_at),
        };
        let judged = self.judge(claims.iter_mut().map(unjudged).collect()).await?;
        let assessments = judged.into_iter().map(|judged| judged.assessment);
        self.0.store.save_assessments(claims.into_iter().zip(assessments).collect(), step).await?;
        Ok(true)
    }

    pub(crate) async fn run_rejudging(&self) {
        loop {
            let news = self.0.store.news();
            match self.rejudge().await {
                Ok(true) => continue,
                Ok(false) => {}
                Err(error) => tracing::debug!("claims cannot be judged again: {error}"),
            }
            news.await;
        }
    }
}
