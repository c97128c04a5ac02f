//! What the statements filter, join and sort each table by, and which of its columns they read.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use pgrx::pg_sys::{self, NodeTag, Oid};

use crate::server::catalog;
use crate::server::nodes::{Expr, Shape};
use crate::server::planning::{Clause, KeyClass, Rel};
use crate::server::table_expression::{TableExpression, partition_root};

/// The promise of a key that is joined by or sorted by, and the range of one that is filtered by.
const JOIN_PROMISE: f64 = 0.5;
const SORT_PROMISE: f64 = 0.3;
const FILTER_PROMISE: (f64, f64) = (0.1, 4.0);

/// Columns, by their places in [`UsedTable::columns`].
pub type ColumnSet = BTreeSet<usize>;

/// Something that an index could hold: a column, or an expression as a key.
pub struct Column {
    pub sql: String,
    pub value: TableExpression,
    /// Unless it cannot be a key.
    pub class: Option<KeyClass>,
}

#[derive(Clone, Copy)]
pub struct PossibleKey {
    pub column: usize,
    /// How much it might narrow the search, as a logarithm. This only says what to try first.
    pub promise: f64,
    pub is_equality: bool,
}

/// One scan of a table, in one statement.
pub struct Usage {
    pub statement: usize,
    /// What an index must hold to do without the table's rows, unless none could.
    pub needed: Option<ColumnSet>,
    pub keys: Vec<PossibleKey>,
}

/// A partition's scans count as those of the table at the top of its tree.
pub struct UsedTable {
    pub oid: Oid,
    pub columns: Vec<Rc<Column>>,
    /// In the order of the statements.
    pub usages: Vec<Usage>,
}

#[derive(Default)]
pub struct Usages(BTreeMap<u32, UsedTable>);

fn is_json(value: Expr) -> bool {
    [pg_sys::JSONOID, pg_sys::JSONBOID].contains(&catalog::base_type(value.type_oid()))
}

/// Whether an index on the table could hold an expression, and computing it runs no user's code.
fn is_indexable(table: Rel, expression: Expr) -> bool {
    use NodeTag::{
        T_CoalesceExpr, T_CoerceViaIO, T_Const, T_MinMaxExpr, T_RelabelType, T_SubscriptingRef,
    };
    let is_unfit = |part: Expr| match (part.column(), part.shape()) {
        (Some((relation, attribute)), _) => relation != table.relid as i32 || attribute <= 0,
        (_, Shape::Call(call)) => !catalog::is_built_in(call.function),
        _ => !matches!(
            part.tag(),
            T_Const
                | T_RelabelType
                | T_CoerceViaIO
                | T_CoalesceExpr
                | T_MinMaxExpr
                | T_SubscriptingRef
        ),
    };
    !expression.has_part(is_unfit)
        && expression.has_columns()
        && !expression.varies_between_runs()
        && !expression.returns_set()
}

/// The values that a condition or an output is made from: `lower(a)` and `b` in `lower(a) > b`.
fn operands(table: Rel, expression: Expr) -> Vec<Expr> {
    let mut operands = Vec::new();
    expression.walk(|part| {
        // Only these nodes are sure to have a type.
        let is_value = is_indexable(table, part) && !part.is_implicit_cast();
        let is_operand =
            is_value && (part.column().is_some() || part.type_oid() != pg_sys::BOOLOID);
        if is_operand {
            operands.push(part.unlabelled());
        }
        !is_operand
    });
    operands
}

/// The table's columns in some expressions, with those of the system and the whole row.
fn columns_in(table: Rel, expressions: &[Expr]) -> Vec<Expr> {
    let mut columns = Vec::<Expr>::new();
    for expression in expressions {
        expression.walk(|part| {
            let is_own = part
                .column()
                .is_some_and(|(relation, _)| relation == table.relid as i32);
            if is_own && columns.iter().all(|known| known.column() != part.column()) {
                columns.push(part);
            }
            true
        });
    }
    columns
}

fn is_equality(clause: Clause) -> bool {
    let (Shape::Call(call) | Shape::CallAny(call)) = clause.expr().shape() else {
        return false;
    };
    (call.operator)
        .is_some_and(|each| catalog::restriction_estimator(each).to_u32() == pg_sys::F_EQSEL)
}

impl UsedTable {
    pub fn statements(&self) -> impl Iterator<Item = usize> {
        let by_statement = self
            .usages
            .chunk_by(|left, right| left.statement == right.statement);
        by_statement.map(|usages| usages[0].statement)
    }

    /// `value` may be of one of its partitions.
    pub fn add_column(&mut self, value: TableExpression) -> Option<usize> {
        let sql = value.to_sql(self.oid)?;
        let known = self.columns.iter().position(|column| column.sql == sql);
        Some(known.unwrap_or_else(|| {
            let class = KeyClass::default_for(value.type_oid, value.collation);
            self.columns.push(Rc::new(Column { sql, value, class }));
            self.columns.len() - 1
        }))
    }

    fn number_of(&mut self, table: Rel, value: Expr) -> Option<usize> {
        if !is_indexable(table, value) {
            return None;
        }
        self.add_column(TableExpression::new(table.entry()?.relid, value))
    }

    /// A JSON document is too large for an index, so the fields that are taken from it stand for it.
    fn needed_by(&mut self, table: Rel) -> Option<ColumnSet> {
        let conditions: Vec<_> = table
            .restrictions()
            .iter()
            .map(|each| each.expr())
            .collect();
        let read = columns_in(
            table,
            &[table.target().expressions(), conditions.clone()].concat(),
        );
        let (documents, mut values): (Vec<_>, Vec<_>) =
            read.into_iter().partition(|&each| is_json(each));
        if !documents.is_empty() {
            let users = conditions.into_iter().chain(table.planner.outputs());
            let fields = users.flat_map(|each| operands(table, each));
            values
                .extend(fields.filter(|&each| columns_in(table, &[each]).into_iter().any(is_json)));
        }
        values
            .into_iter()
            .map(|each| self.number_of(table, each))
            .collect()
    }

    fn possible_keys(&mut self, table: Rel) -> Vec<PossibleKey> {
        let mut filters = BTreeMap::<usize, Vec<Clause>>::new();
        for clause in table.restrictions() {
            let values = [
                operands(table, clause.expr()),
                columns_in(table, &[clause.expr()]),
            ];
            let numbers = values
                .into_iter()
                .flatten()
                .filter_map(|each| self.number_of(table, each));
            for column in ColumnSet::from_iter(numbers) {
                filters.entry(column).or_default().push(clause);
            }
        }
        let filtered = |(column, clauses): (usize, Vec<Clause>)| PossibleKey {
            column,
            is_equality: clauses.iter().copied().any(is_equality),
            promise: (-table.selectivity(clauses).ln()).clamp(FILTER_PROMISE.0, FILTER_PROMISE.1),
        };
        let mut keys: Vec<_> = filters.into_iter().map(filtered).collect();

        let mut joined = columns_in(table, &table.target().expressions());
        joined.retain(|each| {
            each.column()
                .is_some_and(|(_, attribute)| table.is_joined_by(attribute))
        });
        let sorted = columns_in(table, &table.planner.first_keys());
        for (values, promise) in [(joined, JOIN_PROMISE), (sorted, SORT_PROMISE)] {
            let numbers = values
                .into_iter()
                .filter_map(|each| self.number_of(table, each));
            keys.extend(numbers.map(|column| PossibleKey {
                column,
                promise,
                is_equality: false,
            }));
        }
        keys.retain(|key| self.columns[key.column].class.is_some());
        keys
    }
}

impl Usages {
    /// Notes what a statement does with a relation, if that is a table that could have an index.
    pub fn observe(&mut self, statement: usize, table: Rel) {
        let kind = |rel: Rel| rel.entry().map(|entry| entry.relkind as u8);
        let Some(entry) = table
            .entry()
            .filter(|entry| entry.relid.to_u32() >= pg_sys::FirstNormalObjectId)
        else {
            return;
        };
        let takes_index = match entry.relkind as u8 {
            pg_sys::RELKIND_RELATION | pg_sys::RELKIND_MATVIEW => !entry.inh,
            other => other == pg_sys::RELKIND_PARTITIONED_TABLE,
        };
        let is_seen_in_parent =
            table.parent().and_then(kind) == Some(pg_sys::RELKIND_PARTITIONED_TABLE);
        if !takes_index || is_seen_in_parent || table.is_dummy() {
            return;
        }
        let oid = partition_root(entry.relid);
        let used = self.0.entry(oid.to_u32()).or_insert_with(|| UsedTable {
            oid,
            columns: Vec::new(),
            usages: Vec::new(),
        });
        let (needed, keys) = (used.needed_by(table), used.possible_keys(table));
        used.usages.push(Usage {
            statement,
            needed,
            keys,
        });
    }

    /// How many tables the statement that was observed last reads.
    pub fn scans_by(&self, statement: usize) -> usize {
        let of_table = |table: &UsedTable| {
            table
                .usages
                .iter()
                .rev()
                .take_while(|each| each.statement == statement)
                .count()
        };
        self.0.values().map(of_table).sum()
    }

    /// Forgets the statement that was observed last.
    pub fn forget(&mut self, statement: usize) {
        for table in self.0.values_mut() {
            while table
                .usages
                .pop_if(|usage| usage.statement == statement)
                .is_some()
            {}
        }
    }

    pub fn into_tables(self) -> impl Iterator<Item = UsedTable> {
        self.0.into_values()
    }
}
