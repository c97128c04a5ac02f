//! PostGIS's `geometry` and `geography` as columns. Nothing of PostGIS is linked or called.
//!
//! A column that is declared to hold points has their two coordinates as its dimensions. Any other
//! has the low and then the high corner of the box that PostGIS's own operators compare: in float4,
//! and for geography in three geocentric axes. One more field holds a [`EntryState`] and the SRID.
//! The value itself cannot be made from these.

mod bounds;
mod serialized;
pub mod sphere;

pub use bounds::{Envelope, KnownEnvelope, Space};
use pgrx::pg_sys::{self, Datum, Oid};
pub use serialized::{Polygon, SerializedShape};
use ubtree_core::code;
use ubtree_core::page::meta;
use ubtree_core::query::Values;
use ubtree_core::schema::Field;
use ubtree_core::store::{Lock, Store};

use super::Kind;
use crate::server::buffers::{Buffers, Purpose};
use crate::server::catalog;
use crate::server::relation::Relation;

/// The SRID takes the bits below the state.
const STATE_SHIFT: u32 = 24;
const TYPE_IN_MODIFIER: i32 = 0xfc;
const POINT_IN_MODIFIER: i32 = 0x04;

/// What an entry's dimensions say of its value. The numbers are stored.
#[derive(Clone, Copy)]
pub enum EntryState {
    /// They are the point, or PostGIS's box.
    Exact = 0,
    /// They are a box that holds PostGIS's. Only for geography.
    Covering = 1,
    /// They are NULL, and the shape is empty.
    Empty = 2,
    /// They say nothing. The second is zero and the others NULL, which keeps these few entries
    /// apart from those of NULL and empty values.
    Unknown = 3,
}

impl EntryState {
    pub fn code(self, srid: u32) -> u64 {
        (self as u64) << STATE_SHIFT | u64::from(srid)
    }

    /// The codes of the states from this one to `last`, with any SRID.
    pub fn through(self, last: Self) -> Values {
        Values::between(self.code(0), last.code((1 << STATE_SHIFT) - 1))
    }

    pub fn codes(self) -> Values {
        self.through(self)
    }
}

#[derive(Clone, Copy)]
pub struct Spatial {
    pub space: Space,
    pub holds_points: bool,
    /// The family of the type's default GiST operator class, for which PostGIS derives conditions.
    pub gist_family: Oid,
}

/// Knows the types by their C input functions, since their OIDs and schema may be any.
pub fn space_of(type_oid: Oid) -> Option<Space> {
    match &catalog::c_symbol(catalog::type_shape(type_oid).input)?[..] {
        b"LWGEOM_in" => Some(Space::Plane),
        b"geography_in" => Some(Space::Sphere),
        _ => None,
    }
}

impl Spatial {
    /// For a column of PostGIS's type, or of a domain over it.
    pub fn new(space: Space, column_type: Oid, mut modifier: i32) -> Self {
        // SAFETY: these only read the catalog and write the modifier.
        let gist_family = unsafe {
            let base = pg_sys::getBaseTypeAndTypmod(column_type, &mut modifier);
            match pg_sys::GetDefaultOpClass(base, pg_sys::GIST_AM_OID) {
                Oid::INVALID => Oid::INVALID,
                class => pg_sys::get_opclass_family(class),
            }
        };
        Self {
            space,
            holds_points: modifier >= 0 && modifier & TYPE_IN_MODIFIER == POINT_IN_MODIFIER,
            gist_family,
        }
    }

    pub(super) fn fields(&self) -> Vec<Field> {
        if self.holds_points {
            return vec![Field::Code64; 2];
        }
        vec![Field::Code32; 2 * self.space.axes()]
    }

    /// The suffix that turns the column's name into the name of one of its dimensions.
    pub fn suffix(&self, dimension: usize) -> String {
        let axes = self.space.axes();
        match (self.holds_points, self.space) {
            (true, Space::Plane) => [".x", ".y"][dimension].into(),
            (true, Space::Sphere) => [".longitude", ".latitude"][dimension].into(),
            (false, _) => {
                let corner = ["low", "high"][dimension / axes];
                format!(".{corner}.{}", ["x", "y", "z"][dimension % axes])
            }
        }
    }

    /// Gives `set` the number and code of each dimension that is not NULL, and returns the code of
    /// the state.
    ///
    /// # Safety
    /// `datum` must be of the column's type.
    pub(super) unsafe fn encode(&self, datum: Datum, mut set: impl FnMut(usize, u64)) -> u64 {
        let encode = |shape: &SerializedShape| {
            let state = match self.holds_points {
                true => encode_point(shape, &mut set),
                false => encode_box(shape, &mut set),
            };
            state.code(shape.srid)
        };
        // SAFETY: the caller vouches for the datum.
        unsafe { SerializedShape::with(datum, self.space, encode) }
    }
}

/// ALTER TABLE keeps an index's pages when a column of points is widened to any shape. The index
/// then goes on holding points, and other shapes are `Unknown`, until it is rebuilt. If only some
/// of several columns can have changed, nothing is guessed, and the index asks for a REINDEX.
pub(super) fn keep_built_form(index: Relation, keys: &mut [Kind]) {
    let holds_boxes = |kind: &Kind| matches!(kind, Kind::Spatial(each) if !each.holds_points);
    if !keys.iter().any(holds_boxes) {
        return;
    }
    let mut with_points = keys.to_vec();
    for kind in &mut with_points {
        if let Kind::Spatial(spatial) = kind {
            spatial.holds_points = true;
        }
    }
    let dimensions = with_points.iter().map(|kind| kind.fields().len()).sum();
    let buffers = Buffers::new(index, Purpose::Access, Default::default());
    if let Ok(page) = buffers.lock(meta::BLOCK, Lock::Share)
        && meta::Header::stored_dimensions(&page) == Some(dimensions)
    {
        keys.clone_from_slice(&with_points);
    }
}

// Adding zero turns -0, which has a code of its own, into 0.

fn encode_point(shape: &SerializedShape, set: &mut impl FnMut(usize, u64)) -> EntryState {
    if let Some([x, y]) = shape.point() {
        set(0, code::from_f64(x + 0.0));
        set(1, code::from_f64(y + 0.0));
        return EntryState::Exact;
    }
    if shape.is_empty() {
        return EntryState::Empty;
    }
    set(1, code::from_f64(0.0));
    EntryState::Unknown
}

fn encode_box(shape: &SerializedShape, set: &mut impl FnMut(usize, u64)) -> EntryState {
    let (bounds, state) = match shape.extent() {
        KnownEnvelope::Exact(bounds) => (bounds, EntryState::Exact),
        KnownEnvelope::Covering(bounds) => (bounds, EntryState::Covering),
        KnownEnvelope::Empty => return EntryState::Empty,
        KnownEnvelope::Unknown => {
            set(1, code::from_f32(0.0));
            return EntryState::Unknown;
        }
    };
    let axes = shape.space.axes();
    for axis in 0..axes {
        set(axis, code::from_f32(bounds.low[axis] as f32 + 0.0));
        set(axes + axis, code::from_f32(bounds.high[axis] as f32 + 0.0));
    }
    state
}
