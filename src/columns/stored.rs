//! The types that are stored as bytes: turning datums into bytes and back, and ordering them.
//!
//! A varlena is stored without its header. If it is compressed, or starts with the escape byte,
//! that byte and a tag come first.

use std::borrow::Cow;
use std::cell::Cell;
use std::cmp::Ordering;
use std::rc::Rc;

use pgrx::pg_sys::{self, Datum, Oid};
use ubtree_core::code;
use ubtree_core::decimal::Decimal;
use ubtree_core::schema::{Bytewise, Collator};

use super::numeric;
use crate::compat;
use crate::server::catalog::{self, TypeShape};
use crate::server::compression::{self, Method};
use crate::server::encoding;
use crate::server::function::Function;
use crate::server::memory::Aligned;
use crate::server::relay;
use crate::server::report::damaged_entry;
use crate::server::varlena::with_varlena_bytes;

const ESCAPE: u8 = 0xFF;
const PLAIN: u8 = 0;
const PGLZ: u8 = 1;
const LZ4: u8 = 2;

enum Ordered {
    Bytewise,
    Numeric,
    /// By the type's own B-tree comparison. The space is taken out while it is in use, since a
    /// user's function may come back into the index.
    By(Function, Cell<[Aligned; 2]>),
}

/// What it takes for bytes to be a value of a type.
#[derive(Clone, Copy)]
enum Validity {
    Unknown,
    /// Any bytes of the type's length.
    Any,
    /// Characters of the database's encoding.
    Text,
}

pub struct Stored {
    shape: TypeShape,
    order: Ordered,
    /// Whether the values are numerics that leaves may pack as integers.
    has_decimals: bool,
    validity: Validity,
    /// Whether values are equal only if their contents are the same bytes.
    is_equality_bitwise: bool,
    /// The comparison function and its collation, if the values are ordered.
    pub(super) comparison: Oid,
    pub(super) collation: Oid,
}

impl Stored {
    /// For values that are never compared, only kept.
    pub fn unordered(shape: TypeShape) -> Self {
        Self {
            shape,
            order: Ordered::Bytewise,
            has_decimals: false,
            validity: Validity::Unknown,
            is_equality_bitwise: true,
            comparison: Oid::INVALID,
            collation: Oid::INVALID,
        }
    }

    /// The same for numerics. Their dictionaries are in the order of the bytes all the same.
    pub fn unordered_numeric(shape: TypeShape) -> Self {
        Self {
            has_decimals: true,
            ..Self::unordered(shape)
        }
    }

    /// `comparison` must take two values of the type.
    pub fn ordered(shape: TypeShape, comparison: Oid, collation: Oid) -> Self {
        let order = match comparison.to_u32() {
            pg_sys::F_NUMERIC_CMP => Ordered::Numeric,
            pg_sys::F_BYTEACMP | pg_sys::F_UUID_CMP | pg_sys::F_BTTEXT_PATTERN_CMP => {
                Ordered::Bytewise
            }
            pg_sys::F_BTTEXTCMP if compat::collates_bytewise(collation) => Ordered::Bytewise,
            _ => Ordered::By(Function::new(comparison, collation), Cell::default()),
        };
        let validity = match comparison.to_u32() {
            pg_sys::F_BYTEACMP | pg_sys::F_UUID_CMP => Validity::Any,
            pg_sys::F_BTTEXTCMP
            | pg_sys::F_BTTEXT_PATTERN_CMP
            | pg_sys::F_BPCHARCMP
            | pg_sys::F_BTBPCHAR_PATTERN_CMP => Validity::Text,
            _ => Validity::Unknown,
        };
        Self {
            shape,
            validity,
            has_decimals: matches!(order, Ordered::Numeric),
            is_equality_bitwise: matches!(order, Ordered::Bytewise)
                || (comparison.to_u32() == pg_sys::F_BTTEXTCMP
                    && catalog::is_deterministic(collation)),
            comparison,
            collation,
            order,
        }
    }

    pub fn is_numeric(&self) -> bool {
        matches!(self.order, Ordered::Numeric)
    }

    pub(super) fn shape(&self) -> TypeShape {
        self.shape
    }

    pub(super) fn is_bytewise(&self) -> bool {
        matches!(self.order, Ordered::Bytewise)
    }

    pub(super) fn is_equality_bitwise(&self) -> bool {
        self.is_equality_bitwise
    }

    /// Appends a value's stored form, compressed by the best of `methods` if any shrinks it.
    ///
    /// # Safety
    /// `datum` must be of this type.
    #[inline]
    pub unsafe fn encode(&self, datum: Datum, methods: &[Method], out: &mut Vec<u8>) {
        let Ok(length) = usize::try_from(self.shape.length) else {
            let append = |value: &[u8]| {
                let forms = (methods.iter())
                    .filter_map(|&method| Some((method, compression::compress(method, value)?)));
                match forms.min_by_key(|(_, compressed)| compressed.len()) {
                    Some((Method::Pglz, form)) => out.extend([ESCAPE, PGLZ].iter().chain(&form)),
                    Some((Method::Lz4, form)) => out.extend([ESCAPE, LZ4].iter().chain(&form)),
                    None if value.first() == Some(&ESCAPE) => {
                        out.extend([ESCAPE, PLAIN].iter().chain(value))
                    }
                    None => out.extend_from_slice(value),
                };
            };
            // SAFETY: the type is a varlena.
            return unsafe { with_varlena_bytes(datum, append) };
        };
        if self.shape.by_value {
            out.extend_from_slice(&datum.value().to_le_bytes()[..length]);
        } else {
            // SAFETY: the datum points to `length` bytes.
            out.extend_from_slice(unsafe {
                std::slice::from_raw_parts(datum.cast_mut_ptr(), length)
            });
        }
    }

    /// Appends the stored form of the varlena whose contents `write` appends.
    #[inline]
    pub fn write_varlena<T>(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>) -> T) -> T {
        let start = out.len();
        let result = write(out);
        if out.get(start) == Some(&ESCAPE) {
            out.extend_from_slice(&[ESCAPE, PLAIN]);
            out[start..].rotate_right(2);
        }
        result
    }

    /// A value's stored form, to compare others with.
    ///
    /// # Safety
    /// `datum` must be of this type.
    pub unsafe fn bound(&self, datum: Datum) -> Rc<[u8]> {
        let mut bytes = Vec::new();
        // SAFETY: the caller vouches for the datum.
        unsafe { self.encode(datum, &[], &mut bytes) };
        bytes.into()
    }

    /// The value's own bytes.
    #[inline(always)]
    pub fn contents<'a>(&self, stored: &'a [u8]) -> Cow<'a, [u8]> {
        let is_plain = match usize::try_from(self.shape.length) {
            Ok(length) => stored.len() == length,
            Err(_) => stored.first() != Some(&ESCAPE),
        };
        match is_plain {
            true => stored.into(),
            false => self.unescaped(stored),
        }
    }

    #[inline(never)]
    fn unescaped<'a>(&self, stored: &'a [u8]) -> Cow<'a, [u8]> {
        match (usize::try_from(self.shape.length), stored) {
            (Ok(_), _) => None,
            (_, [ESCAPE, PLAIN, value @ ..]) => Some(value.into()),
            (_, [ESCAPE, PGLZ, compressed @ ..]) => {
                compression::decompress(Method::Pglz, compressed).map(Cow::from)
            }
            (_, [ESCAPE, LZ4, compressed @ ..]) => {
                compression::decompress(Method::Lz4, compressed).map(Cow::from)
            }
            _ => None,
        }
        .unwrap_or_else(|| damaged_entry())
    }

    /// The datum, which may point into `space`.
    #[inline]
    pub fn decode(&self, stored: &[u8], space: &mut Aligned) -> Datum {
        let contents = self.contents(stored);
        if self.shape.length < 0 {
            space.set_varlena(&contents, &[])
        } else if self.shape.by_value {
            // The server sign-extends narrow values.
            let mut word = [0; 8];
            word[8 - contents.len()..].copy_from_slice(&contents);
            (i64::from_le_bytes(word) >> (64 - 8 * contents.len())).into()
        } else {
            space.set(&[&contents])
        }
    }
}

impl Collator for Stored {
    fn compare(&self, left: &[u8], right: &[u8]) -> Ordering {
        // Sorting a long list takes seconds. While a page is locked, the server defers interrupts.
        relay::check_for_interrupts();
        match &self.order {
            Ordered::Bytewise => self.contents(left).cmp(&self.contents(right)),
            Ordered::Numeric => numeric::compare(&self.contents(left), &self.contents(right)),
            Ordered::By(_, _) if left == right => Ordering::Equal,
            Ordered::By(function, space) => {
                let [mut first, mut second] = space.take();
                // SAFETY: the function compares two values of this type.
                let order = unsafe {
                    function.call(
                        self.decode(left, &mut first),
                        self.decode(right, &mut second),
                    )
                };
                space.set([first, second]);
                (order.value() as i32).cmp(&0)
            }
        }
    }

    fn approximate(&self, value: &[u8]) -> u64 {
        match self.order {
            Ordered::Bytewise => Bytewise.approximate(&self.contents(value)),
            Ordered::Numeric => code::from_f64(numeric::approximate(&self.contents(value))),
            Ordered::By(..) => 0,
        }
    }

    fn plain<'a>(&self, value: &'a [u8]) -> Cow<'a, [u8]> {
        if self.shape.length >= 0 || !matches!(value, [ESCAPE, PGLZ | LZ4, ..]) {
            return value.into();
        }
        match self.contents(value) {
            contents if contents.first() == Some(&ESCAPE) => {
                [&[ESCAPE, PLAIN], &*contents].concat().into()
            }
            contents => contents,
        }
    }

    fn is_value(&self, bytes: &[u8]) -> bool {
        let is_plain = match usize::try_from(self.shape.length) {
            Ok(length) => bytes.len() == length,
            Err(_) => bytes.first() != Some(&ESCAPE),
        };
        match self.validity {
            Validity::Unknown => false,
            Validity::Any => is_plain,
            Validity::Text => is_plain && encoding::is_valid(bytes),
        }
    }

    fn to_decimal(&self, value: &[u8]) -> Option<Decimal> {
        match value {
            _ if !self.has_decimals => None,
            [ESCAPE, PLAIN, ESCAPE, ..] => numeric::to_decimal(&value[2..]),
            [ESCAPE, ..] => None,
            _ => numeric::to_decimal(value),
        }
    }

    fn write_decimal(&self, decimal: Decimal, out: &mut Vec<u8>) {
        Self::write_varlena(out, |out| numeric::write_decimal(decimal, out));
    }
}
