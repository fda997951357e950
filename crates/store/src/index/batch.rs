//! Writing the index: one writer at a time, and a batch of events at a time.

use std::{
    collections::HashMap,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use selfsame_net::Did;

use super::{load::load, rows::ACCOUNT, spans, write::Writes};
use crate::{
    db::{Access, Bulk, Tx, params},
    error::Error,
    model::{
        account::Account,
        block::Blocks,
        event::Event,
        head::{Head, next},
    },
    reduce::{Context, Holdings, Needs, reduce},
    store::{Local, Store},
};

/// A batch is reduced in parts that load about this many rows, to bound its memory.
const ROWS_AT_ONCE: usize = 5000;

/// A transaction that holds the index's lock. Its writes are seen in the order in which the lock was had.
pub struct Index<'t, 'c> {
    pub tx: &'t mut Tx<'c>,
    pub(crate) head: Head,
    pub(crate) local: &'t Local,
}

/// What a batch came to.
#[derive(Default)]
pub(crate) struct Applied {
    pub read_is_void: bool,
    pub listed: usize,
    pub unlisted: usize,
}

/// One account's part of a batch.
struct Entry<'a> {
    held: Holdings,
    needs: Needs<'a>,
    events: Vec<Event<'a>>,
}

impl Store {
    /// Runs `work` as one transaction, with the index to itself. It may be run again.
    pub(crate) async fn write_index<T: Send + 'static>(
        &self,
        work: impl Fn(&mut Index) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let _turn = self.local.index_turn.lock().await;
        let local = self.local.clone();
        let is_unbroken = self.local.is_log_unbroken.swap(false, Relaxed);
        let written = self.run(Access::Index, move |tx| {
            let before: Head = tx.only("UPDATE index_head SET id = id WHERE id = 1 RETURNING *", params![])?;
            let mut index = Index { tx, head: before.clone(), local: &local };
            let value = work(&mut index)?;
            let has_logged = index.head.last_change != before.last_change;
            if has_logged {
                spans::extend(index.tx, &mut index.head, before.last_change + 1, is_unbroken)?;
            }
            if index.head != before {
                save_head(index.tx, &index.head)?;
            }
            Ok((value, has_logged, index.head.last_change))
        });
        let (value, has_logged, log_end) = written.await?;
        self.local.is_log_unbroken.store(is_unbroken || has_logged, Relaxed);
        self.note_log_end(log_end);
        Ok(value)
    }

    /// The same, for work that nobody is waiting for, and that accounts can cause a lot of.
    #[doc(hidden)]
    pub async fn write_index_later<T: Send + 'static>(
        &self,
        work: impl Fn(&mut Index) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let _turn = self.local.background_turn.lock().await;
        self.write_index(work).await
    }
}

impl Index<'_, '_> {
    /// Reduces the events and stores the result. Those of one account keep their order.
    pub(crate) fn apply<'a>(
        &mut self,
        events: impl IntoIterator<Item = (&'a Did, Event<'a>)>,
    ) -> Result<Applied, Error> {
        let blocks = blocks_at(self.tx, self.local, self.head.blocks_version)?;
        let by_account = group(events);
        let known = self.tx.one_of_each(&Bulk::of(ACCOUNT, by_account.iter().map(|(did, _)| did)))?;

        let mut applied = Applied::default();
        let mut part = Vec::new();
        let mut rows = 0;
        for ((did, events), known) in by_account.into_iter().zip(known) {
            let held = match known {
                Some(account) => Holdings::new(account, false),
                None => Holdings::new(Account::new(next(&mut self.head.last_repo), did.clone()), true),
            };
            let needs = Needs::of(&held.account, &events);
            rows += if held.is_new { 0 } else { needs.count(&held.account) };
            part.push(Entry { held, needs, events });
            if rows >= ROWS_AT_ONCE {
                self.apply_part(std::mem::take(&mut part), &blocks, &mut applied)?;
                rows = 0;
            }
        }
        self.apply_part(part, &blocks, &mut applied)?;
        Ok(applied)
    }

    fn apply_part(&mut self, mut part: Vec<Entry>, blocks: &Blocks, applied: &mut Applied) -> Result<(), Error> {
        load(self.tx, part.iter_mut().map(|entry| (&mut entry.held, &entry.needs)))?;
        let context = Context { now: self.tx.now(), blocks };
        let mut writes = Writes::new(context.now);
        for Entry { held, events, .. } in &part {
            let after = reduce(held, events, &context, &mut self.head);
            applied.read_is_void |= after.effects.read_is_void;
            applied.unlisted += after.effects.removals.len();
            applied.listed += after.held.listed() + after.effects.removals.len() - held.listed();
            writes.add(held, after);
        }
        writes.store(self.tx)
    }
}

/// The blocks, which are loaded again only when their version has changed.
pub(crate) fn blocks_at(tx: &mut Tx, local: &Local, version: i64) -> Result<Arc<Blocks>, Error> {
    let cached = local.blocks.borrow().clone();
    if cached.version == version {
        return Ok(cached);
    }
    let blocks = Arc::new(Blocks::new(version, tx.all("SELECT target FROM blocks ORDER BY target", params![])?));
    local.blocks.send_replace(blocks.clone());
    Ok(blocks)
}

fn group<'a>(events: impl IntoIterator<Item = (&'a Did, Event<'a>)>) -> Vec<(&'a Did, Vec<Event<'a>>)> {
    let mut places = HashMap::new();
    let mut groups = Vec::<(&Did, Vec<Event>)>::new();
    for (did, event) in events {
        let place = *places.entry(did).or_insert(groups.len());
        match groups.get_mut(place) {
            Some((_, events)) => events.push(event),
            None => groups.push((did, vec![event])),
        }
    }
    groups
}

fn save_head(tx: &mut Tx, head: &Head) -> Result<(), Error> {
    let sql = "UPDATE index_head SET last_repo = ?1, last_claim = ?2, last_opinion = ?3, last_change = ?4,
        trimmed_to = ?5, span_at = ?6, verified = ?7, shared_bytes = ?8, blocks_version = ?9 WHERE id = 1";
    let values = params![
        head.last_repo,
        head.last_claim,
        head.last_opinion,
        head.last_change,
        head.trimmed_to,
        head.span_at,
        head.verified,
        head.shared_bytes,
        head.blocks_version,
    ];
    tx.execute(sql, values).map(drop)
}
