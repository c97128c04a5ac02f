//! Which of a join's clauses find the rows of its side.

use pgrx::pg_sys::{self, Oid};

use crate::columns::KeyEquality;
use crate::columns::conditions::strategy::{EQUAL, GREATER, GREATER_OR_EQUAL, LESS_OR_EQUAL};
use crate::server::catalog;
use crate::server::nodes::{Expr, FunctionCall, Shape};
use crate::server::planning::{Clause, JoinPair, hash_functions};

/// The B-tree family of the integers.
const INTEGER_FAMILY: Oid = Oid::from_u32(1976);

/// What a lookup compares for a key.
#[derive(Clone, Copy, PartialEq)]
enum KeyForm {
    /// The values' own bits.
    Plain,
    /// One value is a date, and the other a timestamp of this type. The date becomes one too.
    Timestamps(Oid),
    /// Their hashes, by a function for each and under a collation. The clause must then be tested on
    /// each pair that is found.
    Hashes([Oid; 2], Oid),
}

/// A clause that compares an expression of the entries with one of the side.
#[derive(Clone, Copy)]
pub struct Key {
    pub clause: Clause,
    pub entry: Expr,
    pub side: Expr,
    /// Set if an index can search by the side's values.
    pub equality: Option<KeyEquality>,
    form: KeyForm,
}

pub enum Keys {
    Equal(Vec<Key>),
    /// The lower and the upper bound on one expression.
    Within([RangeEnd; 2]),
}

/// A comparison that bounds the entries' expression by the side's.
#[derive(Clone, Copy)]
pub struct RangeEnd {
    pub key: Key,
    is_lower: bool,
    pub is_inclusive: bool,
}

impl RangeEnd {
    fn of(pair: &JoinPair, clause: Clause) -> Option<Self> {
        let (mut key, call, is_left) = Key::of(pair, clause)?;
        let strategy = integer_strategy(&call).filter(|&strategy| strategy != EQUAL)?;
        key.equality = Some(KeyEquality::Integers);
        Some(Self {
            key,
            is_lower: [GREATER, GREATER_OR_EQUAL].contains(&strategy) == is_left,
            is_inclusive: [LESS_OR_EQUAL, GREATER_OR_EQUAL].contains(&strategy),
        })
    }
}

/// The strategy of a comparison of integers, or of two dates or timestamps of one type.
fn integer_strategy(call: &FunctionCall) -> Option<u16> {
    let operator = call.operator?;
    let of_times = || {
        let (strategy, right_type) =
            catalog::family_strategy(operator, catalog::DATETIME_BTREE_FAMILY)?;
        (catalog::operator(operator).left == right_type).then_some(strategy)
    };
    (catalog::family_strategy(operator, INTEGER_FAMILY).map(|each| each.0))
        .or_else(of_times)
        .filter(|_| catalog::is_built_in(operator))
}

fn equality(call: &FunctionCall) -> Option<KeyEquality> {
    use pg_sys::*;
    Some(match call.function.to_u32() {
        F_INT2EQ | F_INT4EQ | F_INT8EQ | F_INT24EQ | F_INT42EQ | F_INT28EQ | F_INT82EQ
        | F_INT48EQ | F_INT84EQ | F_DATE_EQ | F_TIME_EQ | F_TIMESTAMP_EQ | F_TIMESTAMPTZ_EQ
        | F_OIDEQ | F_ENUM_EQ => KeyEquality::Integers,
        F_UUID_EQ | F_BYTEAEQ => KeyEquality::Bytes,
        F_TEXTEQ if call.collation != Oid::INVALID && catalog::is_deterministic(call.collation) => {
            KeyEquality::Bytes
        }
        F_NUMERIC_EQ => KeyEquality::Numerics,
        _ => return None,
    })
}

/// For an equality between a date and a timestamp, the type of that.
fn timestamp_beside_date(call: &FunctionCall) -> Option<Oid> {
    use pg_sys::*;
    match call.function.to_u32() {
        F_DATE_EQ_TIMESTAMP | F_TIMESTAMP_EQ_DATE => Some(TIMESTAMPOID),
        F_DATE_EQ_TIMESTAMPTZ | F_TIMESTAMPTZ_EQ_DATE => Some(TIMESTAMPTZOID),
        _ => None,
    }
}

impl Key {
    /// Also gives the operator's call, and whether the entries' expression is on its left.
    fn of(pair: &JoinPair, clause: Clause) -> Option<(Self, FunctionCall, bool)> {
        let is_left = pair.has_outer_on_left(clause)?;
        let Shape::Call(call) = clause.expr().shape() else {
            return None;
        };
        let key = Self {
            clause,
            entry: call.arguments[usize::from(!is_left)],
            side: call.arguments[usize::from(is_left)],
            equality: None,
            form: KeyForm::Plain,
        };
        Some((key, call, is_left))
    }

    fn equal(pair: &JoinPair, clause: Clause) -> Option<Self> {
        let (mut key, call, is_left) = Self::of(pair, clause)?;
        key.equality = equality(&call);
        if let Some(timestamp_type) = timestamp_beside_date(&call) {
            key.form = KeyForm::Timestamps(timestamp_type);
        } else if matches!(key.equality, None | Some(KeyEquality::Numerics)) {
            let operator = Some(clause.hashjoinoperator).filter(|&each| each != Oid::INVALID)?;
            let [left, right] = hash_functions(operator)?;
            let functions = if is_left {
                [left, right]
            } else {
                [right, left]
            };
            key.form = KeyForm::Hashes(functions, call.collation);
        }
        Some(key)
    }

    /// What the lookup compares: an expression of the entries, and one of the side.
    pub fn compared(&self) -> [Expr; 2] {
        let both = [self.entry, self.side];
        match self.form {
            KeyForm::Plain => both.map(Expr::unlabelled),
            KeyForm::Timestamps(timestamp_type) => {
                both.map(|each| match catalog::base_type(each.type_oid()) {
                    pg_sys::DATEOID => each.equal_timestamp(timestamp_type),
                    _ => each.unlabelled(),
                })
            }
            KeyForm::Hashes(functions, collation) => {
                [0, 1].map(|at| both[at].passed_to(functions[at], pg_sys::INT4OID, collation))
            }
        }
    }

    pub fn is_hashed(&self) -> bool {
        matches!(self.form, KeyForm::Hashes(..))
    }

    /// Whether it compares two columns as they are.
    pub fn is_plain(&self) -> bool {
        let is_input = |each: Expr| each.unlabelled().input_name().is_some();
        self.form == KeyForm::Plain && is_input(self.entry) && is_input(self.side)
    }
}

impl Keys {
    /// The clauses must decide which rows match, and be fit to evaluate any number of times.
    pub fn find(pair: &JoinPair, clauses: &[Clause]) -> Option<Self> {
        let equal: Vec<_> = clauses
            .iter()
            .filter_map(|&each| Key::equal(pair, each))
            .collect();
        if !equal.is_empty() {
            return Some(Self::Equal(equal));
        }
        let ends = clauses.iter().filter_map(|&each| RangeEnd::of(pair, each));
        let (lower, upper): (Vec<_>, Vec<_>) = ends.partition(|end| end.is_lower);
        lower.into_iter().find_map(|low| {
            let &high = (upper.iter()).find(|high| high.key.entry.equals(low.key.entry))?;
            Some(Self::Within([low, high]))
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = &Key> + Clone {
        let (equal, bounds) = match self {
            Self::Equal(keys) => (&keys[..], &[][..]),
            Self::Within(bounds) => (&[][..], &bounds[..]),
        };
        equal.iter().chain(bounds.iter().map(|end| &end.key))
    }

    /// Those whose side's values an index might search by. A range counts once.
    pub fn searchable(&self) -> impl Iterator<Item = &Key> {
        self.iter()
            .skip(usize::from(matches!(self, Self::Within(_))))
    }

    /// Whether a clause needs no other test.
    pub fn decide(&self, clause: Clause) -> bool {
        (self.iter()).any(|key| key.clause == clause && !key.is_hashed())
    }
}
