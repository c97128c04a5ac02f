//! `LIKE` and `starts_with`: the values that start with some bytes are an interval in byte order.

use std::ops::Bound::{Excluded, Included, Unbounded};

use pgrx::pg_sys::Datum;
use serde::{Deserialize, Serialize};
use ubtree_core::query::{ByteInterval, Query, Values};

use crate::columns::{Kind, Layout, Scalar};
use crate::server::memory::Aligned;
use crate::server::varlena::with_varlena_bytes;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum PatternKind {
    Like,
    /// The text is the prefix itself.
    Literal,
}

/// How to read the text that a column is matched with.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Pattern {
    pub kind: PatternKind,
    /// Whether the column's order ignores trailing spaces, which a pattern does not.
    pub ignores_padding: bool,
}

/// What every value that matches a pattern starts with.
pub struct Prefix {
    bytes: Vec<u8>,
    /// Whether only the prefix itself matches.
    pub is_whole_value: bool,
    /// Whether the pattern says no more than this does.
    pub is_exact: bool,
}

impl Prefix {
    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }
}

impl Pattern {
    /// In the server's encodings, no byte of a longer character is an ASCII one.
    ///
    /// # Safety
    /// `text` must be a text or a bytea.
    pub unsafe fn prefix(self, text: Datum) -> Prefix {
        let read = |text: &[u8]| match self.kind {
            PatternKind::Like => like_prefix(text),
            PatternKind::Literal => Prefix {
                bytes: text.to_vec(),
                is_whole_value: false,
                is_exact: true,
            },
        };
        // SAFETY: the caller vouches for the varlena.
        let mut prefix = unsafe { with_varlena_bytes(text, read) };
        if self.ignores_padding {
            while prefix.bytes.pop_if(|byte| *byte == b' ').is_some() {}
            prefix.is_exact = false;
        }
        prefix
    }
}

fn like_prefix(mut rest: &[u8]) -> Prefix {
    let mut bytes = Vec::new();
    loop {
        match rest {
            [] | [b'\\'] | [b'%' | b'_', ..] => break,
            [b'\\', byte, after @ ..] | [byte, after @ ..] => {
                bytes.push(*byte);
                rest = after;
            }
        }
    }
    Prefix {
        bytes,
        is_whole_value: rest.is_empty(),
        is_exact: rest.iter().all(|&byte| byte == b'%'),
    }
}

/// The least bytes that come after all that start with `prefix`, and do not end in padding.
fn successor(prefix: &[u8], ignores_padding: bool) -> Option<Vec<u8>> {
    let last = prefix.iter().rposition(|&byte| byte < u8::MAX)?;
    let mut bytes = prefix[..=last].to_vec();
    bytes[last] += 1;
    if ignores_padding && bytes[last] == b' ' {
        bytes[last] += 1;
    }
    Some(bytes)
}

impl Layout {
    /// # Safety
    /// The column and `text` must be texts or byteas. Unless the prefix is a whole value, the
    /// column must be in byte order, since the interval's end may not be valid text.
    pub(super) unsafe fn restrict_to_prefix(
        &self,
        query: &mut Query,
        column: usize,
        pattern: Pattern,
        text: Datum,
    ) {
        let column = &self.columns[column];
        let Kind::Scalar(Scalar::Stored(stored)) = &column.kind else {
            unreachable!("text is stored as bytes");
        };
        // SAFETY: the caller vouches for both types.
        let (prefix, bound) = unsafe {
            let bound = |bytes: &[u8]| stored.bound(Aligned::default().set_varlena(bytes, &[]));
            (pattern.prefix(text), bound)
        };
        let low = Included(bound(&prefix.bytes));
        let high = match successor(&prefix.bytes, pattern.ignores_padding) {
            _ if prefix.is_whole_value => low.clone(),
            Some(bytes) => Excluded(bound(&bytes)),
            None => Unbounded,
        };
        let values = Values::bytes(vec![ByteInterval { low, high }], stored.as_ref());
        query.restrict(&self.schema, column.witness, values);
    }
}
