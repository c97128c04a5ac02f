//! An open ubtree index: the core on this relation's buffers, with what the backend has cached.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use pgrx::pg_sys::{self, Oid};
use pgrx::{PgSqlErrorCode, pg_guard};
use rustc_hash::FxHashMap;
use ubtree_core::error::{Error, Result};
use ubtree_core::page::meta::FORMAT_VERSION;
use ubtree_core::store::Block;
use ubtree_core::tree::{Index, MappingCache};

use crate::columns::Layout;
use crate::server::buffers::{Buffers, Purpose};
use crate::server::relation::Relation;
use crate::server::report::raise;

#[derive(Clone)]
struct Cached {
    layout: Rc<Layout>,
    mappings: Rc<MappingCache>,
    known_blocks: Rc<Cell<Block>>,
}

thread_local! {
    /// Never borrowed across a call into the server, which may invalidate it. Never dropped
    /// either: a layout calls the server when it goes, which is too late at exit.
    static CACHE: &'static RefCell<FxHashMap<Oid, Cached>> = Box::leak(Box::default());
}

pub fn register_cache() {
    #[pg_guard]
    extern "C-unwind" fn invalidate(_argument: pg_sys::Datum, relation: Oid) {
        CACHE.with(|cache| match relation {
            Oid::INVALID => drop(cache.take()),
            _ => {
                let entry = cache.borrow_mut().remove(&relation);
                drop(entry);
            }
        });
    }
    // SAFETY: the callback is a static function, and ignores its argument.
    unsafe { pg_sys::CacheRegisterRelcacheCallback(Some(invalidate), pg_sys::Datum::null()) };
}

pub struct OpenIndex {
    pub relation: Relation,
    pub layout: Rc<Layout>,
    pub core: Index<Buffers>,
}

impl OpenIndex {
    #[inline]
    pub fn new(relation: Relation) -> Self {
        Self::with_purpose(relation, Purpose::Access)
    }

    pub fn with_purpose(relation: Relation, purpose: Purpose) -> Self {
        let cached = CACHE.with(|cache| cache.borrow().get(&relation.oid()).cloned());
        let Cached {
            layout,
            mappings,
            mut known_blocks,
        } = cached.unwrap_or_else(|| {
            let cached = Cached {
                layout: Rc::new(Layout::new(relation)),
                mappings: Rc::default(),
                known_blocks: Rc::default(),
            };
            let replaced =
                CACHE.with(|cache| cache.borrow_mut().insert(relation.oid(), cached.clone()));
            drop(replaced);
            cached
        });
        if matches!(purpose, Purpose::Build(_)) {
            known_blocks.set(0);
            known_blocks = Rc::default();
        }
        let core = Index::new(
            Buffers::new(relation, purpose, known_blocks),
            Rc::clone(&layout.schema),
            mappings,
        );
        Self {
            relation,
            layout,
            core,
        }
    }

    /// The one place where the core's errors become the server's.
    #[inline]
    pub fn or_raise<T>(&self, result: Result<T>) -> T {
        result.unwrap_or_else(|error| self.raise(error))
    }

    #[cold]
    fn raise(&self, error: Error) -> ! {
        let name = self.relation.name();
        match error {
            Error::Corrupt { block, reason } => raise(
                PgSqlErrorCode::ERRCODE_INDEX_CORRUPTED,
                format!("index \"{name}\" is damaged at block {block}: {reason}"),
                "Please REINDEX it.",
            ),
            Error::UnknownVersion(version) => raise(
                PgSqlErrorCode::ERRCODE_FEATURE_NOT_SUPPORTED,
                format!(
                    "index \"{name}\" has format version {version}, but this ubtree reads versions 1 to {FORMAT_VERSION}"
                ),
                "Install the release of ubtree that made it, or REINDEX it.",
            ),
            Error::EntryTooLarge { size, limit } => raise(
                PgSqlErrorCode::ERRCODE_PROGRAM_LIMIT_EXCEEDED,
                format!(
                    "index entry size {size} exceeds ubtree maximum {limit} for index \"{name}\""
                ),
                "Index a prefix or a hash of long values, or leave them out of INCLUDE.",
            ),
        }
    }
}
