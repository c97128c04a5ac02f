//! The tables that hold a relation's rows, for a path that reads them all in place of its own paths.

use std::ffi::CStr;
use std::rc::Rc;

use pgrx::pg_sys::RelOptKind;

use crate::planner::costs::rivals;
use crate::planner::offers::Obstacle;
use crate::planner::pipeline::{IndexPipeline, Pipeline};
use crate::planner::table::{Access, Table};
use crate::server::nodes::Expr;
use crate::server::planning::{AppendLink, Clause, IndexInfo, Path, PathSource, PathTarget, Rel};

/// TimescaleDB's nodes that give just the rows of an Append, but leave out more chunks at run time.
const PRUNING_APPENDS: [&CStr; 2] = [c"ChunkAppend", c"ConstraintAwareAppend"];

/// The relation itself, a partition, or a child. A join is one member.
pub struct MemberTable {
    pub rel: Rel,
    /// Unless it has no ubtree index.
    pub table: Option<Rc<Table>>,
    /// The steps from the relation down to it.
    links: Vec<AppendLink>,
    /// Set if it is a join of several tables.
    joined: Option<Rc<dyn Pipeline>>,
}

pub struct MemberTables {
    pub input: Rel,
    /// Those that are left after pruning.
    pub tables: Vec<MemberTable>,
}

impl MemberTable {
    fn new(rel: Rel, links: Vec<AppendLink>) -> Self {
        let table = Table::of(rel);
        Self {
            rel,
            table,
            links,
            joined: None,
        }
    }

    /// An expression of the relation, in terms of this table's columns.
    pub fn translate(&self, expression: Expr) -> Expr {
        (self.links.iter()).fold(expression, |each, link| {
            link.translate(self.rel.planner, each)
        })
    }

    pub fn translate_target(&self, target: PathTarget) -> PathTarget {
        target.map(|each| self.translate(each))
    }

    pub fn accesses(&self) -> Vec<Rc<Access>> {
        self.table
            .as_ref()
            .map_or_else(Vec::new, |table| table.own_accesses())
    }

    /// Whether an index might beat the server's own scans.
    pub fn may_gain(&self) -> bool {
        self.joined.is_some()
            || (self.table.as_ref()).is_some_and(|table| !rivals::is_served(table))
    }

    /// Each way to read its rows as batches. An index that has none is reported.
    pub fn pipelines(&self) -> Vec<Rc<dyn Pipeline>> {
        let is_allowed = |table: &Rc<Table>| table.allowed().index_only_scans;
        if !self.table.as_ref().is_some_and(is_allowed) || !self.may_gain() {
            return Vec::from_iter(self.joined.clone());
        }
        let pipeline = |access: Rc<Access>| match IndexPipeline::new(Rc::clone(&access)) {
            Ok(pipeline) => Some(Rc::new(pipeline) as Rc<dyn Pipeline>),
            Err(obstacle) => {
                obstacle.report(access.index());
                None
            }
        };
        self.accesses().into_iter().filter_map(pipeline).collect()
    }

    /// Whether a scan finds nothing at once if the values at run time rule this table out.
    fn prunes_itself(&self) -> bool {
        let varies = |clause: &Clause| clause.expr().varies_between_runs();
        let searches = |access: &Rc<Access>| {
            let mut varying = access.given.iter().copied().filter(varies);
            varying.all(|clause| access.search.uses(clause))
        };
        !self.rel.restrictions().iter().any(varies) || self.accesses().iter().any(searches)
    }
}

/// Whether the server's way to a relation is the plain one. Another extension's node may add rows,
/// as one that fills gaps does.
pub fn has_only_known_paths(rel: Rel) -> bool {
    !(rel.paths()).any(|path| matches!(path.source(), PathSource::Extension(_)))
}

impl MemberTables {
    pub fn of_join(input: Rel, pipeline: Rc<dyn Pipeline>) -> Self {
        let mut member = MemberTable::new(input, Vec::new());
        member.joined = Some(pipeline);
        let tables = vec![member];
        Self { input, tables }
    }

    /// Gives nothing unless one of them has a ubtree index, and the server's way from them to the
    /// relation is known to be the plain one. Another extension's node may fetch rows from elsewhere.
    pub fn of_table(input: Rel) -> Option<Self> {
        let is_table = matches!(
            input.reloptkind,
            RelOptKind::RELOPT_BASEREL | RelOptKind::RELOPT_OTHER_MEMBER_REL
        );
        let is_parent = input.entry().filter(|_| is_table)?.inh;
        if !(is_parent || input.indexes().any(IndexInfo::is_ubtree))
            || !input.lateral().is_empty()
            || input.is_dummy()
        {
            return None;
        }
        let (mut parents, mut tables) = (vec![MemberTable::new(input, Vec::new())], Vec::new());
        if !is_parent {
            return Some(Self {
                input,
                tables: parents,
            });
        }
        for link in input.planner.append_links() {
            let Some(parent) = parents
                .iter()
                .rfind(|each| each.rel.relid == link.parent_relid)
            else {
                continue;
            };
            let child = MemberTable::new(
                input.planner.rel(link.child_relid)?,
                [&parent.links[..], &[link]].concat(),
            );
            // The children of a partition that is proved empty may have been given no conditions.
            match child.rel.entry()?.inh {
                _ if child.rel.is_dummy() => {}
                true => parents.push(child),
                false => tables.push(child),
            }
        }
        let is_plain = |path: Path| matches!(path.source(), PathSource::Heap | PathSource::Other);
        if tables.iter().all(|each| each.table.is_none())
            || !tables.iter().all(|each| each.rel.paths().all(is_plain))
        {
            return None;
        }
        let mut is_pruned_later = false;
        for path in parents.iter().flat_map(|each| each.rel.paths()) {
            match path.source() {
                PathSource::Append => {}
                PathSource::Extension(name) if PRUNING_APPENDS.contains(&name) => {
                    is_pruned_later = true
                }
                _ => return None,
            }
        }
        (!is_pruned_later || tables.iter().all(MemberTable::prunes_itself))
            .then_some(Self { input, tables })
    }

    /// Whether an index might beat the server's own scans of any of them.
    pub fn may_gain(&self) -> bool {
        self.tables.iter().any(MemberTable::may_gain)
    }

    /// Tells a user who has asked what keeps the query out of all their indexes.
    pub fn report(&self, obstacle: Obstacle) {
        let accesses = self.tables.iter().flat_map(|each| each.accesses());
        accesses.for_each(|access| obstacle.report(access.index()));
        let joins = self.tables.iter().flat_map(|each| &each.joined);
        joins.for_each(|pipeline| pipeline.report(obstacle));
    }

    pub fn is_append(&self) -> bool {
        self.tables.iter().any(|each| !each.links.is_empty())
    }
}
