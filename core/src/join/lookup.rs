//! One lookup, from reading its side to returning the side's unmatched rows.
//!
//! A side that outgrows its memory is divided by hash, and so are the entries as they come. Each
//! partition is then joined on its own, and divided again if it is still too large. Where dividing
//! does not help, as when most rows have one key, the partition's side is read in *pieces*, and all
//! its entries are read for each.

use std::rc::Rc;

use bitvec::vec::BitVec;

use super::partitions::{File, HashFilter, Partitions, Run, hash_keys};
use super::probe::{PAIRS_AT_ONCE, Probe, Side};
use super::table::SideTable;
use super::{JoinHost, LookupPlan, Matching, Pair, next_batch};
use crate::batch::{Batch, Limits};
use crate::scan::Spill;
use crate::schema::{ALL_FIELDS, FieldSet, Schema};

/// Over all of a lookup's scans.
#[derive(Clone, Copy, Default)]
pub struct LookupCounts {
    /// The rows of its largest side.
    pub keys: u64,
    pub peak_memory: usize,
    pub peak_disk: u64,
    /// Entries that it dropped, and results that its filters did.
    pub removed: u64,
    pub filtered: u64,
}

/// A partition that is still to be joined.
#[derive(Clone, Copy)]
struct Job {
    side: Run,
    entries: Run,
    depth: u32,
    may_divide: bool,
}

/// What is kept of a side that did not fit, while the entries come.
struct Overflow {
    side: Vec<Run>,
    filter: HashFilter,
    entries: Partitions,
}

#[derive(Clone, Copy)]
enum Stage {
    /// Entries come from the lookups before this one.
    Streaming,
    /// They come from a job's run, of which so many have been read. The table has a piece of the
    /// job's side, and the job has the rest.
    Replaying {
        job: Job,
        unread: Run,
        read: usize,
    },
    /// The table's rows from this one on are returned if they have no match.
    UnmatchedRows(usize),
    Finished,
}

pub struct Lookup {
    /// Its place among the lookups.
    number: usize,
    plan: LookupPlan,
    is_built: bool,
    side_schema: Rc<Schema>,
    memory: usize,
    table: SideTable,
    matched_rows: Vec<bool>,
    probe: Probe,
    stage: Stage,
    /// For a side that did not fit, bounds on each of its columns.
    spilled_limits: Vec<Option<Limits>>,
    overflow: Option<Overflow>,
    jobs: Vec<Job>,
    /// For each entry of a job that is joined in pieces, whether an earlier piece had a match.
    matched_entries: BitVec,
    file_length: u64,
    counts: LookupCounts,
    hashes: Vec<u64>,
    flags: Vec<bool>,
}

impl Lookup {
    /// `schema` is that of the entries, with the fields that all the lookups add.
    pub fn new(
        number: usize,
        plan: LookupPlan,
        schema: &Rc<Schema>,
        side: Rc<Schema>,
        memory: usize,
    ) -> Self {
        Self {
            table: SideTable::new(&side, &plan.matching),
            number,
            plan,
            is_built: false,
            side_schema: side,
            memory,
            matched_rows: Vec::new(),
            probe: Probe::new(Batch::new(schema, 0)),
            stage: Stage::Finished,
            spilled_limits: Vec::new(),
            overflow: None,
            jobs: Vec::new(),
            matched_entries: BitVec::new(),
            file_length: 0,
            counts: LookupCounts::default(),
            hashes: Vec::new(),
            flags: Vec::new(),
        }
    }

    pub fn counts(&self) -> LookupCounts {
        LookupCounts {
            removed: self.probe.removed,
            peak_disk: self.counts.peak_disk.max(self.file_length),
            ..self.counts
        }
    }

    /// If so, the entries lose their order.
    pub fn has_spilled(&self) -> bool {
        !self.spilled_limits.is_empty()
    }

    fn partitions(&self, depth: u32) -> Partitions {
        Partitions::new(self.memory, depth, !self.plan.matching.keys().is_empty())
    }

    fn file<'a>(&'a mut self, spill: &'a mut dyn Spill) -> File<'a> {
        let length = &mut self.file_length;
        File { spill, length }
    }

    /// Adds a batch of the side's rows, or of entries, to partitions. `place` says where a key is in
    /// it. The keys' hashes are left in `hashes`.
    fn write(
        &mut self,
        batch: &Batch,
        place: fn(&Pair) -> usize,
        partitions: &mut Partitions,
        spill: &mut dyn Spill,
    ) {
        let fields = self.plan.matching.keys().iter().map(place);
        hash_keys(batch, fields, &mut self.hashes);
        let length = &mut self.file_length;
        let mut file = File { spill, length };
        for (row, &hash) in self.hashes.iter().enumerate() {
            partitions.add(batch, row, hash, &mut file);
        }
    }

    /// Replaces the table by as many rows as fit, and a batch more. Returns whether that was all.
    fn load(&mut self, mut next_rows: impl FnMut(&mut Batch) -> bool) -> bool {
        self.table = SideTable::unfinished(&self.side_schema, &self.plan.matching);
        let mut rows = Batch::new(&self.side_schema, ALL_FIELDS);
        while self.table.len == 0 || self.table.fits(self.memory) {
            if !next_rows(&mut rows) {
                return true;
            }
            self.table.append(&rows);
        }
        false
    }

    fn finish_table(&mut self) {
        self.table.finish(self.memory);
        self.counts.peak_memory = self.counts.peak_memory.max(self.table.footprint());
        self.forget_matches();
    }

    fn forget_matches(&mut self) {
        self.matched_rows.clear();
        if self.plan.kind.marks_rows() {
            self.matched_rows.resize(self.table.len + 1, false);
        }
    }

    /// Reads the side, unless it is in memory already. The first entry does so if the host has not.
    /// Returns whether it was read.
    pub fn build(&mut self, host: &mut dyn JoinHost) -> bool {
        if std::mem::replace(&mut self.is_built, true) {
            return false;
        }
        (self.counts, self.file_length) = (self.counts(), 0);
        self.spilled_limits.clear();
        let number = self.number;
        host.start_side(number);
        let rows = if self.load(|rows| host.next_side_rows(number, rows)) {
            self.finish_table();
            self.table.len as u64
        } else {
            self.divide_side(host)
        };
        self.counts.keys = self.counts.keys.max(rows);
        true
    }

    /// Writes the table's rows and the rest of the side, and leaves the table empty. Returns how many
    /// rows that was.
    fn divide_side(&mut self, host: &mut dyn JoinHost) -> u64 {
        let empty = SideTable::new(&self.side_schema, &self.plan.matching);
        let mut table = Some(std::mem::replace(&mut self.table, empty));
        table.iter_mut().for_each(SideTable::finish_columns);
        self.forget_matches();
        let (mut partitions, mut filter) = (self.partitions(0), HashFilter::new(self.memory / 4));
        let (mut rows, mut copied) = (Batch::new(&self.side_schema, ALL_FIELDS), 0);
        self.spilled_limits = vec![None; self.side_schema.fields().len()];
        loop {
            table.take_if(|table| copied == table.len);
            match &table {
                Some(table) => copied += table.copy_rows(copied, PAIRS_AT_ONCE.get(), &mut rows),
                None if host.next_side_rows(self.number, &mut rows) => {}
                None => break,
            }
            self.write(
                &rows,
                |key| key.column,
                &mut partitions,
                host.spill(self.number),
            );
            self.hashes.iter().for_each(|&hash| filter.add(hash));
            for (column, limits) in self.spilled_limits.iter_mut().enumerate() {
                let added = (!rows.is_empty()).then(|| rows.column(column).limits);
                *limits = limits.iter().copied().chain(added).reduce(Limits::union);
            }
        }
        let side = partitions.finish(&mut self.file(host.spill(self.number)));
        let rows = side.iter().map(|run| run.rows).sum();
        self.overflow = Some(Overflow {
            side,
            filter,
            entries: self.partitions(0),
        });
        rows
    }

    /// Call before each scan. A side that has spilled is read again, even if it has not changed.
    pub fn restart(&mut self, has_side_changed: bool) {
        self.is_built &= !has_side_changed && !self.has_spilled();
        (self.stage, self.overflow) = (Stage::Streaming, None);
        self.probe.abandon();
        self.jobs.clear();
        self.matched_entries.clear();
        self.forget_matches();
    }

    /// How many rows the side has, if it is all in memory.
    pub fn side_rows(&self) -> Option<usize> {
        (self.is_built && !self.has_spilled()).then_some(self.table.len)
    }

    /// Whether it is known to have no results, whatever entries come.
    pub fn is_void(&self) -> bool {
        self.side_rows() == Some(0) && !self.plan.kind.keeps_unmatched_entries()
    }

    /// The least and the greatest integer with which an entry might find a row, in a key's column
    /// or in the periods.
    pub fn bounds(&self, column: usize) -> Option<(i64, i64)> {
        let limits = |column: usize| match self.has_spilled() {
            true => self.spilled_limits[column],
            false => self.table.columns[column].limits(),
        };
        let (low, high) = match self.plan.matching {
            Matching::Within { low, high, .. } => (low.column, high.column),
            Matching::Equal(_) => (column, column),
        };
        Some((limits(low)?.least, limits(high)?.greatest)).filter(|(low, high)| low <= high)
    }

    /// The same as sorted and inclusive intervals. The side must not have spilled.
    pub fn intervals(&self, column: usize) -> Vec<(i64, i64)> {
        assert!(!self.has_spilled(), "the table has only part of the side");
        self.table.intervals(column)
    }

    /// Lends `take` each value in a column of bytes. The side must not have spilled.
    pub fn each_string(&self, column: usize, take: impl FnMut(&[u8])) {
        assert!(!self.has_spilled(), "the table has only part of the side");
        self.table.columns[column].each_string(take);
    }

    pub(super) fn next(
        &mut self,
        earlier: &mut [Self],
        host: &mut dyn JoinHost,
        out: &mut Batch,
    ) -> bool {
        loop {
            host.check_for_interrupts();
            match self.stage {
                _ if !self.probe.is_finished() => {
                    let side = Side {
                        plan: &self.plan,
                        table: &self.table,
                        matched_rows: &mut self.matched_rows,
                    };
                    self.probe.step(side, host, out);
                }
                Stage::Streaming => {
                    self.take_entries(earlier, host);
                    continue;
                }
                Stage::Replaying { job, unread, read } => {
                    self.replay(job, unread, read, host.spill(self.number));
                    continue;
                }
                Stage::UnmatchedRows(first)
                    if self.plan.kind.keeps_unmatched_rows() && first < self.matched_rows.len() =>
                {
                    self.stage = Stage::UnmatchedRows(self.unmatched_rows(first, out));
                }
                Stage::UnmatchedRows(_) => {
                    self.start_job(host);
                    continue;
                }
                Stage::Finished => return false,
            }
            let joined = out.len();
            for &filter in &self.plan.filters {
                host.test(filter, out, &mut self.flags);
                out.retain(&self.flags);
            }
            self.counts.filtered += (joined - out.len()) as u64;
            if !out.is_empty() {
                out.keep_fields(self.plan.leaving);
                return true;
            }
        }
    }

    fn take_entries(&mut self, earlier: &mut [Self], host: &mut dyn JoinHost) {
        if self.is_void() || !next_batch(earlier, host, &mut self.probe.entries) {
            if self.plan.kind.keeps_unmatched_rows() {
                self.build(host);
            }
            self.stage = Stage::UnmatchedRows(1);
            if let Some(Overflow { side, entries, .. }) = self.overflow.take() {
                let entries = entries.finish(&mut self.file(host.spill(self.number)));
                self.add_jobs(side, entries, 1);
            }
            return;
        }
        if self.probe.entries.is_empty() {
            return;
        }
        self.build(host);
        for &(operand, field) in &self.plan.computed {
            host.compute(operand, field, &mut self.probe.entries);
        }
        if self.overflow.is_some() {
            self.set_aside(host.spill(self.number));
        }
        self.probe.are_matched.clear();
        self.probe.begin(&mut self.table, true);
    }

    /// Writes the entries that may have a match. The others stay, and find the table empty.
    fn set_aside(&mut self, spill: &mut dyn Spill) {
        let (entries, length) = (&mut self.probe.entries, &mut self.file_length);
        let fields = self.plan.matching.keys().iter().map(|key| key.field);
        hash_keys(entries, fields, &mut self.hashes);
        let overflow = self.overflow.as_mut().expect("the side has spilled");
        let mut file = File { spill, length };
        self.flags.clear();
        for (row, &hash) in self.hashes.iter().enumerate() {
            let may_match = overflow.filter.may_hold(hash);
            if may_match {
                overflow.entries.add(entries, row, hash, &mut file);
            }
            self.flags.push(!may_match);
        }
        entries.retain(&self.flags);
    }

    fn add_jobs(&mut self, side: Vec<Run>, entries: Vec<Run>, depth: u32) {
        let total: u64 = side.iter().map(|run| run.rows).sum();
        (self.jobs).extend(side.into_iter().zip(entries).map(|(side, entries)| Job {
            side,
            entries,
            depth,
            may_divide: side.rows < total - total / 8,
        }));
    }

    fn entry_fields(&self) -> FieldSet {
        let computed = self.plan.computed.iter();
        computed.fold(self.plan.arriving, |all, (_, field)| all | 1 << field)
    }

    /// Reads the next job's side, or the next piece of it, into the table.
    fn start_job(&mut self, host: &mut dyn JoinHost) {
        let Some(mut job) = self.jobs.pop() else {
            return self.stage = Stage::Finished;
        };
        // Until the table is replaced, its unmatched rows have all been returned.
        self.matched_rows.clear();
        if job.entries.rows == 0 && !self.plan.kind.keeps_unmatched_rows() {
            return;
        }
        let (whole, number) = (job, self.number);
        self.load(|rows| job.side.read(host.spill(number), ALL_FIELDS, rows));
        if job.side.rows > 0 && job.may_divide {
            self.table = SideTable::new(&self.side_schema, &self.plan.matching);
            return self.divide_job(whole, host);
        }
        self.finish_table();
        job.may_divide = false;
        self.stage = Stage::Replaying {
            job,
            unread: job.entries,
            read: 0,
        };
    }

    fn divide_job(&mut self, job: Job, host: &mut dyn JoinHost) {
        let number = self.number;
        let rows = Batch::new(&self.side_schema, ALL_FIELDS);
        let entries = self.probe.entries.empty_copy();
        let fields = self.entry_fields();
        let mut divide = |mut run: Run, mut batch: Batch, fields, place: fn(&Pair) -> usize| {
            let mut partitions = self.partitions(job.depth);
            while run.read(host.spill(number), fields, &mut batch) {
                host.check_for_interrupts();
                self.write(&batch, place, &mut partitions, host.spill(number));
            }
            partitions.finish(&mut self.file(host.spill(number)))
        };
        let side = divide(job.side, rows, ALL_FIELDS, |key| key.column);
        let entries = divide(job.entries, entries, fields, |key| key.field);
        self.add_jobs(side, entries, job.depth + 1);
    }

    /// Notes which of the last entries have matches, and moves to the job's next ones.
    fn replay(&mut self, job: Job, mut unread: Run, read: usize, spill: &mut dyn Spill) {
        let (is_last_piece, fields) = (job.side.rows == 0, self.entry_fields());
        if !is_last_piece {
            self.matched_entries
                .resize(job.entries.rows as usize, false);
            let last = self.probe.are_matched.iter().rev().take(read);
            for (back, &is_matched) in last.enumerate() {
                self.matched_entries.set(read - 1 - back, is_matched);
            }
        }
        self.probe.are_matched.clear();
        if !unread.read(spill, fields, &mut self.probe.entries) {
            match is_last_piece {
                true => self.matched_entries = BitVec::new(),
                false => self.jobs.push(job),
            }
            return self.stage = Stage::UnmatchedRows(1);
        }
        let entries = read..read + self.probe.entries.len();
        if let Some(known) = self.matched_entries.get(entries.clone()) {
            self.probe.are_matched.extend(known.iter().by_vals());
        }
        self.probe.begin(&mut self.table, is_last_piece);
        let read = entries.end;
        self.stage = Stage::Replaying { job, unread, read };
    }

    /// Replaces a batch by the unmatched rows among some from `first` on. Returns the next row.
    fn unmatched_rows(&self, first: usize, out: &mut Batch) -> usize {
        let end = self.matched_rows.len().min(first + PAIRS_AT_ONCE.get());
        let is_unmatched = |&row: &usize| !self.matched_rows[row];
        let rows: Vec<_> = (first..end)
            .filter(is_unmatched)
            .map(|row| row as u32)
            .collect();
        out.fill_with_nulls(self.plan.arriving, rows.len());
        self.table.gather(&self.plan.columns, &rows, out);
        end
    }
}
