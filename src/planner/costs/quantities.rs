//! The time of each step, in operator calls of about 10 ns. By that measure a sequential scan's row
//! takes 4, which is what the server charges for it. `make bench SUITES=costs` checks these.

use crate::settings;

/// Finding, locking and entering a cached page of the index.
pub const INNER_PAGE: f64 = 50.0;
pub const REGION: f64 = 80.0;
/// Preparing one box of a query.
pub const BOX: f64 = 10.0;
/// Testing one condition on one entry of a leaf. A key's dictionary is in order, but an INCLUDE
/// column's values may each have to be compared.
pub const LANE_TEST: f64 = 0.005;
pub const DICTIONARY_TEST: f64 = 0.5;
/// One of the core's kernels, on one entry.
pub const KERNEL: f64 = 0.05;
/// Finding the remembered result of a call, and making a call, beside its expression's own cost.
pub const CALL_LOOKUP: f64 = 0.4;
pub const CALL: f64 = 8.0;

/// For a field of codes, and for one of bytes.
pub type ByKind = [f64; 2];

/// Copying a value out of its lane, and making a datum of it.
pub const UNPACKING: ByKind = [0.08, 0.25];
pub const DECODING: ByKind = [0.15, 1.2];
/// Putting a datum into a tuple, which the server then takes apart.
pub const FORMING: ByKind = [0.8, 1.5];

/// Deciding whether an entry's row is visible, on a page that is not all-visible.
pub const VISIBILITY: f64 = 4.0;
/// Fetching a row from a page of the table that is in hand.
pub const HEAP_ROW: f64 = 10.0;
/// Finding and pinning a cached page of the table again, and one in none of the processor's caches.
pub const HEAP_VISIT: f64 = 25.0;
pub const COLD_HEAP_VISIT: f64 = 100.0;
/// A row's misses of those caches in a hash table or an index above the scan.
pub const CACHE_MISS: f64 = 32.0;
/// What so many rows touch there stays cached.
pub const CACHED_ROWS: f64 = 200_000.0;
/// A B-tree's entry, as far as the visibility map.
pub const RIVAL_ENTRY: f64 = 5.0;
/// Ranking a sorted scan's cells anew, after a group.
pub const SKIP: f64 = 200.0;

/// For each entry: counting it, numbering it by a key, and adding it to a measure.
pub const COUNTING: f64 = 0.02;
pub const KEY: f64 = 0.2;
pub const MEASURE: f64 = 0.1;
/// For each distinct key of a leaf: finding its group, and merging a measure into that.
pub const GROUP_LOOKUP: f64 = 1.5;
pub const MERGE: f64 = 0.4;
/// Writing a state and reading it back, beyond what the server charges for that.
pub const PLAIN_STATE: f64 = 2.0;
pub const NUMERIC_STATE: f64 = 30.0;
/// For each entry: looking it up in a set of distinct values, keeping it for a percentile and
/// selecting among those, and comparing it with its group's first row.
pub const DISTINCT_VALUE: f64 = 1.2;
pub const ORDERED_VALUE: f64 = 0.8;
pub const FIRST_ROW: f64 = 1.0;
/// For each value: writing it to a temporary file and reading it back, and handing it to another node.
pub const SPILLED_VALUE: f64 = 2.5;
pub const SENT_VALUE: f64 = 0.15;
/// For each batch that is handed on.
pub const SENT_BATCH: f64 = 30.0;

/// Testing an entry by a set of a side's keys, and adding a key to that set.
pub const SET_TEST: ByKind = [0.08, 1.5];
pub const SET_KEY: ByKind = [2.0, 6.0];
/// Adding a datum to a batch, and a batch's value to a side's table.
pub const CONVERTING: ByKind = [0.5, 1.5];
pub const INSERTING: ByKind = [0.2, 3.0];
/// Looking one key up, and what that takes more in a table that the processor's caches do not hold.
pub const PROBE: f64 = 0.4;
pub const BYTE_PROBE: f64 = 2.5;
pub const PROBE_MISS: f64 = 1.0;
pub const CACHED_KEYS: f64 = 50_000.0;
/// Copying a value to a join's result, and through a temporary file.
pub const GATHERING: f64 = 0.1;
pub const SPILLING: ByKind = [2.0, 4.0];

/// The memory of a distinct or an ordered value in bytes, if it is not a repeat.
pub const KEPT_VALUE_SIZE: f64 = 16.0;
/// The memory of a group in bytes: for its place in the table, for a key, and for a measure.
pub const GROUP_SIZES: (usize, usize, usize) = (20, 12, 40);
/// The memory of a TID that waits in a round for its row to be fetched, with the room to sort it.
pub const WAITING_TID_SIZE: f64 = 24.0;

pub fn operators(count: f64) -> f64 {
    count * settings::server().cpu_operator_cost
}
