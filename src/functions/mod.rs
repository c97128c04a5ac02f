//! SQL functions that stand beside the index.

mod access;
mod advise;
mod check;
mod inspect;
mod text;
mod zorder;
