//! Reading the server's lists and expression trees.

use std::ptr::null_mut;

use pgrx::IntoDatum;
use pgrx::pg_sys::{self, Datum, List, Node, NodeTag, Oid};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::catalog;
use super::varlena::with_varlena_bytes;

/// The members of a list of pointers.
///
/// # Safety
/// `list` must be NIL or a list of `T`s, which does not change while it is read.
#[inline]
pub unsafe fn members<T>(list: *mut List) -> impl ExactSizeIterator<Item = *mut T> + Clone {
    // SAFETY: a list has `length` cells.
    unsafe {
        let length = list.as_ref().map_or(0, |list| list.length as usize);
        (0..length).map(move |at| (*(*list).elements.add(at)).ptr_value.cast())
    }
}

/// A new list in the current memory context.
pub fn list_of<T>(members: impl IntoIterator<Item = *mut T>) -> *mut List {
    // SAFETY: the list is NIL or one that `lappend` returned.
    members.into_iter().fold(null_mut(), |list, member| unsafe {
        pg_sys::lappend(list, member.cast())
    })
}

/// A value as a list of one bytea constant, which the server can copy and send to its workers.
pub fn serialized(value: &impl Serialize) -> Vec<Expr> {
    let bytes =
        postcard::to_extend(value, Vec::with_capacity(256)).expect("a vector takes any length");
    let datum = bytes.into_datum().expect("bytes are not NULL");
    // SAFETY: the datum is a bytea in the current memory context.
    vec![unsafe {
        Expr::new(pg_sys::makeConst(
            pg_sys::BYTEAOID,
            -1,
            Oid::INVALID,
            -1,
            datum,
            false,
            false,
        ))
    }]
}

/// # Safety
/// `list` must be what [`serialized`] made of a `T`, or a copy of that.
pub unsafe fn deserialized<T: DeserializeOwned>(list: *mut List) -> T {
    // SAFETY: the caller vouches for the list.
    unsafe {
        let constant = members::<pg_sys::Const>(list)
            .next()
            .expect("the list has its constant");
        with_varlena_bytes((*constant).constvalue, |bytes| postcard::from_bytes(bytes))
            .expect("it was serialised")
    }
}

/// Defines a structure of lists, which a plan carries as one list of them. The planner fills in
/// vectors of expressions, and the executor reads the server's lists.
macro_rules! named_lists {
    ($(#[$note:meta])* $scope:vis struct $name:ident { $($(#[$field_note:meta])* $field:ident,)* }) => {
        $(#[$note])*
        #[derive(Clone, Copy, Default)]
        $scope struct $name<L = *mut pgrx::pg_sys::List> {
            $($(#[$field_note])* pub $field: L,)*
        }

        impl $name<Vec<$crate::server::nodes::Expr>> {
            pub fn into_lists(self) -> Vec<Vec<$crate::server::nodes::Expr>> {
                vec![$(self.$field),*]
            }

            #[allow(dead_code, reason = "not every such structure needs it")]
            pub fn map(
                self,
                change: impl Fn(Vec<$crate::server::nodes::Expr>) -> Vec<$crate::server::nodes::Expr>,
            ) -> Self {
                Self { $($field: change(self.$field),)* }
            }
        }

        impl $name {
            /// # Safety
            /// `list` must have the lists that `into_lists` gave, or copies of them.
            pub unsafe fn from_list(list: *mut pgrx::pg_sys::List) -> Self {
                // SAFETY: the caller vouches for the list.
                let mut lists = unsafe { $crate::server::nodes::members(list) };
                Self { $($field: lists.next().expect("the list has this member"),)* }
            }
        }
    };
}
pub(crate) use named_lists;

/// A new list of expressions.
pub fn expression_list(expressions: impl IntoIterator<Item = Expr>) -> *mut List {
    list_of(expressions.into_iter().map(Expr::as_ptr::<Node>))
}

/// An expression.
#[derive(Clone, Copy)]
pub struct Expr(*mut Node);

/// A call of a function, perhaps written as an operator.
pub struct FunctionCall {
    pub function: Oid,
    pub operator: Option<Oid>,
    pub collation: Oid,
    pub arguments: Vec<Expr>,
}

/// The kinds of expression that an index can do something with.
pub enum Shape {
    Call(FunctionCall),
    /// `left op ANY (right)`.
    CallAny(FunctionCall),
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Is(Expr, bool),
    IsNull(Expr, bool),
    Array(Vec<Expr>),
    Constant(Option<Datum>),
    Other,
}

impl Expr {
    /// # Safety
    /// `node` must be an expression that outlives this and everything taken from it.
    #[inline]
    pub unsafe fn new<T>(node: *mut T) -> Self {
        Self(node.cast())
    }

    /// # Safety
    /// As for [`Expr::new`], of each member.
    pub unsafe fn list(list: *mut List) -> Vec<Self> {
        // SAFETY: the caller vouches for the list.
        unsafe { members(list) }.map(Self).collect()
    }

    #[inline]
    pub fn as_ptr<T>(self) -> *mut T {
        self.0.cast()
    }

    #[inline]
    pub fn tag(self) -> NodeTag {
        // SAFETY: every node starts with its tag.
        unsafe { (*self.0).type_ }
    }

    /// The expression under any casts that change no bits.
    #[inline]
    pub fn unlabelled(mut self) -> Self {
        while self.tag() == NodeTag::T_RelabelType {
            // SAFETY: the tag says what the node is.
            self.0 = unsafe { (*self.as_ptr::<pg_sys::RelabelType>()).arg.cast() };
        }
        self
    }

    /// The relation and attribute of a plain column of this query level.
    #[inline]
    pub fn column(self) -> Option<(i32, i16)> {
        // SAFETY: the tag says what the node is.
        let var =
            (self.tag() == NodeTag::T_Var).then(|| unsafe { &*self.as_ptr::<pg_sys::Var>() })?;
        (var.varlevelsup == 0).then_some((var.varno, var.varattno))
    }

    pub fn shape(self) -> Shape {
        // SAFETY: the tag says what the node is, and its parts live as long as it does.
        unsafe {
            match self.tag() {
                NodeTag::T_OpExpr => {
                    let node = &*self.as_ptr::<pg_sys::OpExpr>();
                    Shape::Call(FunctionCall::operator(
                        node.opno,
                        node.opfuncid,
                        node.inputcollid,
                        Self::list(node.args),
                    ))
                }
                NodeTag::T_FuncExpr => {
                    let node = &*self.as_ptr::<pg_sys::FuncExpr>();
                    Shape::Call(FunctionCall {
                        function: node.funcid,
                        operator: None,
                        collation: node.inputcollid,
                        arguments: Self::list(node.args),
                    })
                }
                NodeTag::T_ScalarArrayOpExpr => {
                    match &*self.as_ptr::<pg_sys::ScalarArrayOpExpr>() {
                        node if node.useOr => Shape::CallAny(FunctionCall::operator(
                            node.opno,
                            node.opfuncid,
                            node.inputcollid,
                            Self::list(node.args),
                        )),
                        _ => Shape::Other,
                    }
                }
                NodeTag::T_BoolExpr => {
                    let node = &*self.as_ptr::<pg_sys::BoolExpr>();
                    match (node.boolop, Self::list(node.args)) {
                        (pg_sys::BoolExprType::AND_EXPR, parts) => Shape::And(parts),
                        (pg_sys::BoolExprType::OR_EXPR, parts) => Shape::Or(parts),
                        (_, parts) => Shape::Is(parts[0], false),
                    }
                }
                NodeTag::T_BooleanTest => {
                    let node = &*self.as_ptr::<pg_sys::BooleanTest>();
                    match node.booltesttype {
                        pg_sys::BoolTestType::IS_TRUE => Shape::Is(Self::new(node.arg), true),
                        pg_sys::BoolTestType::IS_FALSE => Shape::Is(Self::new(node.arg), false),
                        _ => Shape::Other,
                    }
                }
                NodeTag::T_NullTest => match &*self.as_ptr::<pg_sys::NullTest>() {
                    node if node.argisrow => Shape::Other,
                    node => Shape::IsNull(
                        Self::new(node.arg),
                        node.nulltesttype == pg_sys::NullTestType::IS_NULL,
                    ),
                },
                NodeTag::T_ArrayExpr => match &*self.as_ptr::<pg_sys::ArrayExpr>() {
                    node if node.multidims => Shape::Other,
                    node => Shape::Array(Self::list(node.elements)),
                },
                NodeTag::T_Const => {
                    let node = &*self.as_ptr::<pg_sys::Const>();
                    Shape::Constant((!node.constisnull).then_some(node.constvalue))
                }
                _ => Shape::Other,
            }
        }
    }

    /// The array of coordinates, if this is `ubpoint(...)`.
    pub fn point_array(self) -> Option<Self> {
        let Shape::Call(call) = self.unlabelled().shape() else {
            return None;
        };
        let is_point =
            catalog::own_function(call.function) == Some(catalog::OwnFunction::MakePoint);
        call.arguments.first().copied().filter(|_| is_point)
    }

    /// The coordinates, if this is `ubpoint(...)` of a list of expressions.
    pub fn point_coordinates(self) -> Option<Vec<Self>> {
        match self.point_array()?.shape() {
            Shape::Array(coordinates) => Some(coordinates),
            _ => None,
        }
    }
}

impl FunctionCall {
    /// The function is looked up if it is invalid.
    pub fn operator(operator: Oid, function: Oid, collation: Oid, arguments: Vec<Expr>) -> Self {
        Self {
            function: if function == Oid::INVALID {
                catalog::operator_function(operator)
            } else {
                function
            },
            operator: Some(operator),
            collation,
            arguments,
        }
    }
}
