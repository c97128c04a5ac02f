//! Lookups in the system catalogs.

use pgrx::pg_sys::{self, Oid, SysCacheIdentifier};

use super::varlena::with_varlena_bytes;

const INTERNAL_LANGUAGE: Oid = Oid::from_u32(12);
const C_LANGUAGE: Oid = Oid::from_u32(13);
/// The number of a B-tree family's comparison, which pgrx has no binding for.
const BTORDER_PROC: i16 = 1;
pub const DATETIME_BTREE_FAMILY: Oid = Oid::from_u32(434);
pub const FLOAT_BTREE_FAMILY: Oid = Oid::from_u32(1970);
pub const NUMERIC_BTREE_FAMILY: Oid = Oid::from_u32(1988);

/// The extension's functions that the index knows the meaning of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OwnFunction {
    PointInput,
    MakePoint,
    PointInBox,
    BoxHoldsPoint,
    Distance,
}

/// Lends `read` the fixed part of a cached catalog row, and the tuple.
///
/// # Safety
/// `T` must be the row structure of the cache's catalog.
unsafe fn with_row<T, R>(
    cache: SysCacheIdentifier::Type,
    key: Oid,
    read: impl FnOnce(&T, pg_sys::HeapTuple) -> R,
) -> Option<R> {
    // SAFETY: the tuple is pinned between the search and the release.
    unsafe {
        let tuple = pg_sys::SearchSysCache1(cache as i32, key.into());
        let result = read(pg_sys::heap_tuple_get_struct::<T>(tuple).as_ref()?, tuple);
        pg_sys::ReleaseSysCache(tuple);
        Some(result)
    }
}

/// Knows a function by its C symbol, since its OID, schema and even name may be any.
pub fn own_function(function: Oid) -> Option<OwnFunction> {
    match &c_symbol(function)?[..] {
        b"ubpoint_in_wrapper" => Some(OwnFunction::PointInput),
        b"ubpoint_make_wrapper" => Some(OwnFunction::MakePoint),
        b"ubpoint_within_wrapper" => Some(OwnFunction::PointInBox),
        b"ubbox_holds_wrapper" => Some(OwnFunction::BoxHoldsPoint),
        b"ubpoint_distance_wrapper" => Some(OwnFunction::Distance),
        _ => None,
    }
}

/// The symbol of an extension's C function.
pub fn c_symbol(function: Oid) -> Option<Vec<u8>> {
    if function.to_u32() < pg_sys::FirstNormalObjectId {
        return None;
    }
    let cache = SysCacheIdentifier::PROCOID;
    // SAFETY: this is pg_proc's cache, and `prosrc` is text that is never NULL.
    unsafe {
        with_row(cache, function, |row: &pg_sys::FormData_pg_proc, tuple| {
            let source = pg_sys::SysCacheGetAttr(
                cache as i32,
                tuple,
                pg_sys::Anum_pg_proc_prosrc as i16,
                &mut false,
            );
            (row.prolang == C_LANGUAGE).then(|| with_varlena_bytes(source, <[u8]>::to_vec))
        })?
    }
}

/// Whether a function is in C, in a library or in the server itself.
pub fn is_compiled(function: Oid) -> bool {
    let read = |row: &pg_sys::FormData_pg_proc, _| row.prolang;
    // SAFETY: this is pg_proc's cache.
    let language = unsafe { with_row(SysCacheIdentifier::PROCOID, function, read) };
    matches!(language, Some(INTERNAL_LANGUAGE | C_LANGUAGE))
}

/// The function that estimates a comparison of a column with a value.
pub fn restriction_estimator(operator: Oid) -> Oid {
    // SAFETY: takes no pointers.
    unsafe { pg_sys::get_oprrest(operator) }
}

/// How a type's values are passed.
#[derive(Clone, Copy)]
pub struct TypeShape {
    /// Negative for a varlena.
    pub length: i16,
    pub by_value: bool,
    pub input: Oid,
}

pub fn type_shape(type_oid: Oid) -> TypeShape {
    let read = |row: &pg_sys::FormData_pg_type, _| TypeShape {
        length: row.typlen,
        by_value: row.typbyval,
        input: row.typinput,
    };
    // SAFETY: this is pg_type's cache.
    unsafe { with_row(SysCacheIdentifier::TYPEOID, type_oid, read) }.expect("the type exists")
}

pub struct OperatorClass {
    pub name: String,
    pub family: Oid,
    pub input_type: Oid,
    pub storage_type: Oid,
}

pub fn operator_class(class: Oid) -> OperatorClass {
    let read = |row: &pg_sys::FormData_pg_opclass, _| OperatorClass {
        name: super::relation::name_text(&row.opcname),
        family: row.opcfamily,
        input_type: row.opcintype,
        storage_type: row.opckeytype,
    };
    // SAFETY: this is pg_opclass's cache.
    unsafe { with_row(SysCacheIdentifier::CLAOID, class, read) }.expect("the operator class exists")
}

/// The rows of pg_amop or pg_amproc that belong to a family.
///
/// # Safety
/// `T` must be the row structure of the cache's catalog.
unsafe fn family_members<T: Copy>(cache: SysCacheIdentifier::Type, family: Oid) -> Vec<T> {
    let none = pg_sys::Datum::null();
    // SAFETY: the list is pinned between the search and the release.
    unsafe {
        let list = pg_sys::SearchSysCacheList(cache as i32, 1, family.into(), none, none);
        let members = (*list).members.as_slice((*list).n_members as usize).iter();
        let rows =
            members.map(|&member| *pg_sys::heap_tuple_get_struct::<T>(&raw mut (*member).tuple));
        let rows = rows.collect();
        pg_sys::ReleaseCatCacheList(list);
        rows
    }
}

pub fn family_operators(family: Oid) -> Vec<pg_sys::FormData_pg_amop> {
    // SAFETY: this is a cache of pg_amop.
    unsafe { family_members(SysCacheIdentifier::AMOPSTRATEGY, family) }
}

pub fn family_functions(family: Oid) -> Vec<pg_sys::FormData_pg_amproc> {
    // SAFETY: this is a cache of pg_amproc.
    unsafe { family_members(SysCacheIdentifier::AMPROCNUM, family) }
}

/// An operator's strategy and right-hand type, if it is a search operator of the family.
pub fn family_strategy(operator: Oid, family: Oid) -> Option<(u16, Oid)> {
    let (cache, search) = (
        SysCacheIdentifier::AMOPOPID as i32,
        pg_sys::AMOP_SEARCH.into(),
    );
    // SAFETY: this is a cache of pg_amop, and the tuple is pinned until it is released.
    unsafe {
        let tuple = pg_sys::SearchSysCache3(cache, operator.into(), search, family.into());
        let row = *pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_amop>(tuple).as_ref()?;
        pg_sys::ReleaseSysCache(tuple);
        Some((row.amopstrategy as u16, row.amoprighttype))
    }
}

/// A function's argument types and result type.
pub fn signature(function: Oid) -> (Vec<Oid>, Oid) {
    let (mut arguments, mut count) = (std::ptr::null_mut(), 0);
    // SAFETY: the server allocates and fills `count` arguments.
    unsafe {
        let result = pg_sys::get_func_signature(function, &mut arguments, &mut count);
        (
            std::slice::from_raw_parts(arguments, count as usize).to_vec(),
            result,
        )
    }
}

/// The function behind an operator.
pub fn operator_function(operator: Oid) -> Oid {
    // SAFETY: takes no pointers.
    unsafe { pg_sys::get_opcode(operator) }
}

/// The operator that gives the same result with its operands swapped.
pub fn commutator(operator: Oid) -> Option<Oid> {
    // SAFETY: takes no pointers.
    Some(unsafe { pg_sys::get_commutator(operator) }).filter(|&oid| oid != Oid::INVALID)
}

/// The operator that gives the opposite result.
pub fn negator(operator: Oid) -> Option<Oid> {
    // SAFETY: takes no pointers.
    Some(unsafe { pg_sys::get_negator(operator) }).filter(|&oid| oid != Oid::INVALID)
}

/// A family's B-tree comparison function for two types.
pub fn family_comparison(family: Oid, left: Oid, right: Oid) -> Option<Oid> {
    // SAFETY: takes no pointers.
    Some(unsafe { pg_sys::get_opfamily_proc(family, left, right, BTORDER_PROC) })
        .filter(|&oid| oid != Oid::INVALID)
}

/// The `<` of a type's default B-tree operator class.
pub fn default_less_than(type_oid: Oid) -> Oid {
    // SAFETY: entries of the type cache are never freed.
    unsafe { (*pg_sys::lookup_type_cache(type_oid, pg_sys::TYPECACHE_LT_OPR as i32)).lt_opr }
}

pub fn is_array(type_oid: Oid) -> bool {
    // SAFETY: takes no pointers.
    unsafe { pg_sys::get_element_type(type_oid) != Oid::INVALID }
}

pub fn is_leakproof(function: Oid) -> bool {
    // SAFETY: takes no pointers.
    unsafe { pg_sys::get_func_leakproof(function) }
}

/// The operator in whose order an aggregate, such as `min`, gives the first of its values.
pub fn aggregate_sort_operator(function: Oid) -> Option<Oid> {
    /// `Anum_pg_aggregate_aggsortop`.
    const SORT_OPERATOR: i16 = 16;
    aggregate_object(function, SORT_OPERATOR)
}

/// An aggregate's final function, and any that first reads its state from bytes.
pub fn aggregate_final_functions(function: Oid) -> Option<(Oid, Option<Oid>)> {
    /// `Anum_pg_aggregate_aggfinalfn` and `Anum_pg_aggregate_aggdeserialfn`.
    const COLUMNS: [i16; 2] = [5, 8];
    let [last, reader] = COLUMNS.map(|column| aggregate_object(function, column));
    Some((last?, reader))
}

/// The OID in a column of pg_aggregate, unless it is invalid.
fn aggregate_object(function: Oid, column: i16) -> Option<Oid> {
    let cache = SysCacheIdentifier::AGGFNOID;
    // SAFETY: this is pg_aggregate's cache, whose rows start with an OID. No such column is NULL.
    let object = unsafe {
        with_row(cache, function, |_: &Oid, tuple| {
            pg_sys::SysCacheGetAttr(cache as i32, tuple, column, &mut false)
        })?
    };
    Some(Oid::from_u32(object.value() as u32)).filter(|&oid| oid != Oid::INVALID)
}

/// The hash function that goes with an equality of two values of one type.
pub fn hash_function(equality: Oid) -> Option<Oid> {
    let (mut left, mut right) = (Oid::INVALID, Oid::INVALID);
    // SAFETY: the server only fills in the two.
    let is_found = unsafe { pg_sys::get_op_hash_functions(equality, &mut left, &mut right) };
    (is_found && left == right).then_some(left)
}

/// Whether an equality can hash this type. That of arrays, say, depends on their elements.
pub fn is_hashable(equality: Oid, type_oid: Oid) -> bool {
    // SAFETY: takes no pointers.
    unsafe { pg_sys::op_hashjoinable(equality, type_oid) }
}

/// Whether there is a collation, and it takes only the same bytes to be equal.
pub fn is_deterministic(collation: Oid) -> bool {
    // SAFETY: takes no pointers.
    collation != Oid::INVALID && unsafe { pg_sys::get_collation_isdeterministic(collation) }
}

/// A family's operator for two types and a strategy.
pub fn family_member(family: Oid, left: Oid, right: Oid, strategy: u16) -> Option<Oid> {
    // SAFETY: takes no pointers.
    Some(unsafe { pg_sys::get_opfamily_member(family, left, right, strategy as i16) })
        .filter(|&oid| oid != Oid::INVALID)
}

/// `pg_stats.correlation` of a table's column.
pub fn heap_correlation(table: Oid, attribute: i16) -> Option<f64> {
    let cache = SysCacheIdentifier::STATRELATTINH as i32;
    let (kind, part) = (
        pg_sys::STATISTIC_KIND_CORRELATION as i32,
        pg_sys::ATTSTATSSLOT_NUMBERS as i32,
    );
    let mut slot = pg_sys::AttStatsSlot::default();
    // SAFETY: this is pg_statistic's cache, and a slot of this kind has one number.
    unsafe {
        let tuple = pg_sys::SearchSysCache3(cache, table.into(), attribute.into(), false.into())
            .as_mut()?;
        let found = pg_sys::get_attstatsslot(&mut slot, tuple, kind, Oid::INVALID, part);
        let correlation = found.then(|| f64::from(*slot.numbers));
        pg_sys::free_attstatsslot(&mut slot);
        pg_sys::ReleaseSysCache(tuple);
        correlation
    }
}

/// The type under any domains.
pub fn base_type(type_oid: Oid) -> Oid {
    // SAFETY: takes no pointers.
    unsafe { pg_sys::getBaseType(type_oid) }
}

pub struct OperatorRow {
    pub name: String,
    pub left: Oid,
    pub right: Oid,
    pub result: Oid,
}

pub fn operator(operator: Oid) -> OperatorRow {
    let read = |row: &pg_sys::FormData_pg_operator, _| OperatorRow {
        name: super::relation::name_text(&row.oprname),
        left: row.oprleft,
        right: row.oprright,
        result: row.oprresult,
    };
    // SAFETY: this is pg_operator's cache.
    unsafe { with_row(SysCacheIdentifier::OPEROID, operator, read) }.expect("the operator exists")
}

/// The name of a function, if it is one of the server's own.
pub fn built_in_name(function: Oid) -> Option<String> {
    if !is_built_in(function) {
        return None;
    }
    function_name(function)
}

/// A function's planner support function, or the invalid OID.
pub fn support_function(function: Oid) -> Oid {
    // SAFETY: takes no pointers.
    unsafe { pg_sys::get_func_support(function) }
}

pub fn function_name(function: Oid) -> Option<String> {
    let read = |row: &pg_sys::FormData_pg_proc, _| super::relation::name_text(&row.proname);
    // SAFETY: this is pg_proc's cache.
    unsafe { with_row(SysCacheIdentifier::PROCOID, function, read) }
}

/// The comparison function of a type's default B-tree operator class.
pub fn default_comparison(type_oid: Oid) -> Option<Oid> {
    // SAFETY: entries of the type cache are never freed.
    let entry = unsafe { &*pg_sys::lookup_type_cache(type_oid, pg_sys::TYPECACHE_CMP_PROC as i32) };
    Some(entry.cmp_proc).filter(|&function| function != Oid::INVALID)
}

pub fn is_built_in(object: Oid) -> bool {
    object.to_u32() < pg_sys::FirstGenbkiObjectId
}

/// A function's name with the types of its arguments.
pub fn function_signature(function: Oid) -> String {
    // SAFETY: the result is a new C string.
    let text = unsafe { std::ffi::CStr::from_ptr(pg_sys::format_procedure(function)) };
    super::encoding::to_utf8(text.to_bytes())
}

pub fn type_name(type_oid: Oid) -> String {
    // SAFETY: the result is a new C string.
    let text = unsafe { std::ffi::CStr::from_ptr(pg_sys::format_type_be(type_oid)) };
    super::encoding::to_utf8(text.to_bytes())
}
