//! Changing pages and logging the change as one generic WAL record.
//!
//! The record is written directly: `GenericXLogFinish` compares whole pages, which takes longer
//! than the rest of an insert. For each block it holds either an image, or fragments of an
//! offset, a length and bytes, which is what `generic_redo` applies.

use std::mem::offset_of;

use pgrx::pg_sys::{self, PageHeaderData};
use ubtree_core::store::{Edit, NewByte, Page};

use super::page::{Buffer, CAPACITY, HEADER_SIZE, PAGE_SIZE};
use crate::compat;

const MOST_PAGES: usize = 3;

/// The offset and length of a changed part of a page.
type Fragment = [u16; 2];

/// Applies the edits to their pages, which are locked exclusively.
#[inline]
pub fn commit(changes: &mut [(&mut Buffer, Edit)], is_logged: bool) {
    // Nothing may fail in the critical section, so everything is checked before it.
    assert!(changes.len() <= MOST_PAGES);
    for (buffer, edit) in changes.iter() {
        let used = buffer.body().len();
        assert!(match *edit {
            Edit::Replace(body) => body.len() <= CAPACITY,
            Edit::Patch { at, bytes, append } =>
                at + bytes.len() <= used && used + append.len() <= CAPACITY,
            Edit::Scatter(bytes) =>
                bytes.len() <= CAPACITY && bytes.iter().all(|byte| byte.at < used),
        });
    }
    let mut scattered: [Vec<u8>; MOST_PAGES] = Default::default();
    for ((_, edit), data) in changes.iter().zip(&mut scattered) {
        if let Edit::Scatter(bytes) = edit {
            *data = scattered_fragments(bytes);
        }
    }
    // The server reads these when the record is inserted, so they live until then.
    let mut fragments = [[Fragment::default(); 3]; MOST_PAGES];

    // SAFETY: the buffers are pinned and locked, and every write was checked to lie in its page.
    unsafe {
        pg_sys::CritSectionCount += 1;
        if is_logged {
            pg_sys::XLogBeginInsert();
        }
        for (number, ((buffer, edit), fragments)) in (0..).zip(changes.iter().zip(&mut fragments)) {
            *fragments = apply(buffer, edit);
            pg_sys::MarkBufferDirty(buffer.id);
            if is_logged {
                register(
                    number,
                    buffer,
                    edit,
                    fragments,
                    &scattered[usize::from(number)],
                );
            }
        }
        if is_logged {
            let position = pg_sys::XLogInsert(pg_sys::RmgrIds::RM_GENERIC_ID as u8, 0);
            for (buffer, _) in changes.iter() {
                (*buffer.page).pd_lsn.xlogid = (position >> 32) as u32;
                (*buffer.page).pd_lsn.xrecoff = position as u32;
            }
        }
        pg_sys::CritSectionCount -= 1;
    }
}

/// A fragment for each byte, in one piece: a record may be made of only a few.
fn scattered_fragments(bytes: &[NewByte]) -> Vec<u8> {
    let mut data = Vec::with_capacity(bytes.len() * (size_of::<Fragment>() + 1));
    for byte in bytes {
        let fragment: Fragment = [(HEADER_SIZE + byte.at) as u16, 1];
        data.extend(fragment.into_iter().flat_map(u16::to_ne_bytes));
        data.push(byte.value);
    }
    data
}

/// Returns the parts of the page that a patch changed.
///
/// # Safety
/// The buffer must be locked exclusively, and the edit must fit it.
#[inline]
unsafe fn apply(buffer: &Buffer, edit: &Edit) -> [Fragment; 3] {
    let (at, bytes, used, append) = match *edit {
        Edit::Replace(body) => (0, &[][..], 0, body),
        Edit::Patch { at, bytes, append } => (at, bytes, buffer.body().len(), append),
        Edit::Scatter(_) => (0, &[][..], buffer.body().len(), &[][..]),
    };
    let (page, at, end) = (
        buffer.page.cast::<u8>(),
        HEADER_SIZE + at,
        HEADER_SIZE + used,
    );
    // SAFETY: the caller vouches for the lock and the sizes. No edit borrows from its own page,
    // since the page is borrowed mutably.
    unsafe {
        if matches!(edit, Edit::Replace(_)) {
            pg_sys::PageInit(page.cast(), PAGE_SIZE, 0);
        }
        if let Edit::Scatter(bytes) = *edit {
            for byte in bytes {
                page.add(HEADER_SIZE + byte.at).write(byte.value);
            }
        }
        page.add(at)
            .copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        page.add(end)
            .copy_from_nonoverlapping(append.as_ptr(), append.len());
        (*buffer.page).pd_lower = (end + append.len()) as u16;
        (*buffer.page).pd_upper = PAGE_SIZE as u16;
    }
    // Replay zeroes the page between `pd_lower` and `pd_upper`, so both are always logged.
    let limits = (offset_of!(PageHeaderData, pd_lower), 2 * size_of::<u16>());
    [limits, (at, bytes.len()), (end, append.len())].map(|(at, length)| [at as u16, length as u16])
}

/// # Safety
/// A record must have been begun, and `fragments` and `scattered` must outlive its insertion.
#[inline]
unsafe fn register(
    number: u8,
    buffer: &Buffer,
    edit: &Edit,
    fragments: &[Fragment],
    scattered: &[u8],
) {
    // SAFETY: the fragments describe parts of the pinned page.
    unsafe {
        if matches!(edit, Edit::Replace(_)) {
            let flags = pg_sys::REGBUF_STANDARD | pg_sys::REGBUF_FORCE_IMAGE;
            return pg_sys::XLogRegisterBuffer(number, buffer.id, flags as u8);
        }
        pg_sys::XLogRegisterBuffer(number, buffer.id, pg_sys::REGBUF_STANDARD as u8);
        if !scattered.is_empty() {
            compat::register_block_data(number, scattered);
        }
        for fragment in fragments.iter().filter(|[_, length]| *length > 0) {
            let [at, length] = fragment.map(usize::from);
            let header =
                std::slice::from_raw_parts(fragment.as_ptr().cast(), size_of::<Fragment>());
            compat::register_block_data(number, header);
            compat::register_block_data(
                number,
                std::slice::from_raw_parts(buffer.page.cast::<u8>().add(at), length),
            );
        }
    }
}
