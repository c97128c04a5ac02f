//! The input of every kind of total: the entries of one batch that count towards it.

use super::slots::Placement;
use crate::batch::Vector;
use crate::processor::Processor;

/// The entries of a batch that count. There is at least one, and none is NULL.
#[derive(Clone, Copy)]
pub(super) struct Counted<'a> {
    pub processor: Processor,
    /// Says what the values stand for.
    pub source: &'a Vector,
    pub values: &'a [i64],
    pub display_scales: &'a [u8],
    pub placement: Placement<'a>,
}
