//! SQL functions that stand beside the index.

mod access;
mod check;
mod zorder;

pgrx::extension_sql_file!("../../sql/zorder.sql", name = "zorder");
pgrx::extension_sql_file!("../../sql/hierarchy.sql", name = "hierarchy");
pgrx::extension_sql_file!("../../sql/check.sql", name = "check");
