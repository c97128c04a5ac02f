//! The table at the start of a chain, and the paths that read it for a join.

use std::cell::OnceCell;
use std::rc::Rc;

use super::chain::Reading;
use super::keys::Key;
use crate::executor::plan::{Feed, ScanMethod};
use crate::planner::costs::ScanCost;
use crate::planner::costs::joins::{FeedCost, conversion_cost};
use crate::planner::offers::SortOrder;
use crate::planner::paths::{MemberTable, MemberTables};
use crate::planner::pipeline::IndexPipeline;
use crate::planner::plans::ScanPlan;
use crate::planner::table::Access;
use crate::server::nodes::Expr;
use crate::server::planning::{CustomPath, Path, PathTarget, Rel};
use crate::settings;

/// The index by which one of the table's members is read.
struct Feeding {
    access: Rc<Access>,
    /// For each column of the target, the index's column that holds it.
    columns: Vec<Option<usize>>,
    is_index_only: bool,
    /// Set if it can give batches.
    batches: Option<Rc<IndexPipeline>>,
}

/// A path that reads the whole table in one way.
#[derive(Clone, Copy)]
pub struct Variant {
    pub path: Path,
    /// Before any side's keys narrow the search.
    pub cost: FeedCost,
}

/// What the values of a side can do for the search, in one of the source's columns.
#[derive(Clone, Copy)]
pub struct Searchable {
    pub column: usize,
    pub distinct_values: f64,
    /// The share of the search's regions that hold any one value.
    pub regions_of_value: f64,
}

pub struct Source {
    pub rel: Rel,
    pub columns: Vec<Expr>,
    target: PathTarget,
    members: MemberTables,
    /// One for each member, unless the server's own path reads it.
    feedings: Vec<Option<Feeding>>,
    /// The member whose index is expected to give the most entries.
    largest: usize,
    variants: [OnceCell<Option<Variant>>; Reading::COUNT],
    searchables: Vec<OnceCell<Searchable>>,
}

impl Feeding {
    fn new(member: &MemberTable, access: Rc<Access>) -> Self {
        let (index, target) = (access.index(), member.rel.target().expressions());
        let column = |each: &Expr| each.column().and_then(|_| index.column_returning(*each));
        let columns: Vec<_> = target.iter().map(column).collect();
        let is_allowed =
            (member.table.as_ref()).is_some_and(|each| each.allowed().index_only_scans);
        let is_index_only = is_allowed && access.outputs.is_some();
        let batches = (is_index_only && columns.iter().all(Option::is_some))
            .then(|| IndexPipeline::new(Rc::clone(&access)).ok());
        Self {
            access,
            columns,
            is_index_only,
            batches: batches.flatten().map(Rc::new),
        }
    }

    fn cost(&self, order: Option<&SortOrder>, gives_batches: bool) -> FeedCost {
        let (access, table) = (&self.access, self.access.index().table());
        let outputs = access.outputs.as_deref().filter(|_| self.is_index_only);
        let scan = ScanCost::new(access, outputs, table.rows, 1.0);
        match (self.batches.as_ref().filter(|_| gives_batches), order) {
            (Some(batches), _) => scan.feeding_batches(batches.program()),
            (None, order) => scan.feeding_rows(order.map(|order| &order.sorting)),
        }
    }

    /// As many of the query's first sort keys as the index can give.
    fn order(&self) -> Option<SortOrder> {
        let wanted = self.access.index().table().planner.wanted_order();
        (SortOrder::useful(self.access.index()).into_iter())
            .filter(|order| wanted.starts_with(order.path_keys) && order.origin.is_none())
            .max_by_key(|order| order.path_keys.len())
    }

    /// With workers, they are those for at least `fewest_pages` of the index.
    fn variant(&self, reading: Reading, fewest_pages: f64) -> Option<Variant> {
        let mut path = CustomPath::new(self.access.index().table());
        let (order, share) = match reading {
            Reading::Sorted => (Some(self.order()?), 1.0),
            Reading::Shared => {
                let pages = self.access.estimate.regions.max(fewest_pages);
                (None, path.share_among_workers(pages)?)
            }
            _ => (None, 1.0),
        };
        let batches = self.batches.clone().filter(|_| reading.takes_batches());
        let cost = self.cost(order.as_ref(), batches.is_some());
        (path.startup_cost, path.rows) = (cost.startup, (path.rows * share).ceil());
        path.total_cost = cost.startup + (cost.total() - cost.startup) * share;
        path.order = order.as_ref().map_or(path.order, |order| order.path_keys);
        let method = ScanMethod {
            sorting: order.as_ref().map(|order| order.sorting.clone()),
            outputs: self.access.outputs.clone().filter(|_| self.is_index_only),
            expected_rows: 0,
            group_keys: 0,
            feed: Some(Feed {
                columns: self.columns.clone(),
                filters: batches.as_ref().map(|each| each.filters().to_vec()),
            }),
        };
        let path = path.finish(ScanPlan {
            access: Rc::clone(&self.access),
            method,
            order,
            batches,
        });
        Some(Variant { path, cost })
    }
}

impl Source {
    /// Gives nothing unless the relation is a table, and a ubtree index might read some of it well.
    pub fn new(rel: Rel) -> Option<Self> {
        let members = MemberTables::of_table(rel).filter(MemberTables::may_gain)?;
        let feeding = |member: &MemberTable| {
            let accesses = member.may_gain().then(|| member.accesses())?;
            let all = accesses
                .into_iter()
                .map(|access| Feeding::new(member, access));
            // An index that holds more of the columns can search by more of the sides' keys.
            let rank = |each: &Feeding| {
                each.cost(None, true).total() / (1 + each.columns.iter().flatten().count()) as f64
            };
            all.min_by(|left, right| rank(left).total_cmp(&rank(right)))
        };
        let feedings: Vec<_> = members.tables.iter().map(feeding).collect();
        let entries = |at: &usize| {
            feedings[*at]
                .as_ref()
                .map(|each| each.access.estimate.entries as u64)
        };
        let largest = (0..feedings.len()).max_by_key(entries)?;
        feedings[largest].as_ref()?;
        let columns = rel.target().expressions();
        Some(Self {
            rel,
            searchables: vec![OnceCell::new(); columns.len()],
            columns,
            target: rel.target(),
            members,
            feedings,
            largest,
            variants: Default::default(),
        })
    }

    /// Whether any of its members can.
    pub fn gives_batches(&self) -> bool {
        self.feedings
            .iter()
            .flatten()
            .any(|each| each.batches.is_some())
    }

    /// The cheapest of the server's own paths for a member that has no use for its indexes.
    fn server_variant(member: Rel, reading: Reading) -> Option<Variant> {
        let path = match reading {
            Reading::Shared => member.partial_paths().next()?,
            Reading::Sorted => return None,
            _ => member.cheapest_path()?,
        };
        let work = path.total_cost - path.startup_cost;
        let processes = f64::from(path.parallel_workers + 1);
        let work = work * processes + member.rows * conversion_cost(member.target());
        let cost = FeedCost::fixed(path.startup_cost, work);
        Some(Variant { path, cost })
    }

    fn make_variant(&self, reading: Reading) -> Option<Variant> {
        if !self.members.is_append() {
            return self.feedings[0].as_ref()?.variant(reading, 0.0);
        }
        // A partition may be small beside others that are not.
        let fewest_pages = settings::server().fewest_parallel_pages;
        let members = self.members.tables.iter().zip(&self.feedings);
        let variants = members.map(|(member, feeding)| match feeding {
            Some(feeding) => feeding.variant(reading, fewest_pages),
            None => Self::server_variant(member.rel, reading),
        });
        let variants: Vec<_> = variants.collect::<Option<_>>()?;
        let paths: Vec<_> = variants.iter().map(|each| each.path).collect();
        let cost = (variants.iter().map(|each| each.cost)).reduce(FeedCost::plus)?;
        let path = match reading {
            Reading::Sorted => self.rel.merge_append(paths)?,
            _ => self.rel.append(paths, self.target),
        };
        Some(Variant { path, cost })
    }

    pub fn variant(&self, reading: Reading) -> Option<Variant> {
        let make = || (self.rel).within_memory(|| self.make_variant(reading));
        *self.variants[reading as usize].get_or_init(make)
    }

    /// Gives nothing unless the key is a column that an index can search by the side's values.
    pub fn searchable(&self, key: &Key) -> Option<Searchable> {
        let (name, feeding) = (
            key.entry.unlabelled().input_name()?,
            self.feedings[self.largest].as_ref()?,
        );
        let column = (self.columns.iter()).position(|each| each.input_name() == Some(name))?;
        let (index, held) = (feeding.access.index(), feeding.columns[column]?);
        let is_allowed = index.is_key(held) || settings::ENABLE_LEAF_FILTER.get();
        if !(is_allowed
            && index.layout.columns[held].takes_keys(key.equality?)
            && index.table().may_promote(key.clause))
        {
            return None;
        }
        Some(*self.searchables[column].get_or_init(|| {
            let distinct_values = self.rel.planner.values_in_column(self.columns[column]);
            Searchable {
                column,
                distinct_values,
                regions_of_value: (feeding.access.estimate)
                    .share_of_regions(held, distinct_values.recip()),
            }
        }))
    }
}
