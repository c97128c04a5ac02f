//! Paths that go from group to group, and take only the first row of each in some order.
//!
//! `SELECT shop, max(placed) FROM orders GROUP BY shop` needs one row of each shop: the first in the
//! order `shop, placed DESC`.
//!
//! Such a scan leaves out rows of its table, so it is never one of the table's own paths. It goes
//! straight under the server's Unique or Aggregate node, which would have dropped those rows:
//!
//! ```text
//! SELECT DISTINCT [ON]:  Unique <- [Sort <- Append] <- UbtreeScan, one for each partition
//! min and max:           Aggregate <- [Append] <- UbtreeScan, one for each of them and each partition
//! ```

use pgrx::pg_sys::{AggSplit, RelOptKind};

use super::aggregates::{Finishing, add_path};
use super::cheapest;
use super::members::{MemberTable, MemberTables};
use super::scans::ScanPaths;
use crate::planner::estimates;
use crate::planner::offers::{Extreme, Grouping, IndexDefinition, SortOrder};
use crate::server::planning::{Path, PathKeys, Rel};
use crate::settings;

/// With fewer rows in a group, skipping them costs more than passing them on.
const FEWEST_GROUP_ROWS: f64 = 8.0;

/// A relation whose groups may be worth skipping.
struct SkippedGroups<'a> {
    members: &'a MemberTables,
    /// The path keys that make a group, and how many groups there are.
    keys: PathKeys,
    count: f64,
}

impl<'a> SkippedGroups<'a> {
    fn new(members: &'a MemberTables, keys: PathKeys, count: impl FnOnce() -> f64) -> Option<Self> {
        let input = members.input;
        let is_enabled = settings::ENABLE_SKIP.get() && settings::ENABLE_TETRIS.get();
        if !is_enabled || keys.is_empty() || input.reloptkind != RelOptKind::RELOPT_BASEREL {
            return None;
        }
        let count = Some(count()).filter(|count| input.rows >= FEWEST_GROUP_ROWS * count)?;
        // The rows that are skipped must not be missed for their side effects.
        let mut evaluated = (input.restrictions().into_iter().map(|each| each.expr()))
            .chain(input.target().expressions());
        let has_effects =
            input.planner.statement().hasTargetSRFs || evaluated.any(|each| each.is_volatile());
        (!has_effects).then_some(Self {
            members,
            keys,
            count,
        })
    }

    /// At least the first row of each group, in the order that `order` finds for each index. A
    /// partition that has no such index gives all its rows.
    fn first_rows(
        &self,
        order: impl Fn(&MemberTable, &IndexDefinition) -> Option<SortOrder>,
    ) -> Option<Path> {
        let (input, mut paths, mut skips) = (self.members.input, Vec::new(), false);
        for member in &self.members.tables {
            let target = member.translate_target(input.target());
            let best = cheapest(member.accesses().iter().filter_map(|access| {
                let scans = ScanPaths::new(member.table.as_ref()?, access, None);
                Some(scans.skipping(
                    order(member, access.index())?,
                    self.keys.len(),
                    self.count,
                    target,
                ))
            }));
            skips |= best.is_some();
            let all_rows = || Some(member.rel.project(member.rel.cheapest_path()?, target));
            paths.push(best.or_else(|| self.members.is_append().then(all_rows)?)?);
        }
        match self.members.is_append() {
            _ if !skips => None,
            true => Some(input.append(paths, input.target())),
            false => paths.pop(),
        }
    }
}

pub fn add_distinct_rows(members: &MemberTables, output: Rel) -> Option<()> {
    let (planner, count) = (output.planner, output.paths().next()?.rows);
    let groups = SkippedGroups::new(members, planner.distinct_order(), || count)?;
    let keys =
        match planner.statement().hasDistinctOn && planner.sort_order().len() > groups.keys.len() {
            true => Some(planner.sort_order()).filter(|keys| keys.starts_with(groups.keys))?,
            false => groups.keys,
        };
    let rows = groups.first_rows(|_, index| SortOrder::by_all_keys(index, keys))?;
    output.add_path(output.unique(output.sort(rows, keys), groups.keys.len(), count));
    Some(())
}

/// For a grouping whose aggregates, if it has any, are each a `min` or a `max`.
pub(super) fn add_extremes<'a>(
    members: &MemberTables,
    grouping: &Grouping,
    finishing: impl Fn(f64) -> Finishing<'a>,
) -> Option<()> {
    let input = members.input;
    let extremes: Vec<_> =
        (grouping.aggregates.iter().copied().map(Extreme::of)).collect::<Option<_>>()?;
    let count = || estimates::groups(input, &grouping.keys().collect::<Vec<_>>());
    let groups = SkippedGroups::new(members, grouping.clause.order(input.planner)?, count)?;
    let by_group = |index: &IndexDefinition| SortOrder::by_all_keys(index, groups.keys);
    let mut paths = Vec::new();
    for &extreme in &extremes {
        paths.push(groups.first_rows(|member, index| {
            by_group(index)?.then_by(index, extreme, member.translate(extreme.value))
        })?);
    }
    let rows = match paths[..] {
        [] => groups.first_rows(|_, index| by_group(index))?,
        [only] => only,
        _ => input.append(paths, input.target()),
    };
    let finishing = finishing(groups.count);
    (finishing.ways(rows, AggSplit::AGGSPLIT_SIMPLE).into_iter())
        .for_each(|path| add_path(finishing.output, path));
    Some(())
}
