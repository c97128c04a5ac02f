//! What is kept of one argument for every group: its count, and an accumulator of each family.

use std::cmp::Ordering;
use std::rc::Rc;

use super::accumulator::{Accumulator, Arguments, Workspace};
use super::exact_sum::ExactSums;
use super::extremes::Extremes;
use super::float_sum::FloatSums;
use super::ordered::OrderedValues;
use super::slots::Placement;
use super::{ExactSum, FloatOverflow, FloatSum, Item, Measure, Numbers, Summing};
use crate::schema::Collator;

pub struct Tally {
    measure: Measure,
    counts: Vec<u64>,
    exact: Option<ExactSums>,
    floats: Option<FloatSums>,
    least: Option<Extremes>,
    greatest: Option<Extremes>,
    pub(super) ordered: Option<OrderedValues>,
}

impl Tally {
    pub(super) fn new(measure: Measure, order: Rc<dyn Collator>, keeps_values: bool) -> Self {
        let extremes = |is_wanted: bool, side| is_wanted.then(|| Extremes::new(side, &order));
        let (exact, floats) = match measure.sum {
            None => (None, None),
            Some(Summing::Exact) => (Some(ExactSums::new(false)), None),
            Some(Summing::ExactWithSquares) => (Some(ExactSums::new(true)), None),
            Some(summing) => (None, Some(FloatSums::new(summing))),
        };
        Self {
            counts: Vec::new(),
            exact,
            floats,
            least: extremes(measure.least, Ordering::Less),
            greatest: extremes(measure.greatest, Ordering::Greater),
            ordered: keeps_values.then(|| OrderedValues::new(Rc::clone(&order))),
            measure,
        }
    }

    pub(super) fn measure(&self) -> &Measure {
        &self.measure
    }

    #[inline(always)]
    fn accumulators(&self) -> impl Iterator<Item = &dyn Accumulator> {
        let all: [Option<&dyn Accumulator>; _] = [
            self.exact.as_ref().map(|each| each as _),
            self.floats.as_ref().map(|each| each as _),
            self.least.as_ref().map(|each| each as _),
            self.greatest.as_ref().map(|each| each as _),
            self.ordered.as_ref().map(|each| each as _),
        ];
        all.into_iter().flatten()
    }

    #[inline(always)]
    fn accumulators_mut(&mut self) -> impl Iterator<Item = &mut dyn Accumulator> {
        let all: [Option<&mut dyn Accumulator>; _] = [
            self.exact.as_mut().map(|each| each as _),
            self.floats.as_mut().map(|each| each as _),
            self.least.as_mut().map(|each| each as _),
            self.greatest.as_mut().map(|each| each as _),
            self.ordered.as_mut().map(|each| each as _),
        ];
        all.into_iter().flatten()
    }

    #[inline]
    pub(super) fn resize(&mut self, groups: usize) {
        if self.counts.len() != groups {
            self.counts.resize(groups, 0);
            self.accumulators_mut().for_each(|each| each.resize(groups));
        }
    }

    #[inline]
    pub(super) fn add(
        &mut self,
        arguments: Arguments,
        placement: Placement,
        numbers: &dyn Numbers,
        space: &mut Workspace,
    ) -> Result<(), FloatOverflow> {
        let wants_values = self.accumulators().next().is_some();
        let (sizes, entries) = space.choose(arguments, wants_values, placement);
        if let Some(entries) = entries {
            (self.accumulators_mut()).try_for_each(|each| each.add(entries, numbers))?;
        }
        let counts = &mut self.counts[..];
        for (&group, &size) in placement.groups.iter().zip(sizes) {
            counts[group as usize] += u64::from(size);
        }
        Ok(())
    }

    #[inline]
    pub(super) fn footprint(&self) -> usize {
        let families = self.accumulators().map(|each| each.footprint());
        size_of_val(&self.counts[..]) + families.sum::<usize>()
    }

    pub(super) fn group_size(&self) -> usize {
        let families = self.accumulators().map(|each| each.group_size());
        size_of::<u64>() + families.sum::<usize>()
    }

    #[inline]
    pub fn count(&self, group: usize) -> u64 {
        self.counts[group]
    }

    /// This and the following panic if the measure did not ask for them.
    #[inline]
    pub fn exact_sum(&self, group: usize) -> &ExactSum {
        &self.exact.as_ref().expect("it was asked for").sums[group]
    }

    pub fn sum_of_squares(&self, group: usize) -> &ExactSum {
        &self.exact.as_ref().expect("it was asked for").squares[group]
    }

    pub fn float_sum(&self, group: usize) -> FloatSum {
        self.floats.as_ref().expect("it was asked for").sums[group]
    }

    #[inline]
    pub fn least(&self, group: usize) -> Item<'_> {
        self.least.as_ref().expect("it was asked for").get(group)
    }

    #[inline]
    pub fn greatest(&self, group: usize) -> Item<'_> {
        self.greatest.as_ref().expect("it was asked for").get(group)
    }
}
