//! SQL's expressions over an index's columns, as programs that the core runs on batches.
//!
//! The planner compiles them. Arithmetic, comparisons and logic become the core's kernels, and
//! anything else becomes a call back into the server, made once for each distinct input.

mod compile;
mod evaluate;
mod inputs;
mod operators;
mod periods;
mod representation;
mod shifts;
mod times;
mod units;

pub use compile::{CallKey, Compiler, UsualCall, index_column};
pub use evaluate::Evaluator;
pub use operators::{cannot_raise, sorts_as_integer};
pub use periods::Bucket;
use pgrx::pg_sys::Oid;
pub use representation::{Numerics, Representation};
use serde::{Deserialize, Serialize};
pub use times::{TimeCall, TimeEffect};
use ubtree_core::compute::Program;
use ubtree_core::schema::FieldSet;
pub use units::{TimeUnit, is_epoch};

/// What a plan carries. The calls' expressions go beside it, in a list.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Compiled {
    program: Program,
    calls: Vec<ServerCall>,
    /// The fields that a batch must have.
    pub fields: FieldSet,
}

#[derive(Clone, Serialize, Deserialize)]
struct ServerCall {
    /// The index's columns that the expression reads.
    columns: Vec<usize>,
    result_type: Oid,
}
