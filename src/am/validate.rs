//! Whether an operator class has what the index needs, and whether a column has the right class.

use std::ffi::CStr;

use pgrx::pg_sys::{self, Oid};
use pgrx::{PgLogLevel, PgSqlErrorCode, pg_guard};

use crate::columns::conditions::strategy::{GREATER, LESS};
use crate::columns::{COMPARISON, is_built_in_kind};
use crate::server::catalog::{self, OperatorClass};
use crate::server::encoding;
use crate::server::relation::Relation;
use crate::server::report::{raise, report};

#[pg_guard]
pub extern "C-unwind" fn validate(class: Oid) -> bool {
    let class = catalog::operator_class(class);
    let faults = faults(&class);
    for fault in &faults {
        let message = format!(
            "operator class \"{}\" of access method ubtree {fault}",
            class.name
        );
        report(
            PgLogLevel::INFO,
            PgSqlErrorCode::ERRCODE_INVALID_OBJECT_DEFINITION,
            &message,
            None,
        );
    }
    faults.is_empty()
}

fn faults(class: &OperatorClass) -> Vec<String> {
    let mut faults = Vec::new();
    let own = |left: Oid, right: Oid| left == class.input_type && right == class.input_type;
    let (functions, operators) = (
        catalog::family_functions(class.family),
        catalog::family_operators(class.family),
    );
    for operator in &operators {
        let (_, result) = catalog::signature(catalog::operator_function(operator.amopopr));
        if operator.amoppurpose as u8 != pg_sys::AMOP_SEARCH || result != pg_sys::BOOLOID {
            faults.push(format!(
                "has an operator of strategy {} that is not a condition",
                operator.amopstrategy
            ));
        }
    }
    if class.storage_type != Oid::INVALID {
        faults.push("has a storage type".into());
    }
    let Some(comparison) = functions
        .iter()
        .find(|each| own(each.amproclefttype, each.amprocrighttype))
    else {
        faults.extend(
            (!is_built_in_kind(class.input_type)).then(|| "has no comparison function".into()),
        );
        return faults;
    };
    let (arguments, result) = catalog::signature(comparison.amproc);
    if result != pg_sys::INT4OID || !matches!(arguments[..], [left, right] if own(left, right)) {
        faults.push("has a comparison function with the wrong signature".into());
    }
    for strategy in LESS..=GREATER {
        let mut all = operators.iter();
        if !all.any(|each| {
            each.amopstrategy == strategy as i16 && own(each.amoplefttype, each.amoprighttype)
        }) {
            faults.push(format!("has no operator of strategy {strategy}"));
        }
    }
    faults
}

/// Refuses a new index that would give wrong answers, and warns of a column that no query can use.
pub fn check_key_columns(index: Relation) {
    let keys = index.index_row().indnkeyatts as usize;
    for (column, attribute) in index.attributes().take(keys).enumerate() {
        // SAFETY: an open index has an entry in each of these arrays for each key column.
        let (comparison, collation, class, column_type) = unsafe {
            let number = column as i16 + 1;
            (
                pg_sys::index_getprocid(index.as_ptr(), number, COMPARISON),
                *index.data().rd_indcollation.add(column),
                pg_sys::get_index_column_opclass(index.oid(), number.into()),
                catalog::base_type(attribute.atttypid),
            )
        };
        refuse_bytes_without_determinism(class, comparison, collation);
        warn_of_borrowed_class(index, class, column_type);
    }
}

/// The class's `=` would follow the collation, while its order follows the bytes.
fn refuse_bytes_without_determinism(class: Oid, comparison: Oid, collation: Oid) {
    let bytewise = [pg_sys::F_BTTEXT_PATTERN_CMP, pg_sys::F_BTBPCHAR_PATTERN_CMP];
    if bytewise.contains(&comparison.to_u32())
        && collation != Oid::INVALID
        && !catalog::is_deterministic(collation)
    {
        let name = catalog::operator_class(class).name;
        raise(
            PgSqlErrorCode::ERRCODE_FEATURE_NOT_SUPPORTED,
            format!("nondeterministic collations are not supported for operator class \"{name}\""),
            "Use the default operator class, or give the column a deterministic collation.",
        );
    }
}

/// A type such as citext takes the default class of a type that it can be cast to, though it has
/// operators of its own.
fn warn_of_borrowed_class(index: Relation, class: Oid, column_type: Oid) {
    let OperatorClass {
        name, input_type, ..
    } = catalog::operator_class(class);
    // SAFETY: these take no pointers, and the type's name is a new C string.
    let type_name = unsafe {
        let own = pg_sys::GetDefaultOpClass(column_type, pg_sys::BTREE_AM_OID);
        if input_type == column_type
            || own == Oid::INVALID
            || pg_sys::get_opclass_input_type(own) != column_type
            || pg_sys::GetDefaultOpClass(column_type, index.class().relam) != class
        {
            return;
        }
        encoding::to_utf8(CStr::from_ptr(pg_sys::format_type_be_qualified(column_type)).to_bytes())
    };
    report(
        PgLogLevel::WARNING,
        PgSqlErrorCode::ERRCODE_WARNING,
        &format!(
            "index \"{}\" uses operator class \"{name}\" for type {type_name}, so it cannot serve that type's own operators",
            index.name()
        ),
        Some(&format!(
            "As a superuser, run SELECT ubtree_create_opclass('{}'). Then drop the index and create it again.",
            type_name.replace('\'', "''")
        )),
    );
}
