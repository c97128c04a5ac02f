//! ubtree: a UB-tree index access method for PostgreSQL.

mod functions;
mod report;
pub mod types;

pgrx::pg_module_magic!();
