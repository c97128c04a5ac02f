//! `LIKE` and `starts_with`.

use pgrx::pg_sys;

use super::Matcher;
use crate::columns::conditions::{Condition, Pattern, PatternKind};
use crate::compat;
use crate::server::catalog::{self, is_deterministic};
use crate::server::nodes::FunctionCall;
use crate::server::planning::KeyClass;

impl Matcher<'_> {
    pub(super) fn pattern(&mut self, call: &FunctionCall, is_array: bool) -> Option<Condition> {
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
        for column in self.index.columns_of(value) {
            let KeyClass {
                family,
                input_type,
                collation,
            } = self.index.info.class(column);
            let Some(comparison) = catalog::family_comparison(family, input_type, input_type)
            else {
                continue;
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
            let prefix = Some(text)
                .filter(|_| !is_array)
                .and_then(|text| pattern.known_prefix(text));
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
