//! `amvalidate`: whether an operator class has what the index needs.

use pgrx::pg_sys::{self, Oid};
use pgrx::{PgLogLevel, PgSqlErrorCode, pg_guard};

use crate::columns::conditions::strategy::{GREATER, LESS};
use crate::columns::is_built_in_kind;
use crate::report::report;
use crate::server::catalog::{self, OperatorClass};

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
