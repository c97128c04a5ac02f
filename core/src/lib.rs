//! The UB-tree, free of any database.

pub mod distance;
pub mod shape;
pub mod zorder;
