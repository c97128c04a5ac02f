//! Compiling a chain: a field for each column that it carries, and a program for its clauses.

use std::rc::Rc;

use pgrx::pg_sys;
use ubtree_core::compute::Operand;
use ubtree_core::join::{Bound, LookupPlan, Matching, Pair};
use ubtree_core::schema::FieldSet;

use super::chain::{Chain, Link, Reading};
use super::keys::Keys;
use crate::columns::{JoinedType, Layout};
use crate::executor::Join;
use crate::executor::plan::{InputPlan, JoinPlan, JoinStep, KeySearch, PlanExpressions};
use crate::expressions::Compiler;
use crate::planner::costs::{BatchCost, running_cost};
use crate::planner::offers::{ColumnSource, Obstacle, over_columns};
use crate::planner::pipeline::{Pipeline, PipelinePlan};
use crate::server::catalog;
use crate::server::nodes::Expr;
use crate::server::planning::{Blueprint, Clause, CustomPath, CustomPlan, PlanRequest};

/// Allows for a few dead rows under a LIMIT.
const LIMIT_MARGIN: f64 = 1.25;
/// A sorted scan gains nothing from knowing of a larger LIMIT.
const MOST_EXPECTED_ROWS: f64 = 1000.0;

/// What each of a batch's fields holds: a column, or a key that is computed from some.
struct Fields(Vec<Expr>);

pub struct JoinPipeline {
    chain: Chain,
    reading: Reading,
    fields: Fields,
    types: Vec<JoinedType>,
    position: Option<usize>,
    steps: Vec<JoinStep>,
    compiler: Compiler,
    /// For EXPLAIN.
    clauses: Vec<Expr>,
}

fn place_among(expressions: &[Expr], wanted: Expr) -> Option<usize> {
    expressions
        .iter()
        .rposition(|each| match wanted.input_name() {
            Some(name) => each.input_name() == Some(name),
            None => each.equals(wanted),
        })
}

fn inputs_of(clauses: impl IntoIterator<Item = Clause>) -> Vec<Expr> {
    let mut inputs = Vec::new();
    (clauses.into_iter()).for_each(|clause| clause.expr().collect_inputs(&mut inputs));
    inputs
}

fn tested_clauses(link: &Link) -> impl Iterator<Item = Clause> {
    link.step
        .conditions
        .iter()
        .chain(&link.step.filters)
        .copied()
}

impl Fields {
    /// The source's columns. Then for each step: its computed keys, and the side's columns that are
    /// tested or passed on. Also gives the first field of each step, followed by the number of fields.
    fn new(chain: &Chain) -> (Self, Vec<usize>) {
        let (mut fields, mut firsts) = (chain.source.columns.clone(), Vec::new());
        for link in &chain.links {
            firsts.push(fields.len());
            let keys = link.step.keys.searchable().map(|key| key.compared()[0]);
            fields.extend(keys.filter(|key| key.input_name().is_none()));
            let needed = [&link.step.columns[..], &inputs_of(tested_clauses(link))].concat();
            let side = link.step.side_columns.iter().copied();
            fields.extend(side.filter(|&column| place_among(&needed, column).is_some()));
        }
        firsts.push(fields.len());
        (Self(fields), firsts)
    }

    fn of_input(&self, input: Expr) -> Option<usize> {
        input.input_name().and_then(|_| place_among(&self.0, input))
    }

    fn set_of(&self, inputs: &[Expr]) -> FieldSet {
        let field = |&input: &Expr| self.of_input(input).expect("an input has its field");
        inputs.iter().fold(0, |all, input| all | 1 << field(input))
    }

    fn over_columns(&self, expression: Expr) -> Option<Expr> {
        over_columns(expression, |part| self.of_input(part))
    }
}

impl JoinPipeline {
    /// If it `returns_rows`, nothing above computes with its columns.
    pub fn new(chain: Chain, reading: Reading, returns_rows: bool) -> Self {
        let (fields, firsts) = Fields::new(&chain);
        let keys = chain.links.iter().flat_map(|link| link.step.keys.iter());
        let tested = chain.links.iter().flat_map(tested_clauses);
        let read = inputs_of(keys.map(|key| key.clause).chain(tested));
        // A scan that gives batches has its values in their stored form already.
        let type_of = |column: Expr, comes_in_batches: bool| {
            let type_oid = column.type_oid();
            let is_opaque = returns_rows
                && !comes_in_batches
                && column.input_name().is_some()
                && place_among(&read, column).is_none()
                && catalog::type_shape(type_oid).length == -1
                && catalog::base_type(type_oid) != pg_sys::NUMERICOID;
            JoinedType {
                type_oid,
                is_opaque,
            }
        };
        let comes_in_batches = |link: &Link| {
            link.step
                .side_for(reading)
                .is_some_and(|side| side.gives_batches)
        };
        let mut types = Vec::new();
        for (field, &column) in fields.0.iter().enumerate() {
            types.push(type_of(
                column,
                match firsts.partition_point(|&first| first <= field) {
                    0 => reading.takes_batches() && chain.source.gives_batches(),
                    number => comes_in_batches(&chain.links[number - 1]),
                },
            ));
        }
        let position = (reading == Reading::Sorted).then_some(types.len());
        types.extend(position.map(|_| JoinedType {
            type_oid: pg_sys::INT8OID,
            is_opaque: false,
        }));
        let mut pipeline = Self {
            compiler: Compiler::new(Rc::new(Layout::joined(&types))),
            chain: chain.clone(),
            reading,
            fields,
            types,
            position,
            steps: Vec::new(),
            clauses: Vec::new(),
        };
        for (link, own) in chain.links.iter().zip(firsts.windows(2)) {
            let side = link.step.side_target();
            let types = side
                .iter()
                .map(|&each| type_of(each, comes_in_batches(link)));
            pipeline.add_step(link, own[0]..own[1], &side, types.collect());
        }
        pipeline
    }

    fn compile(&mut self, expression: Expr) -> Operand {
        let compiled =
            (self.fields.over_columns(expression)).and_then(|each| self.compiler.add(each, None));
        compiled.expect("the step was checked")
    }

    fn compile_all(&mut self, clauses: &[Clause]) -> Vec<Operand> {
        self.clauses.extend(clauses.iter().map(|each| each.expr()));
        clauses
            .iter()
            .map(|each| self.compile(each.expr()))
            .collect()
    }

    /// The fields that a relation with these columns has in its batches.
    fn carried(&self, columns: &[Expr]) -> FieldSet {
        self.fields.set_of(columns) | self.position.map_or(0, |field| 1 << field)
    }

    /// `own` are the fields that it adds, and `side` the columns of its side's plan.
    fn add_step(
        &mut self,
        link: &Link,
        own: std::ops::Range<usize>,
        side: &[Expr],
        side_types: Vec<JoinedType>,
    ) {
        let (step, mut computed, mut columns) = (&link.step, Vec::new(), Vec::new());
        for field in own.clone() {
            let held = self.fields.0[field];
            match held.input_name().and_then(|_| place_among(side, held)) {
                Some(column) => columns.push(Pair { field, column }),
                None => computed.push((self.compile(held), field)),
            }
        }
        let side_column = |key: Expr| place_among(side, key).expect("the side has its keys");
        let pair = |[entry, side]: [Expr; 2]| Pair {
            field: place_among(&self.fields.0[..own.end], entry).expect("a key has its field"),
            column: side_column(side),
        };
        let matching = match &step.keys {
            Keys::Equal(keys) => {
                Matching::Equal(keys.iter().map(|key| pair(key.compared())).collect())
            }
            Keys::Within(bounds) => {
                let [low, high] = bounds.map(|end| Bound {
                    column: pair(end.key.compared()).column,
                    is_inclusive: end.is_inclusive,
                });
                let field = pair(bounds[0].key.compared()).field;
                Matching::Within { field, low, high }
            }
        };
        let searches = link.searches.iter().filter_map(|search| {
            Some(KeySearch {
                column: search.column,
                side_column: place_among(side, search.key.side.unlabelled())?,
                equality: search.key.equality?,
                most_rows: search.most_rows as usize,
            })
        });
        self.clauses
            .extend(step.keys.iter().map(|key| key.clause.expr()));
        let lookup = LookupPlan {
            kind: step.kind,
            arriving: match self.steps.last() {
                Some(earlier) => earlier.lookup.leaving,
                None => self.carried(&self.chain.source.columns),
            },
            leaving: self.carried(&step.columns),
            computed,
            matching,
            columns,
            conditions: self.compile_all(&step.conditions),
            filters: self.compile_all(&step.filters),
        };
        self.steps.push(JoinStep {
            lookup,
            side_types,
            searches: searches.collect(),
            key_clauses: step.keys.iter().count(),
        });
    }
}

impl ColumnSource for JoinPipeline {
    fn compiler(&self) -> Compiler {
        self.compiler.clone()
    }

    fn over_columns(&self, expression: Expr) -> Option<Expr> {
        self.fields.over_columns(expression)
    }
}

impl Pipeline for JoinPipeline {
    fn path(
        &self,
        program: &Compiler,
        fewest_pages: Option<f64>,
    ) -> Option<(CustomPath, BatchCost)> {
        let reading = fewest_pages.map_or(Reading::Whole, |_| Reading::Shared);
        let (mut path, mut cost) = self.chain.outline(reading)?;
        self.chain.add_inputs(reading, &mut path);
        cost.work += running_cost(
            self.chain.rel(),
            program,
            |at| self.fields.0[at],
            cost.entries,
        );
        Some((path, cost))
    }

    fn may_have_workers(&self) -> bool {
        self.chain.outline(Reading::Shared).is_some()
    }

    fn plan(&self, program: &Compiler, _request: &PlanRequest) -> PipelinePlan {
        let limit = self.chain.rel().planner.limit();
        let expected = limit.map(|rows| rows * LIMIT_MARGIN + 1.0);
        let plan = JoinPlan {
            types: self.types.clone(),
            source_columns: self.chain.source.columns.len(),
            steps: self.steps.clone(),
            compiled: program.compiled.clone(),
            position: self.position,
            first_rows: match self.reading.takes_batches() {
                true => usize::MAX,
                false => limit.unwrap_or(1.0) as usize,
            },
            limit: (expected.filter(|&rows| rows <= MOST_EXPECTED_ROWS)).map(|rows| rows as usize),
        };
        PipelinePlan {
            input: InputPlan::Join(plan),
            expressions: PlanExpressions {
                lookup_clauses: self.clauses.clone(),
                ..Default::default()
            },
            rechecks: Vec::new(),
            reads_table: false,
        }
    }

    fn report(&self, obstacle: Obstacle) {
        obstacle.report_above_join();
    }
}

/// What a path of `UbtreeJoin` carries. Most paths are dropped, so only the chosen one's chain is compiled.
pub struct RowsPlan {
    pub chain: Chain,
    pub reading: Reading,
}

impl Blueprint for RowsPlan {
    fn plan(&self, request: &PlanRequest) -> CustomPlan {
        let pipeline = JoinPipeline::new(self.chain.clone(), self.reading, true);
        let step = &self.chain.links.last().expect("a join has a step").step;
        let mut columns = step.columns.to_vec();
        let conditions = step
            .row_conditions()
            .map(|each| each.over_row(&mut columns))
            .collect();
        let field = |&column: &Expr| pipeline.fields.of_input(column).expect("it is carried");
        let fields: Vec<_> = columns.iter().map(field).collect();
        let program = &pipeline.compiler;
        CustomPlan {
            conditions,
            ..(pipeline.plan(program, request)).under::<Join>(&fields, program, columns)
        }
    }
}
