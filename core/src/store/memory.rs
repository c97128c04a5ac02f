//! A page store in memory, on which tests can interleave any steps and stop after any record.

use std::rc::Rc;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{Block, Edit, Lock, Page, Store};
use crate::error::{Result, ensure};

type Body = Arc<[u8]>;

#[derive(Default)]
struct Frame {
    body: Body,
    readers: usize,
    written: bool,
}

#[derive(Default)]
struct DiskState {
    frames: Vec<Frame>,
    free: Vec<Block>,
    log: Option<Vec<Vec<(Block, Body)>>>,
    locks_taken: u64,
}

/// The pages, which any number of threads may share.
#[derive(Clone)]
pub struct Disk {
    capacity: usize,
    state: Arc<Mutex<DiskState>>,
}

impl Disk {
    pub fn new(capacity: usize) -> Self {
        let state = Arc::default();
        Self { capacity, state }
    }

    /// A disk that keeps every committed change, for [`Disk::after_records`].
    pub fn logged(capacity: usize) -> Self {
        let disk = Self::new(capacity);
        disk.state().log = Some(Vec::new());
        disk
    }

    fn state(&self) -> MutexGuard<'_, DiskState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn records(&self) -> usize {
        self.state().log.as_ref().map_or(0, Vec::len)
    }

    pub fn locks_taken(&self) -> u64 {
        self.state().locks_taken
    }

    /// What recovery would find if only the first `count` records had been logged.
    pub fn after_records(&self, count: usize) -> Self {
        let disk = Self::new(self.capacity);
        for (block, body) in self.state().log.iter().flatten().take(count).flatten() {
            disk.set_body(*block, body);
        }
        disk
    }

    pub fn body(&self, block: Block) -> Vec<u8> {
        self.state().frames[block as usize].body.to_vec()
    }

    /// Overwrites a page with no lock and no log, as damage does.
    pub fn set_body(&self, block: Block, body: &[u8]) {
        let frames = &mut self.state().frames;
        frames.resize_with(frames.len().max(block as usize + 1), Frame::default);
        frames[block as usize].body = body.into();
    }

    pub fn store(&self) -> MemoryStore {
        self.store_with(|| {})
    }

    /// A handle that calls `step` before every attempt at a lock and before every commit.
    pub fn store_with(&self, step: impl Fn() + 'static) -> MemoryStore {
        let (disk, step) = (self.clone(), Rc::new(step));
        MemoryStore { disk, step }
    }

    fn try_lock(&self, block: Block, lock: Lock) -> Result<Option<MemoryPage>> {
        let mut state = self.state();
        let exists = (block as usize) < state.frames.len();
        ensure(exists, block, "it lies past the end of the index")?;
        let frame = &mut state.frames[block as usize];
        match lock {
            Lock::Share if !frame.written => frame.readers += 1,
            Lock::Exclusive if !frame.written && frame.readers == 0 => frame.written = true,
            _ => return Ok(None),
        }
        let body = Arc::clone(&frame.body);
        state.locks_taken += 1;
        let disk = self.clone();
        Ok(Some(MemoryPage {
            disk,
            block,
            lock,
            body,
        }))
    }
}

/// One thread's handle on a [`Disk`].
#[derive(Clone)]
pub struct MemoryStore {
    disk: Disk,
    step: Rc<dyn Fn()>,
}

pub struct MemoryPage {
    disk: Disk,
    block: Block,
    lock: Lock,
    body: Body,
}

impl Page for MemoryPage {
    fn block(&self) -> Block {
        self.block
    }

    fn body(&self) -> &[u8] {
        &self.body
    }
}

impl Drop for MemoryPage {
    fn drop(&mut self) {
        let frame = &mut self.disk.state().frames[self.block as usize];
        match self.lock {
            Lock::Share => frame.readers -= 1,
            Lock::Exclusive => frame.written = false,
        }
    }
}

impl Store for MemoryStore {
    type Page = MemoryPage;

    fn capacity(&self) -> usize {
        self.disk.capacity
    }

    fn block_count(&self) -> Block {
        self.disk.state().frames.len() as Block
    }

    fn lock(&self, block: Block, lock: Lock) -> Result<MemoryPage> {
        loop {
            (self.step)();
            if let Some(page) = self.disk.try_lock(block, lock)? {
                return Ok(page);
            }
            std::thread::yield_now();
        }
    }

    fn try_lock(&self, block: Block) -> Result<Option<MemoryPage>> {
        (self.step)();
        self.disk.try_lock(block, Lock::Exclusive)
    }

    fn allocate(&self) -> Result<MemoryPage> {
        loop {
            let mut state = self.disk.state();
            let block = state.free.pop().unwrap_or_else(|| {
                state.frames.push(Frame::default());
                state.frames.len() as Block - 1
            });
            drop(state);
            if let Some(page) = self.try_lock(block)?.filter(|page| page.body.is_empty()) {
                return Ok(page);
            }
        }
    }

    fn recycle(&self, block: Block) {
        self.disk.state().free.push(block);
    }

    fn commit(&self, changes: &mut [(&mut MemoryPage, Edit)]) {
        (self.step)();
        let mut state = self.disk.state();
        let mut record = Vec::new();
        for (page, edit) in changes {
            assert_eq!(page.lock, Lock::Exclusive);
            page.body = match *edit {
                Edit::Replace(body) => body.into(),
                Edit::Patch { at, bytes, append } => {
                    let mut body = page.body.to_vec();
                    body[at..at + bytes.len()].copy_from_slice(bytes);
                    body.extend_from_slice(append);
                    body.into()
                }
                Edit::Scatter(bytes) => {
                    let mut body = page.body.to_vec();
                    bytes.iter().for_each(|byte| body[byte.at] = byte.value);
                    body.into()
                }
            };
            assert!(page.body.len() <= self.disk.capacity);
            state.frames[page.block as usize].body = Arc::clone(&page.body);
            record.push((page.block, Arc::clone(&page.body)));
        }
        if let Some(log) = &mut state.log {
            log.push(record);
        }
    }
}
