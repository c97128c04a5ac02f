//! What a scan looks for, in terms of exact values: a box, and any sets of boxes.

mod boundary;
mod field_test;
mod lanes;
mod region;
mod values;
mod verdict;

use std::rc::Rc;

pub use boundary::{Boundary, Boundary as Cut};
pub(crate) use field_test::FieldTest;
pub(crate) use region::{BoxList, MappedQuery, by_set};
pub use values::{ByteBound, ByteInterval, Values};
use verdict::Outside;
pub(crate) use verdict::judge_any;
#[doc(hidden)]
pub use verdict::{AlwaysUndecided, BatchTest, Verdict, judge_each};

use crate::batch::FieldValues;
use crate::limits::Limit;
pub use crate::row_interface::RowTest;
use crate::schema::{FieldSet, Schema};

/// A box is copied into each of a set of boxes only if it has no more intervals than this.
const MOST_COPIED: Limit<usize> = Limit::new(64, 2);

/// The values that one field may have.
#[derive(Clone, Debug)]
pub struct Constraint {
    pub field: usize,
    pub values: Values,
    pub null: bool,
}

impl Constraint {
    pub(crate) fn new(field: usize, values: Values, null: bool) -> Self {
        Self {
            field,
            values,
            null,
        }
    }

    #[inline]
    pub(crate) fn holds<'a>(&self, entry: impl FieldValues<'a>) -> bool {
        let collator = || entry.schema().fields()[self.field].collator();
        let value = entry.value(self.field);
        value.map_or(self.null, |value| self.values.holds(value, collator()))
    }
}

/// At most one constraint on each field, and tests; an entry must pass them all.
#[derive(Clone, Default)]
pub struct QueryBox {
    pub(crate) constraints: Vec<Constraint>,
    pub(crate) field_tests: Vec<FieldTest>,
    pub(crate) tests: Vec<Rc<dyn BatchTest>>,
}

impl QueryBox {
    pub(crate) fn is_void(&self) -> bool {
        let is_void = |each: &Constraint| !each.null && matches!(each.values, Values::None);
        self.constraints.iter().any(is_void)
    }

    pub(crate) fn constraint(&self, field: usize) -> Option<&Constraint> {
        self.constraints.iter().find(|each| each.field == field)
    }

    fn has_no_tests(&self) -> bool {
        self.field_tests.is_empty() && self.tests.is_empty()
    }

    fn intervals(&self) -> usize {
        self.constraints.iter().map(|each| each.values.len()).sum()
    }

    fn restrict(&mut self, schema: &Schema, more: Constraint) {
        let collator = schema.fields()[more.field].collator();
        match self
            .constraints
            .iter_mut()
            .find(|each| each.field == more.field)
        {
            Some(present) => {
                present.values = present.values.intersect(&more.values, collator);
                present.null &= more.null;
            }
            None => self.constraints.push(more),
        }
    }

    pub(crate) fn intersect(mut self, schema: &Schema, other: &Self) -> Self {
        for constraint in &other.constraints {
            self.restrict(schema, constraint.clone());
        }
        self.field_tests.extend_from_slice(&other.field_tests);
        self.tests.extend_from_slice(&other.tests);
        self
    }

    /// Whether an entry meets its constraints and field tests, whatever its other tests say.
    #[inline]
    pub(crate) fn may_hold<'a>(&self, entry: impl FieldValues<'a>) -> bool {
        self.constraints.iter().all(|each| each.holds(entry))
            && self.field_tests.iter().all(|test| test.holds(entry))
    }

    /// The fields that its constraints and its tests read.
    pub(crate) fn fields(&self) -> FieldSet {
        let constrained = self.constraints.iter().map(|each| 1 << each.field);
        let constrained = constrained.chain(self.field_tests.iter().map(|test| 1 << test.field));
        constrained.fold(self.tested_fields(), |all, bit| all | bit)
    }

    pub(crate) fn tested_fields(&self) -> FieldSet {
        self.tests.iter().fold(0, |all, test| all | test.fields())
    }
}

/// The entries that lie in a common box, and in some box of each set. The default query holds
/// every entry.
///
/// Sets are never multiplied out: "outside each of n boxes" would become 2^n boxes.
#[derive(Clone, Default)]
pub struct Query {
    pub(crate) common: QueryBox,
    pub(crate) sets: Vec<Vec<QueryBox>>,
}

impl Query {
    pub fn nothing() -> Self {
        Self {
            common: QueryBox::default(),
            sets: vec![Vec::new()],
        }
    }

    /// Whether it plainly holds nothing.
    pub fn is_void(&self) -> bool {
        self.common.is_void() || self.sets.iter().any(Vec::is_empty)
    }

    /// The number of boxes.
    pub fn boxes(&self) -> usize {
        self.sets.iter().map(Vec::len).sum::<usize>().max(1)
    }

    /// Keeps only the entries in which `field` has one of these values.
    pub fn restrict(&mut self, schema: &Schema, field: usize, values: Values) {
        let constraint = Constraint::new(field, values, false);
        self.common.restrict(schema, constraint);
    }

    /// Keeps only the entries in which `field` has one of these values, or is NULL.
    pub fn restrict_or_null(&mut self, schema: &Schema, field: usize, values: Values) {
        let constraint = Constraint::new(field, values, true);
        self.common.restrict(schema, constraint);
    }

    /// Keeps only the entries that do not fail a test.
    #[doc(hidden)]
    pub fn add_test(&mut self, test: Rc<dyn BatchTest>) {
        self.common.tests.push(test);
    }

    /// Keeps only the entries that `other` holds too.
    pub fn intersect(&mut self, schema: &Schema, other: Self) {
        self.common = std::mem::take(&mut self.common).intersect(schema, &other.common);
        self.sets.extend(other.sets);
    }

    /// Keeps only the entries that `other` does not hold. That guides the walk if `other` is one
    /// box with no tests, and otherwise only filters.
    pub fn exclude(&mut self, schema: &Schema, other: Self) {
        if other.is_void() {
            return;
        }
        if !other.sets.is_empty() || !other.common.tests.is_empty() {
            return self.add_test(Rc::new(Outside(other)));
        }
        let sides = other.common.constraints.iter().map(|inside| {
            let collator = schema.fields()[inside.field].collator();
            let values = inside.values.complement(collator);
            let mut side = Self::default();
            side.common.constraints = vec![Constraint::new(inside.field, values, !inside.null)];
            side
        });
        let opposites = other.common.field_tests.iter().map(|test| Self {
            common: test.opposite(schema),
            sets: Vec::new(),
        });
        self.intersect(schema, Self::union(schema, sides.chain(opposites)));
    }

    fn holds_everything(&self) -> bool {
        self.sets.is_empty() && self.common.constraints.is_empty() && self.common.has_no_tests()
    }

    /// Gives `add` boxes that together hold the same entries: one for each in the largest set.
    /// What would multiply their number or their size becomes a test that they share.
    fn flatten(mut self, schema: &Schema, mut add: impl FnMut(QueryBox)) {
        self.sets.sort_by_key(Vec::len);
        let Some(largest) = self.sets.pop() else {
            return add(self.common);
        };
        if self.common.intervals() > MOST_COPIED.get() {
            self.sets.push(vec![std::mem::take(&mut self.common)]);
        }
        if !self.sets.is_empty() {
            let (common, sets) = (QueryBox::default(), self.sets);
            self.common.tests.push(Rc::new(Self { common, sets }));
        }
        for each in largest {
            add(each.intersect(schema, &self.common));
        }
    }

    /// The entries that any of the queries holds. Boxes that restrict the same single field, as
    /// the elements of an IN-list do, become one box.
    pub fn union(schema: &Schema, queries: impl IntoIterator<Item = Self>) -> Self {
        let mut boxes = Vec::new();
        let mut singles: Vec<Constraint> = Vec::new();
        let mut add = |mut each: QueryBox| match (each.constraints.len(), each.has_no_tests()) {
            _ if each.is_void() => {}
            (1, true) => singles.append(&mut each.constraints),
            _ => boxes.push(each),
        };
        for query in queries.into_iter().filter(|query| !query.is_void()) {
            if query.holds_everything() {
                return query;
            }
            query.flatten(schema, &mut add);
        }
        singles.sort_by_key(|constraint| constraint.field);
        for group in singles.chunk_by(|left, right| left.field == right.field) {
            let field = group[0].field;
            let sets = group.iter().map(|each| each.values.clone());
            let values = Values::union(sets, schema.fields()[field].collator());
            let null = group.iter().any(|each| each.null);
            boxes.push(QueryBox {
                constraints: vec![Constraint::new(field, values, null)],
                ..QueryBox::default()
            });
        }
        let (common, sets) = match boxes.len() {
            1 => (boxes.remove(0), Vec::new()),
            _ => (QueryBox::default(), vec![boxes]),
        };
        Self { common, sets }
    }

    /// Whether the common box, and some box of each set, pass a test.
    pub(crate) fn has_each(&self, passes: impl Fn(&QueryBox) -> bool) -> bool {
        passes(&self.common) && self.sets.iter().all(|set| set.iter().any(&passes))
    }

    /// A set that has every value of `field` in the entries that the query holds.
    pub fn possible_values(&self, schema: &Schema, field: usize) -> Values {
        let collator = schema.fields()[field].collator();
        let in_box = |each: &QueryBox| match each.bounding(schema, field) {
            Some(constraint) => constraint.values,
            None => Values::All,
        };
        let mut values = in_box(&self.common);
        for set in &self.sets {
            values = values.intersect(&Values::union(set.iter().map(in_box), collator), collator);
        }
        values
    }

    /// Inclusive limits on the codes, exact or approximate, that its entries have in `field`.
    pub(crate) fn code_limits(&self, field: usize) -> (u64, u64) {
        match self.common.constraint(field).map(|each| &each.values) {
            Some(Values::Codes(intervals)) => (intervals[0].0, intervals[intervals.len() - 1].1),
            _ => (0, u64::MAX),
        }
    }

    /// Whether an entry that it holds might have NULL in `field`.
    pub fn allows_null(&self, field: usize) -> bool {
        self.has_each(|each| {
            let mut tests = each.field_tests.iter().filter(|test| test.field == field);
            each.constraint(field).is_none_or(|c| c.null) && tests.all(FieldTest::allows_null)
        })
    }
}
