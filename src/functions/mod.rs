//! SQL functions that stand beside the index.

mod zorder;

pgrx::extension_sql_file!("../../sql/zorder.sql", name = "zorder");
pgrx::extension_sql_file!("../../sql/hierarchy.sql", name = "hierarchy");
