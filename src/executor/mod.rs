//! The executor's nodes for the extension's own plans.
//!
//! A plan's `custom_private` is a frozen description. Its `custom_exprs` are three lists: the
//! arguments, the clauses that the index tests, and what is sorted by.

mod count;
mod explain;
mod node;
mod rows;
mod scan;

use std::ffi::CStr;

pub use count::methods as count_methods;
use pgrx::pg_sys::{self, Oid};
pub use scan::methods as scan_methods;
use serde::{Deserialize, Serialize};

use crate::columns::Layout;
use crate::columns::conditions::{Condition, Nearness};

pub const SCAN_NAME: &CStr = c"UbtreeScan";
pub const COUNT_NAME: &CStr = c"UbtreeCount";

/// A table of callbacks.
pub struct Methods<T>(pub T);

// SAFETY: the pointers in such a table are to static strings and functions.
unsafe impl<T> Sync for Methods<T> {}

/// Lets parallel workers find the nodes by name.
pub fn register() {
    for methods in [scan_methods(), count_methods()] {
        // SAFETY: the table is static.
        unsafe { pg_sys::RegisterCustomScanMethods(methods) };
    }
}

/// What to look for in one index.
#[derive(Serialize, Deserialize)]
pub struct Search {
    pub table: Oid,
    pub index: Oid,
    pub condition: Condition,
    /// How many of the plan's arguments are the condition's.
    pub arguments: usize,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Sorting {
    Column {
        column: usize,
        descending: bool,
        nulls_first: bool,
    },
    /// The origin is the plan's last argument.
    Nearest(Nearness),
}

impl Sorting {
    pub fn dimensions(&self, layout: &Layout) -> Vec<usize> {
        let columns = match self {
            Self::Column { column, .. } => std::slice::from_ref(column),
            Self::Nearest(nearness) => nearness.columns(),
        };
        columns
            .iter()
            .flat_map(|&column| layout.columns[column].fields.clone())
            .collect()
    }
}

/// A column of the index, and its place in a row of the table.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Output {
    pub column: usize,
    pub slot: usize,
}

#[derive(Serialize, Deserialize)]
pub struct ScanMethod {
    pub sorting: Option<Sorting>,
    /// The columns that the query needs, if the scan is index-only.
    pub outputs: Option<Vec<Output>>,
    /// How many entries a LIMIT will probably take, or zero.
    pub expected_rows: usize,
}
