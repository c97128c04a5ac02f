//! Forming the tuples of an index-only scan in one buffer, with no allocation for each row.

use pgrx::pg_sys::{self, Datum, HeapTupleData, HeapTupleHeaderData};

use super::relation::Relation;

const BITMAP_START: usize = std::mem::offset_of!(HeapTupleHeaderData, t_bits);
/// Leaves room for the NULL bitmap of the widest index.
const DATA_START: usize = (BITMAP_START + pg_sys::INDEX_MAX_KEYS as usize / 8).next_multiple_of(8);

struct Attribute {
    /// Negative for a varlena.
    length: i16,
    by_value: bool,
    alignment: usize,
}

pub struct TupleBuilder {
    attributes: Vec<Attribute>,
    words: Vec<u64>,
    tuple: HeapTupleData,
}

impl TupleBuilder {
    pub fn new(index: Relation) -> Self {
        let describe = |attribute: &pg_sys::FormData_pg_attribute| Attribute {
            length: attribute.attlen,
            by_value: attribute.attbyval,
            alignment: match attribute.attalign as u8 {
                pg_sys::TYPALIGN_CHAR => 1,
                pg_sys::TYPALIGN_SHORT => pg_sys::ALIGNOF_SHORT as usize,
                pg_sys::TYPALIGN_INT => pg_sys::ALIGNOF_INT as usize,
                _ => pg_sys::ALIGNOF_DOUBLE as usize,
            },
        };
        Self {
            attributes: index.attributes().map(describe).collect(),
            words: vec![0; 32],
            tuple: HeapTupleData::default(),
        }
    }

    /// What `heap_form_tuple` would make. It lasts until the next call, if this is not moved.
    ///
    /// # Safety
    /// There must be a value of the right type for each of the index's columns, and varlenas must
    /// be plain, with four-byte headers.
    #[inline]
    pub unsafe fn build(
        &mut self,
        values: impl Iterator<Item = Option<Datum>>,
    ) -> pg_sys::HeapTuple {
        let (mut end, mut present) = (DATA_START, 0_u32);
        for (number, (attribute, value)) in self.attributes.iter().zip(values).enumerate() {
            let Some(value) = value else { continue };
            present |= 1 << number;
            // SAFETY: the value is of the attribute's type, and the buffer is grown to hold it.
            // Padding must be zero, or it would be taken for the start of a short varlena.
            unsafe {
                let length = usize::try_from(attribute.length)
                    .unwrap_or_else(|_| pgrx::varlena::varsize_4b(value.cast_mut_ptr()));
                let start = (end + attribute.alignment - 1) & !(attribute.alignment - 1);
                if self.words.len() * 8 < start + length + 8 {
                    self.words.resize((start + length) / 4, 0);
                }
                let bytes = self.words.as_mut_ptr().cast::<u8>();
                bytes.add(end).cast::<u64>().write_unaligned(0);
                if attribute.by_value {
                    let unused = if cfg!(target_endian = "big") {
                        64 - 8 * length
                    } else {
                        0
                    };
                    bytes
                        .add(start)
                        .cast::<usize>()
                        .write_unaligned(value.value() << unused);
                } else {
                    bytes
                        .add(start)
                        .copy_from_nonoverlapping(value.cast_mut_ptr(), length);
                }
                end = start + length;
            }
        }
        let has_nulls = present.count_ones() as usize != self.attributes.len();
        let header = self.words.as_mut_ptr().cast::<HeapTupleHeaderData>();
        // SAFETY: the buffer starts with room for the header and the bitmap.
        unsafe {
            (*header).t_infomask = if has_nulls {
                pg_sys::HEAP_HASNULL as u16
            } else {
                0
            } | pg_sys::HEAP_HASVARWIDTH as u16;
            (*header).t_infomask2 = self.attributes.len() as u16;
            (*header).t_hoff = DATA_START as u8;
            header
                .byte_add(BITMAP_START)
                .cast::<[u8; 4]>()
                .write(present.to_le_bytes());
        }
        (self.tuple.t_data, self.tuple.t_len) = (header, end as u32);
        &raw mut self.tuple
    }
}

/// A descriptor of rows with columns of some types, in the current memory context.
pub fn row_descriptor(types: impl ExactSizeIterator<Item = pg_sys::Oid>) -> pg_sys::TupleDesc {
    // SAFETY: the descriptor has a column for each type, and a column needs no name.
    unsafe {
        let row = pg_sys::CreateTemplateTupleDesc(types.len() as i32);
        for (number, column_type) in (1..).zip(types) {
            pg_sys::TupleDescInitEntry(row, number, std::ptr::null(), column_type, -1, 0);
        }
        row
    }
}
