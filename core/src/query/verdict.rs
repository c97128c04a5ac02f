//! Conditions that intervals cannot express, tested a batch at a time.

use super::{Query, QueryBox};
use crate::batch::{Batch, BatchRow};
use crate::schema::FieldSet;

/// What a test says of an entry. AND takes the least of two verdicts, and OR the greatest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Fails,
    /// The real operator might raise an error on the entry. A test also sees entries of dead and
    /// hidden rows, so it must not. The scan returns the entry instead, in a batch that says
    /// [`Batch::needs_recheck`], and the host decides once it knows that the row is visible.
    Undecided,
    Passes,
}

impl From<bool> for Verdict {
    #[inline]
    fn from(passes: bool) -> Self {
        if passes { Self::Passes } else { Self::Fails }
    }
}

/// A test of the entries that passed a box's intervals. It runs while their leaf is locked.
pub trait BatchTest {
    /// The fields that it reads.
    fn fields(&self) -> FieldSet;

    /// Lowers each entry's verdict to its own, and need not look at entries that already fail. The
    /// batch has the test's fields, with decimals as bytes.
    fn judge(&self, batch: &Batch, verdicts: &mut [Verdict]);
}

/// [`BatchTest::judge`] for a test that looks at one entry at a time.
#[inline(always)]
pub fn judge_each<'a, V: Into<Verdict>>(
    batch: &'a Batch,
    verdicts: &mut [Verdict],
    mut judge: impl FnMut(BatchRow<'a>) -> V,
) {
    for (row, verdict) in verdicts.iter_mut().enumerate() {
        if *verdict != Verdict::Fails {
            *verdict = judge(BatchRow { batch, row }).into().min(*verdict);
        }
    }
}

/// The test that leaves every entry to the host.
pub struct AlwaysUndecided;

impl BatchTest for AlwaysUndecided {
    fn fields(&self) -> FieldSet {
        0
    }

    fn judge(&self, batch: &Batch, verdicts: &mut [Verdict]) {
        judge_each(batch, verdicts, |_| Verdict::Undecided);
    }
}

impl QueryBox {
    /// Applies its tests, but not its constraints.
    pub(crate) fn run_tests(&self, batch: &Batch, verdicts: &mut [Verdict]) {
        for test in &self.tests {
            test.judge(batch, verdicts);
        }
    }

    fn judge(&self, batch: &Batch, verdicts: &mut [Verdict]) {
        for constraint in &self.constraints {
            judge_each(batch, verdicts, |entry| constraint.holds(entry));
        }
        for test in &self.field_tests {
            judge_each(batch, verdicts, |entry| test.holds(entry));
        }
        self.run_tests(batch, verdicts);
    }
}

/// Fails the entries that lie in none of the boxes. Each box sees only those that no earlier took.
pub(crate) fn judge_any<'a>(
    boxes: impl Iterator<Item = &'a QueryBox>,
    batch: &Batch,
    verdicts: &mut [Verdict],
) {
    let (mut open, mut trial) = (verdicts.to_vec(), Vec::new());
    verdicts.fill(Verdict::Fails);
    for query_box in boxes {
        if open.iter().all(|&verdict| verdict == Verdict::Fails) {
            return;
        }
        trial.clone_from(&open);
        query_box.judge(batch, &mut trial);
        for ((verdict, open), &found) in verdicts.iter_mut().zip(&mut open).zip(&trial) {
            if found != Verdict::Fails {
                (*verdict, *open) = (found, Verdict::Fails);
            }
        }
    }
}

/// A whole query as a test, which only filters and does not guide the walk.
impl BatchTest for Query {
    fn fields(&self) -> FieldSet {
        let boxes = self.sets.iter().flatten();
        boxes.fold(self.common.fields(), |all, each| all | each.fields())
    }

    fn judge(&self, batch: &Batch, verdicts: &mut [Verdict]) {
        self.common.judge(batch, verdicts);
        for set in &self.sets {
            judge_any(set.iter(), batch, verdicts);
        }
    }
}

/// The entries that a query does not hold.
pub(super) struct Outside(pub Query);

impl BatchTest for Outside {
    fn fields(&self) -> FieldSet {
        self.0.fields()
    }

    fn judge(&self, batch: &Batch, verdicts: &mut [Verdict]) {
        let open = |&verdict: &Verdict| Verdict::from(verdict != Verdict::Fails);
        let mut inside: Vec<_> = verdicts.iter().map(open).collect();
        self.0.judge(batch, &mut inside);
        judge_each(batch, verdicts, |entry| match inside[entry.row] {
            Verdict::Fails => Verdict::Passes,
            Verdict::Undecided => Verdict::Undecided,
            Verdict::Passes => Verdict::Fails,
        });
    }
}
