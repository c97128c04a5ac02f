//! An expression of one table's columns, kept outside the server's memory.

use std::ffi::{CStr, CString};

use pgrx::pg_sys::{self, Oid};

use super::encoding::to_c_string;
use super::nodes::Expr;
use super::{encoding, relay};

/// A partition's columns have other numbers than its parent's, so a column goes by its name.
struct Input {
    name: CString,
    /// Its type, the type's modifier, and its collation.
    kind: (Oid, i32, Oid),
}

pub struct TableExpression {
    inputs: Vec<Input>,
    /// Its columns are numbered by their places in `inputs`. A plain column has no tree.
    tree: Option<CString>,
    pub type_oid: Oid,
    pub modifier: i32,
    pub collation: Oid,
}

fn kind_of(table: Oid, attribute: i16) -> (Oid, i32, Oid) {
    let mut kind = (Oid::INVALID, -1, Oid::INVALID);
    // SAFETY: the server only writes the three values.
    unsafe {
        pg_sys::get_atttypetypmodcoll(table, attribute, &mut kind.0, &mut kind.1, &mut kind.2)
    };
    kind
}

fn column(relation: pg_sys::Index, attribute: i16, kind: (Oid, i32, Oid)) -> Expr {
    // SAFETY: the node is new.
    unsafe {
        Expr::new(pg_sys::makeVar(
            relation as i32,
            attribute,
            kind.0,
            kind.1,
            kind.2,
            0,
        ))
    }
}

fn attribute_named(table: Oid, name: &CStr) -> Option<i16> {
    // SAFETY: the name is a C string.
    Some(unsafe { pg_sys::get_attnum(table, name.as_ptr()) }).filter(|&number| number > 0)
}

/// The name of a table's column.
pub fn attribute_name(table: Oid, attribute: i16) -> String {
    // SAFETY: the result is a C string.
    unsafe { encoding::c_string_to_utf8(pg_sys::get_attname(table, attribute, false)) }
}

/// The partitioned table or index at the top of a partition's tree. Any other gives itself.
pub fn partition_root(relation: Oid) -> Oid {
    // From catalog/partition.h, which pgrx has no bindings for.
    unsafe extern "C-unwind" {
        fn get_partition_ancestors(relation: Oid) -> *mut pg_sys::List;
    }
    // SAFETY: the result is NIL or a list of OIDs, with the root last.
    unsafe {
        if !pg_sys::get_rel_relispartition(relation) {
            return relation;
        }
        match relay::relay(|| get_partition_ancestors(relation)).as_ref() {
            Some(list) => (*list.elements.add(list.length as usize - 1)).oid_value,
            None => relation,
        }
    }
}

impl TableExpression {
    /// Each of the expression's columns must be an ordinary column of the table.
    pub fn new(table: Oid, expression: Expr) -> Self {
        let mut inputs = Vec::new();
        let numbered = expression.rewritten(|part| {
            let attribute = part.column()?.1;
            let kind = kind_of(table, attribute);
            let name = to_c_string(&attribute_name(table, attribute));
            inputs.push(Input { name, kind });
            Some(column(1, inputs.len() as i16, kind))
        });
        let node = numbered.as_ptr();
        // SAFETY: the server only reads the expression, and gives a C string.
        unsafe {
            let text = || CStr::from_ptr(pg_sys::nodeToString(numbered.as_ptr())).to_owned();
            Self {
                inputs,
                tree: numbered.column().is_none().then(text),
                type_oid: pg_sys::exprType(node),
                modifier: pg_sys::exprTypmod(node),
                collation: pg_sys::exprCollation(node),
            }
        }
    }

    pub fn of_column(table: Oid, name: &str) -> Option<Self> {
        let attribute = attribute_named(table, &to_c_string(name))?;
        Some(Self::new(
            table,
            column(1, attribute, kind_of(table, attribute)),
        ))
    }

    pub fn is_column(&self) -> bool {
        self.tree.is_none()
    }

    /// The names of the columns that it reads.
    pub fn input_names(&self) -> impl Iterator<Item = String> {
        (self.inputs.iter()).map(|input| encoding::to_utf8(input.name.to_bytes()))
    }

    /// The expression for its table or a partition, which is a query's relation of that number.
    /// Gives nothing if a column has since been dropped or changed.
    pub fn for_table(&self, table: Oid, relation: pg_sys::Index) -> Option<Expr> {
        let own = |input: &Input| {
            let attribute = attribute_named(table, &input.name)?;
            (kind_of(table, attribute) == input.kind)
                .then(|| column(relation, attribute, input.kind))
        };
        let columns: Vec<_> = self.inputs.iter().map(own).collect::<Option<_>>()?;
        let Some(tree) = &self.tree else {
            return columns.first().copied();
        };
        // SAFETY: the text is what `nodeToString` made of an expression.
        let numbered = unsafe { Expr::new(pg_sys::stringToNode(tree.as_ptr())) };
        Some(numbered.rewritten(|part| Some(columns[part.column()?.1 as usize - 1])))
    }

    /// Its text, with names quoted where they need it.
    pub fn to_sql(&self, table: Oid) -> Option<String> {
        self.for_table(table, 1)?.to_sql(table, 1)
    }
}
