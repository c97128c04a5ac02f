//! The order and the equality of a type's stored values, as the core asks for them.

use std::cell::Cell;
use std::cmp::Ordering;
use std::hash::BuildHasher;
use std::rc::Rc;

use pgrx::pg_sys::{self, Oid};
use rustc_hash::FxBuildHasher;
use ubtree_core::aggregate::Equality;
use ubtree_core::schema::{Bytewise, Collator};

use crate::columns::{Stored, numeric};
use crate::executor::finishing::ValueEquality;
use crate::executor::plan::ValueOrder;
use crate::server::function::{Function, is_true};
use crate::server::memory::{Aligned, child_context, within};
use crate::server::{catalog, relay};

/// Values that the core holds as integers need no order.
pub fn collator(order: Option<ValueOrder>) -> Rc<dyn Collator> {
    let Some(order) = order else {
        return Rc::new(Bytewise);
    };
    let shape = catalog::type_shape(order.value_type);
    Rc::new(Stored::ordered(shape, order.comparison, order.collation))
}

/// The result must not outlive the current memory context.
pub fn equality(equality: ValueEquality) -> Rc<dyn Equality> {
    let stored = |value_type: Oid| Stored::unordered(catalog::type_shape(value_type));
    match equality {
        ValueEquality::Identical { value_type } => Rc::new(SameContents(stored(value_type))),
        // The core compares floats itself.
        ValueEquality::Float => Rc::new(SameContents(stored(pg_sys::FLOAT8OID))),
        ValueEquality::Numeric => Rc::new(SameNumber(stored(pg_sys::NUMERICOID))),
        ValueEquality::ByFunctions {
            value_type,
            hash,
            equal,
            collation,
        } => Rc::new(ServerEquality {
            stored: stored(value_type),
            hash: Function::new(hash, collation),
            equal: Function::new(equal, collation),
            space: Cell::default(),
            // SAFETY: a backend has one thread.
            context: child_context(unsafe { pg_sys::CurrentMemoryContext }, c"ubtree equality"),
        }),
    }
}

/// One value can be stored in several ways, since an index compresses it only if it must.
struct SameContents(Stored);

impl Equality for SameContents {
    fn hash(&self, value: &[u8]) -> u64 {
        FxBuildHasher.hash_one(&*self.0.contents(value))
    }

    fn are_equal(&self, left: &[u8], right: &[u8]) -> bool {
        self.0.contents(left) == self.0.contents(right)
    }
}

struct SameNumber(Stored);

impl Equality for SameNumber {
    fn hash(&self, value: &[u8]) -> u64 {
        numeric::hash(&self.0.contents(value))
    }

    fn are_equal(&self, left: &[u8], right: &[u8]) -> bool {
        numeric::compare(&self.0.contents(left), &self.0.contents(right)) == Ordering::Equal
    }
}

struct ServerEquality {
    stored: Stored,
    hash: Function,
    equal: Function,
    space: Cell<[Aligned; 2]>,
    /// For what the functions allocate and do not free.
    context: pg_sys::MemoryContext,
}

impl ServerEquality {
    fn call<T>(&self, call: impl FnOnce(&mut [Aligned; 2]) -> T) -> T {
        relay::check_for_interrupts();
        let mut space = self.space.take();
        // SAFETY: the context is this one's, and nothing in it is used after a call.
        let result = unsafe {
            if !(*self.context).isReset {
                pg_sys::MemoryContextReset(self.context);
            }
            within(self.context, || call(&mut space))
        };
        self.space.set(space);
        result
    }
}

impl Equality for ServerEquality {
    fn hash(&self, value: &[u8]) -> u64 {
        // SAFETY: the function hashes a value of this type to 32 bits.
        let hash = self.call(|[space, _]| unsafe {
            self.hash.call_with_one(self.stored.decode(value, space))
        });
        (hash.value() as u32).into()
    }

    fn are_equal(&self, left: &[u8], right: &[u8]) -> bool {
        // SAFETY: the function compares two values of this type.
        is_true(self.call(|[first, second]| unsafe {
            (self.equal).call(
                self.stored.decode(left, first),
                self.stored.decode(right, second),
            )
        }))
    }
}
