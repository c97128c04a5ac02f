//! Passing each bundle to the participant whose range of buckets it lies in.
//!
//! Every pair has a queue in each direction, on which an empty message marks the end. A participant
//! empties its own queues whenever it sends, and before it sleeps, so no two wait for each other.

use pgrx::pg_sys::WaitEventIPC::WAIT_EVENT_PARALLEL_CREATE_INDEX_SCAN;

use super::sort::bucket_of;
use crate::server::queue::{Queue, wait_for_queues};
use crate::server::sort::ByteSort;

pub struct Exchange {
    /// The first bucket of each range, and the queue to its owner unless that is this participant.
    ranges: Vec<(u16, Option<Queue>)>,
    /// The queues from the participants that are still sending.
    incoming: Vec<Queue>,
    own: ByteSort,
}

impl Exchange {
    pub fn new(ranges: Vec<(u16, Option<Queue>)>, incoming: Vec<Queue>, own: ByteSort) -> Self {
        Self {
            ranges,
            incoming,
            own,
        }
    }

    pub fn put(&mut self, bundle: &[u8]) {
        let bucket = bucket_of(bundle);
        let range = self.ranges.partition_point(|&(first, _)| first <= bucket) - 1;
        match self.ranges[range] {
            (_, Some(_)) => self.send(range, bundle),
            (_, None) => self.own.put(bundle, &[]),
        }
    }

    fn send(&mut self, range: usize, message: &[u8]) {
        loop {
            self.receive();
            let (_, queue) = &mut self.ranges[range];
            if queue.as_mut().is_none_or(|queue| queue.try_send(message)) {
                return;
            }
            wait_for_queues(WAIT_EVENT_PARALLEL_CREATE_INDEX_SCAN);
        }
    }

    fn receive(&mut self) {
        self.incoming.retain_mut(|queue| {
            while let Some(bundle) = queue.try_receive() {
                if bundle.is_empty() {
                    return false;
                }
                self.own.put(bundle, &[]);
            }
            true
        });
    }

    /// Ends this participant's bundles, and returns the sort of its range once it has everybody's.
    pub fn finish(mut self) -> ByteSort {
        for range in 0..self.ranges.len() {
            self.send(range, &[]);
        }
        self.receive();
        while !self.incoming.is_empty() {
            wait_for_queues(WAIT_EVENT_PARALLEL_CREATE_INDEX_SCAN);
            self.receive();
        }
        self.own
    }
}
