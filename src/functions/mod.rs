//! SQL functions that stand beside the index.

mod access;
mod check;
mod inspect;
mod zorder;
