//! Planning a statement as if its tables had other indexes.
//!
//! Such a plan must never run. So the change applies to one call of the planner, which is known by
//! its list of parameters. A statement that a function plans meanwhile has another list, and so
//! gets an ordinary plan.

use std::cell::{Cell, OnceCell};
use std::ffi::CStr;
use std::ptr::null_mut;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, NodeTag, Oid, PlannerInfo, RelOptInfo};

use super::{IndexInfo, KeyClass, Planner, Rel};
use crate::compat;
use crate::server::catalog;
use crate::server::memory::allocate;
use crate::server::nodes::{Expr, expression_list, list_of, members};
use crate::server::relay::{self, relay};

pub trait WhatIf {
    /// A table's indexes have been listed, and may be changed.
    fn list_indexes(&self, table: Rel);

    /// The server has made a relation's paths, and no extension has seen them yet.
    fn visit(&self, rel: Rel);
}

/// An index that does not exist.
pub struct IndexOutline<'a> {
    /// It names no relation.
    pub oid: Oid,
    pub pages: u32,
    pub keys: &'a [KeyClass],
    /// What each column holds, and whether a scan can return that.
    pub columns: &'a [(Expr, bool)],
}

#[derive(Clone, Copy)]
struct Active {
    parameters: pg_sys::ParamListInfo,
    /// Points to a `&dyn WhatIf`.
    what_if: *const (),
}

type EarlierHooks = (
    pg_sys::get_relation_info_hook_type,
    pg_sys::set_rel_pathlist_hook_type,
);

thread_local! {
    /// The hooks are installed on first use, so other sessions do not pay for them.
    static EARLIER_HOOKS: OnceCell<EarlierHooks> = const { OnceCell::new() };
    static ACTIVE: Cell<Option<Active>> = const { Cell::new(None) };
}

fn earlier_hooks() -> EarlierHooks {
    // SAFETY: a backend has one thread, and this runs once.
    let install = || unsafe {
        (
            (&raw mut pg_sys::get_relation_info_hook).replace(Some(relation_info)),
            (&raw mut pg_sys::set_rel_pathlist_hook).replace(Some(scan_paths)),
        )
    };
    EARLIER_HOOKS.with(|hooks| *hooks.get_or_init(install))
}

/// # Safety
/// The query must be rewritten, and come from `source`. The plan must not be run or explained.
pub unsafe fn plan_what_if(
    query: *mut pg_sys::Query,
    source: &CStr,
    what_if: &dyn WhatIf,
) -> *mut pg_sys::PlannedStmt {
    struct Restore(Option<Active>);
    impl Drop for Restore {
        fn drop(&mut self) {
            ACTIVE.set(self.0);
        }
    }

    earlier_hooks();
    // SAFETY: the caller vouches for the query. `what_if` is forgotten before this returns, and
    // also when an ERROR unwinds it.
    unsafe {
        let (parameters, what_if) = (pg_sys::makeParamList(0), (&raw const what_if).cast());
        let _restore = Restore(ACTIVE.replace(Some(Active {
            parameters,
            what_if,
        })));
        // Without the option for workers, the cost is that of all the work.
        relay::planner(query, source.as_ptr(), 0, parameters)
    }
}

impl Planner {
    fn active(self) -> Option<Active> {
        // SAFETY: the statement's state is null or live.
        let parameters = || unsafe { self.glob.as_ref() }.map(|state| state.boundParams);
        ACTIVE
            .get()
            .filter(|active| parameters() == Some(active.parameters))
    }

    /// Whether the plan is only wanted for its cost.
    pub fn is_what_if(self) -> bool {
        self.active().is_some()
    }

    fn with_what_if(self, ask: impl FnOnce(&dyn WhatIf)) {
        if let Some(active) = self.active() {
            // SAFETY: it is active only while `plan_what_if` holds the reference.
            ask(unsafe { *active.what_if.cast::<&dyn WhatIf>() });
        }
    }

    /// What the query returns, groups by and sorts by.
    pub fn outputs(self) -> Vec<Expr> {
        // SAFETY: this is a list of TargetEntries.
        let entries = unsafe { members::<pg_sys::TargetEntry>(self.processed_tlist) };
        // SAFETY: each has its expression.
        entries
            .map(|entry| unsafe { Expr::new((*entry).expr) })
            .collect()
    }

    /// The first keys of ORDER BY, of GROUP BY and of DISTINCT.
    pub fn first_keys(self) -> Vec<Expr> {
        let query = self.statement();
        // SAFETY: these are lists of SortGroupClauses, which refer to the query's target list.
        let first = |list| unsafe {
            let clause = members(list).next()?;
            Some(Expr::new(pg_sys::get_sortgroupclause_expr(
                clause,
                query.targetList,
            )))
        };
        let lists = [query.sortClause, query.groupClause, query.distinctClause];
        lists.into_iter().filter_map(first).collect()
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn relation_info(
    root: *mut PlannerInfo,
    table: Oid,
    is_parent: bool,
    rel: *mut RelOptInfo,
) {
    // SAFETY: these are the planner's own arguments.
    unsafe {
        Planner(root).with_what_if(|what_if| what_if.list_indexes(Rel::new(Planner(root), rel)));
        if let Some(earlier) = earlier_hooks().0 {
            relay(|| earlier(root, table, is_parent, rel));
        }
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn scan_paths(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    number: pg_sys::Index,
    entry: *mut pg_sys::RangeTblEntry,
) {
    // SAFETY: as above.
    unsafe {
        Planner(root).with_what_if(|what_if| what_if.visit(Rel::new(Planner(root), rel)));
        if let Some(earlier) = earlier_hooks().1 {
            relay(|| earlier(root, rel, number, entry));
        }
    }
}

fn own_access_method() -> Oid {
    // SAFETY: the name is a C string.
    unsafe { pg_sys::get_index_am_oid(c"ubtree".as_ptr(), false) }
}

impl KeyClass {
    /// What a ubtree index would order a type by, if it can.
    pub fn default_for(type_oid: Oid, collation: Oid) -> Option<Self> {
        // SAFETY: takes no pointers.
        let class = unsafe { pg_sys::GetDefaultOpClass(type_oid, own_access_method()) };
        let class = (class != Oid::INVALID).then(|| catalog::operator_class(class))?;
        Some(Self {
            family: class.family,
            input_type: class.input_type,
            collation,
        })
    }
}

fn array<T>(values: impl ExactSizeIterator<Item = T>) -> *mut T {
    // SAFETY: palloc gives room for all the values, aligned for any of them.
    unsafe {
        let array = pg_sys::palloc(values.len() * size_of::<T>()).cast::<T>();
        values
            .enumerate()
            .for_each(|(at, value)| array.add(at).write(value));
        array
    }
}

impl Rel {
    /// Call these three only from [`WhatIf::list_indexes`].
    pub fn add_index(self, outline: &IndexOutline) {
        assert!(self.planner.is_what_if());
        let (keys, method) = (outline.keys, own_access_method());
        let values = outline.columns.iter().map(|&(value, _)| value);
        let attribute = |value: Expr| value.column().map_or(0, |(_, number)| i32::from(number));
        // SAFETY: this fills in what `get_relation_info` would, in the planner's memory.
        unsafe {
            let routine = &*pg_sys::GetIndexAmRoutineByAmId(method, false);
            let entry = |(value, number): (Expr, i16)| {
                pg_sys::makeTargetEntry(value.as_ptr(), number, null_mut(), false)
            };
            let mut index = pg_sys::IndexOptInfo {
                type_: NodeTag::T_IndexOptInfo,
                indexoid: outline.oid,
                reltablespace: self.reltablespace,
                rel: self.rel,
                pages: outline.pages,
                tuples: self.tuples,
                tree_height: -1,
                ncolumns: values.len() as i32,
                nkeycolumns: keys.len() as i32,
                indexkeys: array(values.clone().map(attribute)),
                indexcollations: array(keys.iter().map(|key| key.collation)),
                opfamily: array(keys.iter().map(|key| key.family)),
                opcintype: array(keys.iter().map(|key| key.input_type)),
                opclassoptions: array(values.clone().map(|_| null_mut())),
                canreturn: array(outline.columns.iter().map(|&(_, returns)| returns)),
                relam: method,
                indexprs: expression_list(values.clone().filter(|each| each.column().is_none())),
                indextlist: list_of(values.zip(1..).map(entry)),
                immediate: true,
                hypothetical: true,
                amoptionalkey: routine.amoptionalkey,
                amsearcharray: routine.amsearcharray,
                amsearchnulls: routine.amsearchnulls,
                amhasgettuple: routine.amgettuple.is_some(),
                amhasgetbitmap: routine.amgetbitmap.is_some(),
                amcanparallel: routine.amcanparallel,
                ..Default::default()
            };
            compat::set_cost_function(&mut index, routine);
            (*self.rel).indexlist = pg_sys::lappend(self.indexlist, allocate(index).cast());
        }
    }

    pub fn retain_indexes(self, keeps: impl Fn(&IndexInfo) -> bool) {
        assert!(self.planner.is_what_if());
        let kept = list_of(self.indexes().filter(keeps).map(|each| each.info));
        // SAFETY: nothing refers to the others yet.
        unsafe { (*self.rel).indexlist = kept };
    }

    pub fn set_all_visible_share(self, share: f64) {
        assert!(self.planner.is_what_if());
        // SAFETY: nothing borrows the field.
        unsafe { (*self.rel).allvisfrac = share };
    }

    /// Whether a join reads one of a table's columns.
    pub fn is_joined_by(self, attribute: i16) -> bool {
        assert!((self.min_attr..=self.max_attr).contains(&attribute));
        // SAFETY: the array has a set for each attribute. In those, zero stands for the output.
        unsafe {
            let readers = *self.attr_needed.add((attribute - self.min_attr) as usize);
            pg_sys::bms_next_member(readers, 0) > 0
        }
    }
}
