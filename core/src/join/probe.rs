//! Matching one batch of entries with a side's table.

use super::table::SideTable;
use super::{JoinHost, JoinKind, LookupPlan};
use crate::batch::Batch;
use crate::limits::Limit;

/// The most pairs that are formed at a time.
pub(super) const PAIRS_AT_ONCE: Limit<usize> = Limit::new(1024, 5);

/// Pairs of an entry and a row of the side. Row 0 stands for none.
#[derive(Default)]
struct Pairs {
    entries: Vec<u32>,
    rows: Vec<u32>,
}

pub(super) struct Probe {
    pub entries: Batch,
    /// Whether each entry has found a match, in this table or in an earlier piece of the side. It
    /// may be empty if none has.
    pub are_matched: Vec<bool>,
    /// Whether no later piece of the side could have a match for these entries.
    is_last_piece: bool,
    /// For each entry, the next row to try. The entries before `next` have tried them all.
    rows: Vec<u32>,
    next: usize,
    candidates: Pairs,
    results: Pairs,
    flags: Vec<bool>,
    /// The entries that have been dropped.
    pub removed: u64,
}

/// What a probe works with.
pub(super) struct Side<'a> {
    pub plan: &'a LookupPlan,
    pub table: &'a SideTable,
    /// For each row, whether it has found a match. Empty unless the join marks rows.
    pub matched_rows: &'a mut [bool],
}

impl Pairs {
    fn clear(&mut self) {
        self.entries.clear();
        self.rows.clear();
    }

    #[inline]
    fn push(&mut self, entry: u32, row: u32) {
        self.entries.push(entry);
        self.rows.push(row);
    }
}

impl Probe {
    pub fn new(entries: Batch) -> Self {
        Self {
            entries,
            are_matched: Vec::new(),
            is_last_piece: true,
            rows: Vec::new(),
            next: 0,
            candidates: Pairs::default(),
            results: Pairs::default(),
            flags: Vec::new(),
            removed: 0,
        }
    }

    /// Call once `entries` and `are_matched` are set.
    pub fn begin(&mut self, table: &mut SideTable, is_last_piece: bool) {
        (self.next, self.is_last_piece) = (0, is_last_piece);
        table.find(&self.entries, &mut self.rows);
    }

    pub fn abandon(&mut self) {
        self.next = self.rows.len();
    }

    pub fn is_finished(&self) -> bool {
        self.next == self.rows.len()
    }

    /// Replaces a batch by the next results, in the entries' order. There may be none.
    pub fn step(&mut self, side: Side, host: &mut dyn JoinHost, out: &mut Batch) {
        let is_only_piece = self.is_last_piece && self.are_matched.is_empty();
        let needs_every_row = match side.plan.kind {
            JoinKind::Semi | JoinKind::Anti => false,
            JoinKind::RightAnti => !side.table.matches_by_key(),
            _ => true,
        };
        let takes_first_row = !needs_every_row || side.table.is_unique();
        if is_only_piece && takes_first_row && side.plan.conditions.is_empty() {
            self.match_in_place(side);
            return std::mem::swap(&mut self.entries, out);
        }
        let is_by_key = side.plan.conditions.is_empty() && side.table.matches_by_key();
        if is_only_piece && is_by_key && side.plan.kind == JoinKind::Inner {
            self.pair_duplicates(side.table.duplicates());
        } else {
            self.are_matched.resize(self.entries.len(), false);
            let first = self.next;
            self.form_candidates(&side);
            self.test_candidates(&side, host, out);
            self.choose_results(first, side.plan.kind, side.matched_rows);
        }
        out.select_from(&self.entries, &self.results.entries);
        side.table
            .gather(&side.plan.columns, &self.results.rows, out);
    }

    /// The usual case: the key alone decides, and an entry gives at most one result.
    fn match_in_place(&mut self, side: Side) {
        let (kind, count) = (side.plan.kind, self.rows.len());
        self.next = count;
        let unmatched = self.rows.iter().filter(|&&row| row == 0).count();
        if kind.marks_rows() {
            self.mark_rows(kind, side.table, side.matched_rows);
        }
        let with_match = !matches!(kind, JoinKind::Anti | JoinKind::RightAnti);
        let without = kind.keeps_unmatched_entries();
        self.removed += match kind {
            JoinKind::Anti => count - unmatched,
            _ => usize::from(!without) * unmatched,
        } as u64;
        let is_kept = |row: u32| if row == 0 { without } else { with_match };
        if side.plan.filters.is_empty() {
            self.entries.keep_fields(side.plan.leaving);
        }
        let Pairs { entries, rows } = &mut self.results;
        let rows = if self.rows.iter().fold(true, |all, &row| all & is_kept(row)) {
            &self.rows[..]
        } else {
            entries.resize(count, 0);
            rows.resize(count, 0);
            let mut kept = 0;
            // With no branch, since the matches are as good as random.
            for (entry, &row) in self.rows.iter().enumerate() {
                (entries[kept], rows[kept]) = (entry as u32, row);
                kept += usize::from(is_kept(row));
            }
            self.entries.keep(&entries[..kept]);
            &rows[..kept]
        };
        side.table
            .gather(&side.plan.columns, rows, &mut self.entries);
    }

    /// The next commonest case: an inner join to a side whose keys repeat.
    fn pair_duplicates(&mut self, duplicates: &[u32]) {
        let most = PAIRS_AT_ONCE.get();
        self.results.clear();
        while self.next < self.rows.len() {
            let mut row = self.rows[self.next];
            self.removed += u64::from(row == 0);
            while row != 0 {
                if self.results.rows.len() == most {
                    return self.rows[self.next] = row;
                }
                self.results.push(self.next as u32, row);
                row = duplicates[row as usize];
            }
            self.next += 1;
        }
    }

    /// Rows with one key are marked together. For a right semi join, an entry whose row was marked
    /// already is left with none.
    fn mark_rows(&mut self, kind: JoinKind, table: &SideTable, matched: &mut [bool]) {
        for (entry, first) in self.rows.iter_mut().enumerate() {
            let mut row = *first;
            if kind == JoinKind::RightSemi && matched[row as usize] {
                *first = 0;
            }
            while row != 0 && !matched[row as usize] {
                matched[row as usize] = true;
                row = table.next(row, &self.entries, entry);
            }
        }
    }

    /// Pairs the next entries with the rows that their keys find, but not where that could change
    /// no result.
    fn form_candidates(&mut self, side: &Side) {
        let kind = side.plan.kind;
        let wants_any_match = matches!(kind, JoinKind::Semi | JoinKind::Anti);
        let skips_matched_rows = matches!(kind, JoinKind::RightSemi | JoinKind::RightAnti);
        // If the key alone decides, the entry that marked a row went on to all that follow it.
        let marks_to_end = side.plan.conditions.is_empty() && side.table.matches_by_key();
        let mut steps = PAIRS_AT_ONCE.get();
        self.candidates.clear();
        while self.next < self.rows.len() && steps > 0 {
            let (entry, row) = (self.next, self.rows[self.next]);
            if row == 0 || (wants_any_match && self.are_matched[entry]) {
                self.next += 1;
                continue;
            }
            let is_skipped = skips_matched_rows && side.matched_rows[row as usize];
            if !is_skipped {
                self.candidates.push(entry as u32, row);
            }
            self.rows[entry] = match is_skipped && marks_to_end {
                true => 0,
                false => side.table.next(row, &self.entries, entry),
            };
            self.are_matched[entry] |= is_skipped && marks_to_end;
            steps -= 1;
        }
    }

    /// Keeps the candidates that pass the conditions. `space` is overwritten.
    fn test_candidates(&mut self, side: &Side, host: &mut dyn JoinHost, space: &mut Batch) {
        let Pairs { entries, rows } = &mut self.candidates;
        if side.plan.conditions.is_empty() {
            return;
        }
        space.select_from(&self.entries, entries);
        side.table.gather(&side.plan.columns, rows, space);
        for &condition in &side.plan.conditions {
            host.test(condition, space, &mut self.flags);
            space.retain(&self.flags);
            for list in [&mut *entries, &mut *rows] {
                let mut flags = self.flags.iter();
                list.retain(|_| flags.next() == Some(&true));
            }
        }
    }

    /// Turns the matches of the entries from `first` on into results.
    fn choose_results(&mut self, first: usize, kind: JoinKind, matched_rows: &mut [bool]) {
        let Pairs { entries, rows } = &self.candidates;
        let mut matches = entries.iter().zip(rows).peekable();
        self.results.clear();
        // The entry at `next` may have some of its matches here, and more in the next step.
        for entry in first..self.rows.len().min(self.next + 1) {
            while let Some((_, &row)) = matches.next_if(|(own, _)| **own as usize == entry) {
                let entry_was_matched = std::mem::replace(&mut self.are_matched[entry], true);
                let marked = matched_rows.get_mut(row as usize);
                let row_was_matched = marked.is_some_and(|mark| std::mem::replace(mark, true));
                let is_result = match kind {
                    JoinKind::Semi => !entry_was_matched,
                    JoinKind::RightSemi => !row_was_matched,
                    _ => kind.returns_pairs(),
                };
                if is_result {
                    self.results.push(entry as u32, row);
                }
            }
            if entry < self.next && self.is_last_piece {
                match self.are_matched[entry] {
                    false if kind.keeps_unmatched_entries() => self.results.push(entry as u32, 0),
                    false => self.removed += 1,
                    true => self.removed += u64::from(kind == JoinKind::Anti),
                }
            }
        }
    }
}
