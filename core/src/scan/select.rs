//! Choosing the entries of one leaf that a query holds.

use std::rc::Rc;

use super::test_order::TestOrder;
use crate::batch::Batch;
use crate::error::Result;
use crate::key::Span;
use crate::limits::Limit;
use crate::mapping::Mapping;
use crate::page::leaf::bits::Chosen;
use crate::page::leaf::{Leaf, Mask};
use crate::query::{BoxList, Query, QueryBox, Verdict, by_set, judge_any, judge_each};
use crate::record::{Record, Rows};
use crate::schema::{ALL_FIELDS, FieldSet, Schema};
use crate::store::Block;

/// A scan that met dead entries goes back to at most this many leaves. The next gets further.
const REMEMBERED_LEAVES: Limit<usize> = Limit::new(4096, 2);

/// The chosen entries of the leaf in hand.
pub(super) struct Selection {
    pub packed: Mask,
    pub tail: Rows,
    /// Whether a test left any of them undecided.
    pub needs_recheck: bool,
    /// The first of the leaves in which anything was chosen.
    pub leaves: Vec<Block>,
    tester: Tester,
    /// For the common box, which every leaf meets.
    order: TestOrder,
}

/// What to choose from a leaf.
pub(super) struct Request<'a> {
    pub query: &'a Query,
    pub boxes: &'a BoxList,
    pub span: Span,
    /// One more set of boxes, for this leaf alone.
    pub extra: Option<&'a [QueryBox]>,
    pub mapping: &'a Mapping,
}

/// Keeps the records that pass a test, which is given their numbers too.
pub(super) fn retain_rows(rows: &mut Rows, mut passes: impl FnMut(usize, Record) -> bool) {
    if rows.is_empty() {
        return;
    }
    let all = std::mem::replace(rows, Rows::new(rows.schema()));
    let kept = (all.iter().enumerate()).filter(|&(row, record)| passes(row, record));
    rows.extend(kept.map(|(_, record)| record));
}

impl Selection {
    pub fn new(schema: &Rc<Schema>) -> Self {
        Self {
            packed: Mask::default(),
            tail: Rows::new(schema),
            needs_recheck: false,
            leaves: Vec::new(),
            order: TestOrder::default(),
            tester: Tester {
                schema: Rc::clone(schema),
                batch: None,
                positions: Vec::new(),
                verdicts: Vec::new(),
                met_undecided: false,
            },
        }
    }

    #[inline]
    pub fn choose(&mut self, leaf: &Leaf, request: &Request) -> Result<()> {
        let common = &request.query.common;
        let sets = by_set(request.boxes.as_deref().unwrap_or_default())
            .map(|set| set.iter().map(|member| member.of(&request.query.sets)));
        // After a merge the leaf also holds keys that belong to other steps.
        let is_shared = leaf.place.fences != request.span;
        let belongs = |record: Record| request.span.holds(request.mapping.key(record));
        let tester = &mut self.tester;

        let boxes = request.extra.unwrap_or_default().iter().take(1);
        let constraints = boxes.chain([common]).flat_map(|each| &each.constraints);
        leaf.prefetch(constraints.map(|constraint| constraint.field));
        leaf.choose_live(&mut self.packed);
        match request.extra {
            None => {}
            Some([only]) => tester.apply(leaf, only, &mut self.packed)?,
            Some(boxes) => tester.apply_any(leaf, boxes.iter(), &mut self.packed)?,
        }
        tester.apply_constraints(leaf, common, &mut self.packed)?;
        if !common.field_tests.is_empty() {
            (self.order).apply(&tester.schema, leaf, &common.field_tests, &mut self.packed)?;
        }
        tester.apply_tests(leaf, common, &mut self.packed)?;
        for boxes in sets.clone() {
            tester.apply_any(leaf, boxes, &mut self.packed)?;
        }
        if is_shared {
            let mut space = Vec::new();
            tester.test_packed(leaf, ALL_FIELDS, &mut self.packed, |batch, verdicts| {
                judge_each(batch, verdicts, |entry| {
                    belongs(batch.record(entry.row, &mut space))
                });
            })?;
        }

        self.tail.clear();
        leaf.each_in_tail(|record| {
            if common.may_hold(record)
                && (request.extra)
                    .is_none_or(|extra| extra.iter().any(|each| each.may_hold(record)))
                && (sets.clone()).all(|mut boxes| boxes.any(|each| each.may_hold(record)))
                && (!is_shared || belongs(record))
            {
                self.tail.push(record);
            }
        })?;
        let boxes = || sets.clone().flatten().chain([common]);
        if !self.tail.is_empty() && boxes().any(|each| !each.tests.is_empty()) {
            let fields = boxes().fold(0, |all, each| all | each.fields());
            tester.test_tail(fields, &mut self.tail, |batch, verdicts| {
                common.run_tests(batch, verdicts);
                (sets.clone()).for_each(|boxes| judge_any(boxes, batch, verdicts));
            });
        }

        self.needs_recheck = std::mem::take(&mut tester.met_undecided);
        if self.leaves.len() < REMEMBERED_LEAVES.get() && !self.is_empty() {
            self.leaves.push(leaf.block);
        }
        Ok(())
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.packed.is_empty() && self.tail.is_empty()
    }

    /// Keeps only the chosen entries that lie in one of some boxes, which have no tests.
    pub fn narrow(&mut self, leaf: &Leaf, boxes: &[QueryBox]) -> Result<()> {
        (self.tester).apply_any(leaf, boxes.iter(), &mut self.packed)?;
        retain_rows(&mut self.tail, |_, record| {
            boxes.iter().any(|each| each.may_hold(record))
        });
        Ok(())
    }
}

/// Applies conditions to a leaf's entries.
struct Tester {
    schema: Rc<Schema>,
    /// The entries under test. Most queries have no tests, so it is made on first use.
    batch: Option<Batch>,
    positions: Vec<u16>,
    verdicts: Vec<Verdict>,
    met_undecided: bool,
}

impl Tester {
    #[inline]
    fn apply(&mut self, leaf: &Leaf, query_box: &QueryBox, mask: &mut Mask) -> Result<()> {
        self.apply_constraints(leaf, query_box, mask)?;
        for test in &query_box.field_tests {
            if !mask.is_empty() {
                test.restrict(&leaf.lane(test.field)?, mask)?;
            }
        }
        self.apply_tests(leaf, query_box, mask)
    }

    #[inline]
    fn apply_constraints(&self, leaf: &Leaf, query_box: &QueryBox, mask: &mut Mask) -> Result<()> {
        for constraint in &query_box.constraints {
            if mask.is_empty() {
                break;
            }
            let collator = self.schema.fields()[constraint.field].collator();
            (leaf.lane(constraint.field)?).restrict(constraint, collator, mask)?;
        }
        Ok(())
    }

    #[inline]
    fn apply_tests(&mut self, leaf: &Leaf, query_box: &QueryBox, mask: &mut Mask) -> Result<()> {
        if query_box.tests.is_empty() {
            return Ok(());
        }
        self.test_packed(leaf, query_box.tested_fields(), mask, |batch, verdicts| {
            query_box.run_tests(batch, verdicts);
        })
    }

    /// Each box sees only the entries that no earlier box took.
    fn apply_any<'b>(
        &mut self,
        leaf: &Leaf,
        boxes: impl Iterator<Item = &'b QueryBox>,
        mask: &mut Mask,
    ) -> Result<()> {
        let (mut open, mut taken) = (mask.clone(), Mask::default());
        for query_box in boxes {
            if open.is_empty() {
                break;
            }
            taken.copy_from(&open);
            self.apply(leaf, query_box, &mut taken)?;
            open.merge(&taken, |open, taken| open & !taken);
        }
        mask.merge(&open, |all, open| all & !open);
        Ok(())
    }

    fn empty_batch<'a>(
        batch: &'a mut Option<Batch>,
        schema: &Rc<Schema>,
        fields: FieldSet,
    ) -> &'a mut Batch {
        let batch = batch.get_or_insert_with(|| Batch::new(schema, 0).with_tids());
        batch.want(fields);
        batch
    }

    /// Replaces the verdicts by those of `judge` on the batch.
    fn run(&mut self, judge: impl FnOnce(&Batch, &mut [Verdict])) {
        let batch = self.batch.as_mut().expect("it was just filled");
        batch.decimals_to_bytes();
        self.verdicts.clear();
        self.verdicts.resize(batch.len(), Verdict::Passes);
        judge(batch, &mut self.verdicts);
        self.met_undecided |= self.verdicts.contains(&Verdict::Undecided);
    }

    /// Removes from the mask the entries that `judge` fails.
    fn test_packed(
        &mut self,
        leaf: &Leaf,
        fields: FieldSet,
        mask: &mut Mask,
        judge: impl FnOnce(&Batch, &mut [Verdict]),
    ) -> Result<()> {
        if mask.is_empty() {
            return Ok(());
        }
        mask.positions(&mut self.positions);
        let chosen = match self.positions.len() == leaf.packed {
            true => Chosen::First(leaf.packed),
            false => Chosen::At(&self.positions),
        };
        let batch = Self::empty_batch(&mut self.batch, &self.schema, fields);
        batch.set_count(chosen.len());
        batch.gather(leaf, chosen, fields)?;
        batch.gather_tids(leaf, chosen, |_, _| {})?;
        self.run(judge);
        for (&position, &verdict) in self.positions.iter().zip(&self.verdicts) {
            if verdict == Verdict::Fails {
                mask.remove(position.into());
            }
        }
        Ok(())
    }

    /// The same for the records of a leaf's tail.
    fn test_tail(
        &mut self,
        fields: FieldSet,
        tail: &mut Rows,
        judge: impl FnOnce(&Batch, &mut [Verdict]),
    ) {
        let batch = Self::empty_batch(&mut self.batch, &self.schema, fields);
        (tail.iter()).for_each(|record| batch.push(record, fields, true));
        self.run(judge);
        retain_rows(tail, |row, _| self.verdicts[row] != Verdict::Fails);
    }
}
