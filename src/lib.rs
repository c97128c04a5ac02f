//! ubtree: a UB-tree index access method for PostgreSQL.
//!
//! The tree itself is the `ubtree-core` crate. This one joins it to the server. Each module uses
//! only those below it in this list.
//!
//! - `functions` and `am`: the SQL functions, and the index callbacks.
//! - `advisor`: which indexes to create, by the planner's costs.
//! - `planner` and `executor`: the costs, and the plans that those callbacks cannot express.
//! - `reader`: from a query to visible entries, for every kind of scan.
//! - `expressions`: SQL's expressions as programs for the core.
//! - `index` and `columns`: an open index, and datums and conditions in the core's terms.
//! - `types`, `server` and `compat`: ubpoint and ubbox, and what is called in the server.

mod advisor;
mod am;
mod columns;
mod compat;
mod executor;
mod expressions;
mod functions;
mod index;
mod planner;
mod reader;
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
