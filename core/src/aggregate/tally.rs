//! What is kept of one argument for every group.

use std::cmp::Ordering;
use std::rc::Rc;

use super::counted::Counted;
use super::exact_sum::ExactSums;
use super::extremes::Extremes;
use super::float_sum::FloatSums;
use super::groups::SHORT_STRING_SIZE;
use super::slots::Placement;
use super::{ExactSum, FloatOverflow, FloatSum, Item, Measure, Numbers, Summing};
use crate::batch::{Vector, flagged_rows};
use crate::processor::Processor;
use crate::schema::Collator;

/// Room for the entries that count, when not all of a batch's do.
pub(super) struct Workspace {
    processor: Processor,
    flags: Vec<bool>,
    rows: Vec<u32>,
    values: Vec<i64>,
    display_scales: Vec<u8>,
    slots: Vec<u32>,
    sizes: Vec<u32>,
}

/// Replaces `out` by the elements at `rows`. A list that is not in use gives an empty one.
#[inline]
fn pick<T: Copy>(list: &[T], rows: &[u32], out: &mut Vec<T>) {
    out.clear();
    if !list.is_empty() {
        out.extend(rows.iter().map(|&row| list[row as usize]));
    }
}

impl Workspace {
    pub fn new(processor: Processor) -> Self {
        Self {
            processor,
            flags: Vec::new(),
            rows: Vec::new(),
            values: Vec::new(),
            display_scales: Vec::new(),
            slots: Vec::new(),
            sizes: Vec::new(),
        }
    }

    /// Flags the entries that count, and sizes the slots by them.
    fn choose(&mut self, nulls: &[bool], filter: Option<&Vector>, all: Placement) {
        match filter {
            Some(filter) => filter.truths(&mut self.flags),
            None => {
                self.flags.clear();
                self.flags.resize(nulls.len(), true);
            }
        }
        for (flag, &is_null) in self.flags.iter_mut().zip(nulls) {
            *flag &= !is_null;
        }
        let count = |size: u32, flag: bool| size + u32::from(flag);
        all.fold(self.processor, &self.flags, 0, &mut self.sizes, count);
    }

    fn copy_chosen(&mut self, argument: &Vector, all: Placement) {
        flagged_rows(&self.flags, &mut self.rows);
        pick(&argument.values, &self.rows, &mut self.values);
        pick(
            &argument.display_scales,
            &self.rows,
            &mut self.display_scales,
        );
        pick(all.slots, &self.rows, &mut self.slots);
    }
}

pub struct Tally {
    measure: Measure,
    counts: Vec<u64>,
    exact: Option<ExactSums>,
    floats: Option<FloatSums>,
    least: Option<Extremes>,
    greatest: Option<Extremes>,
}

impl Tally {
    pub(super) fn new(measure: Measure, order: Rc<dyn Collator>) -> Self {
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
            measure,
        }
    }

    pub(super) fn measure(&self) -> &Measure {
        &self.measure
    }

    fn extremes(&mut self) -> impl Iterator<Item = &mut Extremes> {
        self.least.iter_mut().chain(&mut self.greatest)
    }

    #[inline]
    pub(super) fn grow(&mut self, groups: usize) {
        if self.counts.len() == groups {
            return;
        }
        self.counts.resize(groups, 0);
        self.exact.iter_mut().for_each(|sums| sums.resize(groups));
        self.floats.iter_mut().for_each(|sums| sums.resize(groups));
        self.extremes().for_each(|each| each.resize(groups));
    }

    pub(super) fn clear(&mut self) {
        self.grow(0);
    }

    #[inline]
    pub(super) fn add(
        &mut self,
        argument: Option<&Vector>,
        filter: Option<&Vector>,
        all: Placement,
        numbers: &dyn Numbers,
        space: &mut Workspace,
    ) -> Result<(), FloatOverflow> {
        let nulls = argument.map_or(&[][..], |argument| &argument.nulls);
        let measure = &self.measure;
        let source =
            argument.filter(|_| measure.sum.is_some() || measure.least || measure.greatest);
        let is_partial = filter.is_some() || !nulls.is_empty();
        let mut placement = all;
        if is_partial {
            space.choose(nulls, filter, all);
            if let Some(source) = source {
                space.copy_chosen(source, all);
            }
            (placement.slots, placement.sizes) = (&space.slots, &space.sizes);
        }
        if let Some(source) = source {
            let (values, display_scales) = match is_partial {
                true => (&space.values, &space.display_scales),
                false => (&source.values, &source.display_scales),
            };
            if values.is_empty() {
                return Ok(());
            }
            let entries = Counted {
                processor: space.processor,
                source,
                values,
                display_scales,
                placement,
            };
            if let Some(sums) = &mut self.exact {
                sums.add(entries, numbers);
            }
            if let Some(sums) = &mut self.floats {
                sums.add(entries)?;
            }
            for extremes in self.least.iter_mut().chain(&mut self.greatest) {
                extremes.add(entries, numbers);
            }
        }
        let counts = &mut self.counts[..];
        for (&group, &size) in placement.groups.iter().zip(placement.sizes) {
            counts[group as usize] += u64::from(size);
        }
        Ok(())
    }

    pub(super) fn footprint(&self) -> usize {
        let extremes = self.least.iter().chain(&self.greatest);
        size_of_val(&self.counts[..])
            + self.exact.as_ref().map_or(0, ExactSums::footprint)
            + self.floats.as_ref().map_or(0, FloatSums::footprint)
            + extremes.map(Extremes::footprint).sum::<usize>()
    }

    pub(super) fn group_size(&self) -> usize {
        let sum = match self.measure.sum {
            None => 0,
            Some(Summing::Exact) => size_of::<ExactSum>(),
            Some(Summing::ExactWithSquares) => 2 * size_of::<ExactSum>(),
            Some(_) => size_of::<FloatSum>(),
        };
        let extremes = self.least.iter().chain(&self.greatest).count();
        size_of::<u64>() + sum + extremes * (size_of::<Vec<u8>>() + SHORT_STRING_SIZE)
    }

    pub fn count(&self, group: usize) -> u64 {
        self.counts[group]
    }

    /// This and the following panic if the measure did not ask for them.
    pub fn exact_sum(&self, group: usize) -> &ExactSum {
        &self.exact.as_ref().expect("it was asked for").sums[group]
    }

    pub fn sum_of_squares(&self, group: usize) -> &ExactSum {
        &self.exact.as_ref().expect("it was asked for").squares[group]
    }

    pub fn float_sum(&self, group: usize) -> FloatSum {
        self.floats.as_ref().expect("it was asked for").sums[group]
    }

    pub fn least(&self, group: usize) -> Item<'_> {
        self.least.as_ref().expect("it was asked for").get(group)
    }

    pub fn greatest(&self, group: usize) -> Item<'_> {
        self.greatest.as_ref().expect("it was asked for").get(group)
    }
}
