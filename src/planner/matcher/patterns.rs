//! `LIKE` and `starts_with`.

use pgrx::pg_sys::{self, Oid};

use super::Matcher;
use crate::columns::COMPARISON;
use crate::columns::conditions::{Condition, Pattern, PatternKind, Prefix};
use crate::compat;
use crate::server::catalog::is_deterministic;
use crate::server::nodes::{Call, Expr, Shape};

/// The prefix of a pattern that is a constant.
fn known_prefix(pattern: Pattern, text: Expr) -> Option<Prefix> {
    match text.unlabelled().shape() {
        // SAFETY: this is the second argument of one of the functions below.
        Shape::Constant(Some(text)) => Some(unsafe { pattern.prefix(text) }),
        _ => None,
    }
}

impl Matcher<'_> {
    pub(super) fn pattern(&mut self, call: &Call, is_array: bool) -> Option<Condition> {
        let kind = match call.function.to_u32() {
            pg_sys::F_TEXTLIKE | pg_sys::F_BPCHARLIKE | pg_sys::F_BYTEALIKE => PatternKind::Like,
            pg_sys::F_STARTS_WITH => PatternKind::Literal,
            _ => return None,
        };
        let is_bytea = call.function.to_u32() == pg_sys::F_BYTEALIKE;
        if !is_bytea && !is_deterministic(call.collation) {
            return None;
        }
        let (value, text) = (call.arguments[0], call.arguments[1]);
        for column in self.candidate.columns_of(value) {
            let (family, input_type, collation) = self.candidate.class(column);
            // SAFETY: takes no pointers.
            let comparison: Oid = unsafe {
                pg_sys::get_opfamily_proc(family, input_type, input_type, COMPARISON as i16)
            };
            let is_in_byte_order = match comparison.to_u32() {
                pg_sys::F_BYTEACMP
                | pg_sys::F_BTTEXT_PATTERN_CMP
                | pg_sys::F_BTBPCHAR_PATTERN_CMP => true,
                pg_sys::F_BTTEXTCMP | pg_sys::F_BPCHARCMP => compat::collates_bytewise(collation),
                _ => continue,
            };
            let pattern = Pattern {
                kind,
                ignores_padding: input_type == pg_sys::BPCHAROID,
            };
            let prefix = if is_array {
                None
            } else {
                known_prefix(pattern, text)
            };
            let (is_useful, is_exact) = match prefix {
                Some(prefix) if prefix.is_whole_value => (
                    is_in_byte_order || is_deterministic(collation),
                    prefix.is_exact,
                ),
                Some(prefix) => (
                    is_in_byte_order && (prefix.is_exact || !prefix.is_empty()),
                    prefix.is_exact,
                ),
                None => (
                    is_in_byte_order,
                    kind == PatternKind::Literal && !pattern.ignores_padding,
                ),
            };
            if is_useful {
                self.require_own_scan()?;
                self.is_exact &= is_exact;
                return Some(Condition::StartsWith {
                    column,
                    pattern,
                    argument: self.argument(text)?,
                    is_array,
                });
            }
        }
        None
    }
}
