//! SQL functions that stand beside the index.

mod access;
mod check;
mod inspect;
mod zorder;

pgrx::extension_sql_file!("../../sql/zorder.sql", name = "zorder");
pgrx::extension_sql_file!("../../sql/hierarchy.sql", name = "hierarchy");
pgrx::extension_sql_file!("../../sql/check.sql", name = "check");
pgrx::extension_sql_file!("../../sql/inspect.sql", name = "inspect");
