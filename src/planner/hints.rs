//! Following the scan hints of pg_hint_plan.
//!
//! Its hook makes a hinted table's paths again under other `enable_*` settings, and restores those
//! before ours runs. They can be seen only meanwhile, when the index is asked for its cost.

use rustc_hash::FxHashMap;

use super::Table;
use super::per_query::{self, PerQuery};
use crate::settings;

/// The kinds of scan that a table may have.
#[derive(Clone, Copy)]
pub struct Allowed {
    pub index_scans: bool,
    pub index_only_scans: bool,
}

impl Allowed {
    fn by_settings() -> Self {
        let server = settings::server();
        Self {
            index_scans: server.enable_indexscan,
            index_only_scans: server.enable_indexonlyscan,
        }
    }
}

thread_local! {
    /// By the address of the relation.
    static LAST_SEEN: PerQuery<FxHashMap<usize, Allowed>> = const { PerQuery::new(None) };
}

/// Call whenever one of the table's ubtree indexes is costed.
pub fn note_settings(table: Table) {
    if super::follows_another_hook() {
        let allowed = Allowed::by_settings();
        per_query::with(&LAST_SEEN, table, |seen| {
            seen.insert(table.rel.addr(), allowed)
        });
    }
}

pub fn allowed(table: Table) -> Allowed {
    if !super::follows_another_hook() {
        return Allowed::by_settings();
    }
    let seen = per_query::with(&LAST_SEEN, table, |seen| {
        seen.get(&table.rel.addr()).copied()
    });
    seen.unwrap_or_else(Allowed::by_settings)
}
