//! Giving the entries of a batch their keys in a call's [`ResultTable`].

use super::calls::Request;
use super::host::Host;
use super::periods::Calendar;
use super::slots::Slots;
use super::table::{ResultTable, UNKNOWN};
use super::{Attempt, Inputs};
use crate::batch::Vector;

/// What a call on periods or on a shared dictionary keeps from batch to batch.
#[derive(Default)]
pub(super) struct NumberedCall {
    pub calendar: Calendar,
    table: ResultTable,
    /// The place of the result for each key, and then for NULL. The keys are the strings of the
    /// dictionary with this identity, or else the periods of one batch.
    places: Vec<u32>,
    identity: Option<u64>,
    null_place: u32,
    /// Each entry's period, and the same without the periods that no entry lies in.
    periods: Vec<u32>,
    occupied: Slots,
}

impl NumberedCall {
    pub fn new(budget: usize) -> Self {
        Self {
            table: ResultTable::new(budget),
            ..Self::default()
        }
    }

    pub fn clear(&mut self) {
        self.calendar.clear();
        self.forget_results();
    }

    fn forget_results(&mut self) {
        self.table.clear();
        (self.identity, self.null_place) = (None, UNKNOWN);
    }

    /// Sets the results of `rows`, or of all entries, for a key that has a shared dictionary. Its
    /// places take less memory than the dictionary does, so they do not count against the budget.
    pub fn by_string(
        &mut self,
        request: Request,
        rows: Option<&[u32]>,
        key: &Vector,
        host: &mut dyn Host,
        out: &mut Vector,
    ) -> Attempt {
        if self.identity != key.dictionary.identity() {
            self.forget_results();
            self.identity = key.dictionary.identity();
            self.places = vec![UNKNOWN; key.dictionary.len() + 1];
        }
        let keys = Keys {
            of_rows: &key.values,
            nulls: &key.nulls,
            rows,
        };
        keys.fill(request, &mut self.table, &mut self.places, host, out)
            .map(drop)
    }

    /// Numbers the periods of some times, and returns how many there may be. Gives nothing if the
    /// host knows no periods for them.
    pub fn number_periods(
        &mut self,
        request: Request,
        times: &Vector,
        host: &mut dyn Host,
    ) -> Option<usize> {
        let function = request.call.function;
        let stretch = |time| match request.call.inputs {
            Inputs::Period(_, periods) => periods.stretch(host, function, time),
            _ => host.stretch(function, time),
        };
        (self.calendar).assign(request.processor, times, stretch, &mut self.periods)
    }

    /// The same as `by_string` for the times that were last numbered. `count` is the number of their
    /// periods, unless there are too many to give each a place.
    pub fn by_period(
        &mut self,
        request: Request,
        rows: Option<&[u32]>,
        (times, count): (&Vector, Option<usize>),
        host: &mut dyn Host,
        out: &mut Vector,
    ) -> Attempt {
        if self.table.is_full() {
            self.forget_results();
        }
        let (of_rows, occupied) = match count {
            Some(_) => (&self.periods, None),
            None => {
                self.occupied
                    .by_search(self.periods.iter().map(|&period| period.into()));
                (&self.occupied.of_rows, Some(self.occupied.values()))
            }
        };
        let count = count.or(occupied.map(<[_]>::len)).unwrap_or(0);
        self.places.clear();
        self.places.resize(count, UNKNOWN);
        (self.calendar).each_run(occupied, &mut self.places, |stretch, first, places| {
            self.table.load(stretch, first, places);
        });
        self.places.push(self.null_place);
        let keys = Keys {
            of_rows,
            nulls: &times.nulls,
            rows,
        };
        if keys.fill(request, &mut self.table, &mut self.places, host, out)? {
            self.null_place = self.places[count];
            (self.calendar).each_run(
                occupied,
                &mut self.places[..count],
                |stretch, first, places| {
                    self.table.save(stretch, first, places);
                },
            );
        }
        Ok(())
    }
}

/// The keys of a batch's entries, and which entries are wanted if not all are.
struct Keys<'a, K> {
    of_rows: &'a [K],
    nulls: &'a [bool],
    rows: Option<&'a [u32]>,
}

impl<K: Copy + Into<i64>> Keys<'_, K> {
    /// Returns whether the host was called.
    fn fill(
        &self,
        request: Request,
        table: &mut ResultTable,
        places: &mut [u32],
        host: &mut dyn Host,
        out: &mut Vector,
    ) -> Attempt<bool> {
        let (mut has_called, for_null, most_bytes) = (false, places.len() - 1, request.most_bytes);
        let call = &mut |row| {
            has_called = true;
            host.call(request.call.function, request.batch, row)
        };
        let entry = |row: usize| match self.nulls.get(row) {
            Some(true) => (row, for_null),
            _ => (row, self.of_rows[row].into() as usize),
        };
        match self.rows {
            Some(rows) => {
                rows.iter().for_each(|&row| out.nulls[row as usize] = false);
                table.fill(
                    rows.iter().map(|&row| entry(row as usize)),
                    places,
                    call,
                    most_bytes,
                    out,
                )?;
            }
            None if self.nulls.is_empty() => {
                out.nulls.fill(false);
                let keys = self.of_rows.iter().map(|&key| key.into() as usize);
                table.fill(keys.enumerate(), places, call, most_bytes, out)?;
            }
            None => {
                out.nulls.fill(false);
                table.fill(
                    (0..self.of_rows.len()).map(entry),
                    places,
                    call,
                    most_bytes,
                    out,
                )?;
            }
        }
        Ok(has_called)
    }
}
