//! What every family of aggregates does, and the entries of a batch that it is given.

use super::slots::Placement;
use super::{FloatOverflow, Numbers};
use crate::batch::{Vector, flagged_rows};
use crate::processor::Processor;

/// Keeps something of one argument for every group. It sees only numbers of groups, and no keys.
///
/// Take `sum(x) GROUP BY k`, and a batch in which `(k, x)` is `(a, 1), (b, 5), (a, NULL), (a, 2)`.
/// If `a` is group 7 and `b` is the new group 9, the calls are `resize(10)` and then `add`, with the
/// values `[1, 5, 2]`, the slots `[0, 1, 0]`, and for those slots the groups `[7, 9]` and the sizes
/// `[2, 1]`. The accumulator adds up each slot, and then adds 3 to group 7 and 5 to group 9.
pub(super) trait Accumulator {
    /// Adds groups with no values yet. A size of zero forgets everything.
    fn resize(&mut self, groups: usize);

    fn add(&mut self, entries: Counted, numbers: &dyn Numbers) -> Result<(), FloatOverflow>;

    /// The bytes of memory that the groups use.
    fn footprint(&self) -> usize;

    /// About the most that one more group adds to the footprint, apart from long strings.
    fn group_size(&self) -> usize;
}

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

/// An aggregate's view of a batch. An entry counts if none of these rules it out.
#[derive(Clone, Copy)]
pub(super) struct Arguments<'a> {
    /// Rules out its NULLs.
    pub argument: Option<&'a Vector>,
    /// Rules out the entries for which it is not true.
    pub filter: Option<&'a Vector>,
    /// Unless this is empty, it rules out the entries whose flag is not set.
    pub allowed: &'a [bool],
}

impl Arguments<'_> {
    #[inline]
    fn nulls(&self) -> &[bool] {
        self.argument.map_or(&[], |argument| &argument.nulls)
    }

    #[inline]
    pub fn all_count(self) -> bool {
        self.filter.is_none() && self.nulls().is_empty() && self.allowed.is_empty()
    }

    /// Replaces `flags` by whether each entry counts. There are none if [`Self::all_count`].
    pub fn flag(self, flags: &mut Vec<bool>) {
        flags.clear();
        match self.filter {
            Some(filter) => filter.append_truths(flags),
            None => flags.resize(self.nulls().len().max(self.allowed.len()), true),
        }
        for (flag, &is_null) in flags.iter_mut().zip(self.nulls()) {
            *flag &= !is_null;
        }
        for (flag, &is_allowed) in flags.iter_mut().zip(self.allowed) {
            *flag &= is_allowed;
        }
    }
}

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

    /// Returns how many entries count in each slot. If `wants_values` is set, and there is an
    /// argument, it also returns those entries, unless there are none.
    #[inline]
    pub fn choose<'a>(
        &'a mut self,
        arguments: Arguments<'a>,
        wants_values: bool,
        all: Placement<'a>,
    ) -> (&'a [u32], Option<Counted<'a>>) {
        let source = arguments.argument.filter(|_| wants_values);
        let processor = self.processor;
        if arguments.all_count() {
            let entries = source.map(|source| Counted {
                processor,
                source,
                values: &source.values,
                display_scales: &source.display_scales,
                placement: all,
            });
            return (all.sizes, entries);
        }
        arguments.flag(&mut self.flags);
        let count = |size: u32, flag: bool| size + u32::from(flag);
        all.fold(processor, &self.flags, 0, &mut self.sizes, count);
        let Some(source) = source else {
            return (&self.sizes, None);
        };
        flagged_rows(&self.flags, &mut self.rows);
        pick(&source.values, &self.rows, &mut self.values);
        pick(&source.display_scales, &self.rows, &mut self.display_scales);
        pick(all.slots, &self.rows, &mut self.slots);
        let entries = Counted {
            processor,
            source,
            values: &self.values,
            display_scales: &self.display_scales,
            placement: Placement {
                slots: &self.slots,
                groups: all.groups,
                sizes: &self.sizes,
            },
        };
        (&self.sizes, (!self.rows.is_empty()).then_some(entries))
    }
}
