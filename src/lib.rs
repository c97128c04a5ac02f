//! ubtree: a UB-tree index access method for PostgreSQL.

pgrx::pg_module_magic!();
