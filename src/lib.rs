//! ubtree: a UB-tree index access method for PostgreSQL.
//!
//! The tree itself is the `ubtree-core` crate. This one joins it to the server: `am` has the index
//! callbacks, `planner` and `executor` the plans that those cannot express, `columns` turns datums
//! and conditions into the core's terms, and `server` wraps what is called in the server.

mod am;
mod columns;
mod compat;
mod executor;
mod functions;
mod index;
mod planner;
mod report;
mod server;
mod settings;
mod types;

pgrx::pg_module_magic!();

#[pgrx::pg_guard]
extern "C-unwind" fn _PG_init() {
    settings::register();
    am::register_options();
    index::register_cache();
    executor::register();
    planner::register();
}
