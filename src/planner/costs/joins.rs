//! What it costs to feed a join from an index, and to look the entries up in its sides.

use pgrx::pg_sys::BLCKSZ;

use super::ScanCost;
use super::quantities::{
    BYTE_PROBE, CACHED_KEYS, CALL, CONVERTING, DECODING, GATHERING, INSERTING, PROBE, PROBE_MISS,
    SET_KEY, SET_TEST, SPILLING, operators,
};
use crate::columns::KeyEquality;
use crate::executor::plan::{Output, Sorting};
use crate::expressions::Compiler;
use crate::server::planning::{PathTarget, page_costs};
use crate::settings;

/// The bytes that a side's row takes in a lookup, beside its values.
const ROW_OVERHEAD: f64 = 12.0;

/// Some columns, as how many are of codes and how many of bytes. Any more than eight bytes for each
/// must be in strings, which are taken to be of a middling length.
fn column_kinds(target: PathTarget) -> [f64; 2] {
    const STRING_LENGTH: f64 = 16.0;
    let count = target.len() as f64;
    let strings = ((f64::from(target.width) - 4.0 * count) / STRING_LENGTH).clamp(0.0, count);
    [count - strings, strings]
}

fn for_columns(target: PathTarget, each: [f64; 2]) -> f64 {
    let [codes, strings] = column_kinds(target);
    codes * each[0] + strings * each[1]
}

/// Adding one of a plan's rows to a batch.
pub fn conversion_cost(target: PathTarget) -> f64 {
    operators(1.0 + for_columns(target, CONVERTING))
}

/// Forming a join's rows.
pub fn returning_cost(target: PathTarget, rows: f64) -> f64 {
    let forming = operators(for_columns(target, DECODING));
    rows * (settings::server().cpu_tuple_cost + forming + target.cost.per_tuple)
}

/// What the sides' keys do to a search.
#[derive(Clone, Copy)]
pub struct Narrowing {
    /// The shares of its regions and of its entries that are left.
    regions: f64,
    entries: f64,
    /// The work of the sets' tests for each entry that is read, and of making the sets.
    testing: f64,
    making: f64,
}

impl Narrowing {
    pub const NONE: Self = Self {
        regions: 1.0,
        entries: 1.0,
        testing: 0.0,
        making: 0.0,
    };

    /// The keys keep a share of the entries. They are taken to lie anywhere among the values.
    pub fn add_set(
        &mut self,
        keys: f64,
        share: f64,
        regions_of_value: f64,
        equality: Option<KeyEquality>,
    ) {
        let kind = usize::from(equality != Some(KeyEquality::Integers));
        self.testing += SET_TEST[kind] * self.entries;
        self.making += keys * SET_KEY[kind];
        self.regions *= (1.0 - (1.0 - regions_of_value).powf(keys)).max(share);
        self.entries *= share;
    }

    pub fn startup(&self) -> f64 {
        operators(self.making)
    }
}

/// The cost of a join's source, in parts that a narrower search reduces in different ways.
#[derive(Clone, Copy, Default)]
pub struct FeedCost {
    pub startup: f64,
    fixed: f64,
    /// For all the regions, which hold so many entries.
    leaves: f64,
    regions: f64,
    read_entries: f64,
    /// The processor's work on all the entries that the search finds.
    entry_work: f64,
    /// For the table's pages, and the most that this could be if the rows shared none.
    heap: f64,
    scattered_heap: f64,
}

impl FeedCost {
    /// For a plan that takes no keys.
    pub fn fixed(startup: f64, work: f64) -> Self {
        Self {
            startup,
            fixed: work,
            ..Self::default()
        }
    }

    pub fn plus(self, other: Self) -> Self {
        Self {
            startup: self.startup + other.startup,
            fixed: self.fixed + other.fixed,
            leaves: self.leaves + other.leaves,
            regions: self.regions + other.regions,
            read_entries: self.read_entries + other.read_entries,
            entry_work: self.entry_work + other.entry_work,
            heap: self.heap + other.heap,
            scattered_heap: self.scattered_heap + other.scattered_heap,
        }
    }

    pub fn work(&self, narrowing: &Narrowing) -> f64 {
        let testing = operators(self.read_entries * narrowing.testing);
        self.fixed
            + (self.leaves + testing) * narrowing.regions
            + self.entry_work * narrowing.entries
            + self.heap.min(self.scattered_heap * narrowing.entries)
    }

    pub fn total(&self) -> f64 {
        self.startup + self.work(&Narrowing::NONE)
    }

    pub fn batches(&self, narrowing: &Narrowing) -> f64 {
        (self.regions * narrowing.regions).max(1.0)
    }
}

impl ScanCost<'_> {
    fn feeding(&self, entry_work: f64) -> FeedCost {
        let (search, is_index_only) = (&self.search, self.outputs.is_some());
        let (heap, found) = (search.heap_cost(is_index_only, self.kept), search.estimate);
        let (random, _) = page_costs(search.table().reltablespace);
        FeedCost {
            startup: self.startup,
            fixed: 0.0,
            leaves: search.leaves,
            regions: found.regions,
            read_entries: found.regions * found.leaf_entries,
            entry_work,
            heap,
            scattered_heap: heap.max(self.kept * search.visited(is_index_only) * random),
        }
    }

    /// The program has the table's filters.
    pub fn feeding_batches(&self, program: &Compiler) -> FeedCost {
        let layout = &self.search.estimate.search.index.layout;
        let fields = Output::fields(self.outputs.unwrap_or_default(), layout);
        self.feeding(
            self.search.program_cost(program, fields) + self.kept * self.search.visibility_cost(),
        )
    }

    pub fn feeding_rows(&self, sorting: Option<&Sorting>) -> FeedCost {
        let converting = self.rows * conversion_cost(self.search.table().target());
        let mut cost = self.feeding(self.entry_cost + self.row_cost + converting);
        if let Some((startup, total)) = sorting.map(|sorting| self.sorted(sorting)) {
            // The first slice's leaves are read before the first row, whatever the keys are.
            let early = (startup - cost.startup).clamp(0.0, cost.leaves);
            cost.entry_work += (total + converting - cost.total()).max(0.0);
            (cost.startup, cost.leaves) = (cost.startup + early, cost.leaves - early);
        }
        cost
    }
}

pub struct LookupSize {
    pub side_rows: f64,
    pub side: PathTarget,
    pub entries: PathTarget,
    pub keys: usize,
    pub has_byte_keys: bool,
    /// Those for which the server is asked for a hash.
    pub hashed_keys: usize,
    /// Each of these is for one entry: the cost of its keys, the pairs that are formed, and the
    /// join's results. The other costs are for one pair, and for one result.
    pub key_cost: f64,
    pub pairs: f64,
    pub condition_cost: f64,
    pub results: f64,
    pub filter_cost: f64,
}

pub struct LookupCost {
    pub building: f64,
    pub spills: bool,
    /// For each entry that reaches the lookup, and for each that would if no key were searched by.
    probing: f64,
    matching: f64,
}

impl LookupCost {
    pub fn new(size: &LookupSize) -> Self {
        let miss = PROBE_MISS * (1.0 - CACHED_KEYS / size.side_rows).max(0.0);
        let probe = if size.has_byte_keys {
            BYTE_PROBE
        } else {
            PROBE
        };
        let probing = size.keys as f64 * probe + size.hashed_keys as f64 * CALL + miss;
        // A pair that is tested, or is one of several, is a copy of its entry.
        let copies = usize::from(size.pairs > 1.0 || size.condition_cost > 0.0);
        let columns = size.side.len() + copies * size.entries.len();
        let bytes = size.side_rows * (ROW_OVERHEAD + f64::from(size.side.width));
        let mut cost = Self {
            spills: bytes > settings::server().hash_memory as f64,
            building: operators(size.side_rows * (probing + for_columns(size.side, INSERTING))),
            probing: operators(probing) + size.key_cost,
            matching: size.pairs
                * (operators(columns as f64 * GATHERING + miss) + size.condition_cost)
                + size.results * size.filter_cost,
        };
        if cost.spills {
            let page = 2.0 * page_costs(Default::default()).1 / f64::from(BLCKSZ);
            let spilling = |target: PathTarget| {
                operators(for_columns(target, SPILLING)) + page * f64::from(target.width)
            };
            cost.building += size.side_rows * spilling(size.side);
            cost.probing += size.pairs.clamp(0.1, 1.0) * spilling(size.entries);
        }
        cost
    }

    /// For so many entries, of which a search by the side's keys leaves a share.
    pub fn work(&self, entries: f64, left: f64) -> f64 {
        entries * (left * self.probing + self.matching)
    }
}
