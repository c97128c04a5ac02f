//! Reading the form in which PostGIS stores a shape, in its versions 1 and 2.
//!
//! After the varlena header come three bytes of SRID, one of flags, perhaps eight more of flags,
//! perhaps a box, and the body. A body is a type, a count, and that many vertices, rings or bodies.
//! Whatever is not understood here is [`KnownEnvelope::Unknown`], and left to PostGIS to decide on.

use pgrx::pg_sys::Datum;

use super::{Envelope, KnownEnvelope, Space, sphere};
use crate::server::memory::Aligned;
use crate::server::varlena::with_varlena_bytes;

const HAS_Z: u8 = 0x01;
const HAS_M: u8 = 0x02;
const HAS_BOX: u8 = 0x04;
const IS_GEODETIC: u8 = 0x08;
/// Only in version 2.
const HAS_MORE_FLAGS: u8 = 0x10;
const VERSION_2: u8 = 0x40;
const LATER_VERSION: u8 = 0x80;

const POINT: u32 = 1;
const LINE: u32 = 2;
const POLYGON: u32 = 3;
const MULTI_POINT: u32 = 4;
const MULTI_LINE: u32 = 5;
const MULTI_POLYGON: u32 = 6;

/// The outer ring, and then any holes.
pub type Polygon = Vec<Vec<[f64; 2]>>;

/// The bytes that have yet to be read.
#[derive(Clone, Copy)]
struct ByteReader<'a>(&'a [u8]);

impl ByteReader<'_> {
    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (first, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*first)
    }

    fn word(&mut self) -> Option<u32> {
        self.take().map(u32::from_ne_bytes)
    }

    fn float(&mut self) -> Option<f64> {
        self.take().map(|bytes| f32::from_ne_bytes(bytes).into())
    }

    fn double(&mut self) -> Option<f64> {
        self.take().map(f64::from_ne_bytes)
    }
}

pub struct SerializedShape<'a> {
    pub space: Space,
    pub srid: u32,
    flags: u8,
    stored_box: Option<Envelope>,
    /// It has no bytes if the header was not understood.
    body: ByteReader<'a>,
}

impl<'a> SerializedShape<'a> {
    /// Lends `read` a shape.
    ///
    /// # Safety
    /// `datum` must point to a varlena, in any toasted form.
    pub unsafe fn with<T>(
        datum: Datum,
        space: Space,
        read: impl FnOnce(&SerializedShape) -> T,
    ) -> T {
        let read = |bytes: &[u8]| {
            read(
                &SerializedShape::new(ByteReader(bytes), space).unwrap_or(SerializedShape {
                    space,
                    srid: 0,
                    flags: 0,
                    stored_box: None,
                    body: ByteReader(&[]),
                }),
            )
        };
        // SAFETY: the caller vouches for the varlena.
        unsafe { with_varlena_bytes(datum, read) }
    }

    fn new(mut bytes: ByteReader<'a>, space: Space) -> Option<Self> {
        let [high, middle, low, flags] = bytes.take()?;
        if flags & LATER_VERSION != 0 || (flags & IS_GEODETIC != 0) != (space == Space::Sphere) {
            return None;
        }
        if flags & VERSION_2 != 0 && flags & HAS_MORE_FLAGS != 0 {
            bytes.take::<8>()?;
        }
        let mut stored_box = None;
        if flags & HAS_BOX != 0 {
            let mut bounds = Envelope::around([0.0; 3]);
            for axis in 0..space.axes() {
                (bounds.low[axis], bounds.high[axis]) = (bytes.float()?, bytes.float()?);
            }
            if space == Space::Plane {
                for _ in 0..(flags & (HAS_Z | HAS_M)).count_ones() {
                    bytes.take::<8>()?;
                }
            }
            stored_box = Some(bounds);
        }
        Some(Self {
            space,
            srid: u32::from_be_bytes([0, high, middle, low]),
            flags,
            stored_box,
            body: bytes,
        })
    }

    /// The geography of the point on the equator at a longitude, with this shape's SRID.
    pub fn on_equator(&self, longitude: f64, space: &mut Aligned) -> Datum {
        let [_, high, middle, low] = self.srid.to_be_bytes();
        let body = [
            &POINT.to_ne_bytes()[..],
            &1_u32.to_ne_bytes(),
            &longitude.to_ne_bytes(),
            &0_f64.to_ne_bytes(),
        ];
        let flags = self.flags & VERSION_2 | IS_GEODETIC;
        space.set_varlena(&[high, middle, low, flags], &body.concat())
    }

    /// The first two coordinates, if they are in the range where PostGIS neither clamps nor wraps.
    fn vertex(&self, body: &mut ByteReader) -> Option<[f64; 2]> {
        let (x, y) = (body.double()?, body.double()?);
        for _ in 0..(self.flags & (HAS_Z | HAS_M)).count_ones() {
            body.double()?;
        }
        let is_ordinary = match self.space {
            Space::Plane => x.abs() < f32::MAX.into() && y.abs() < f32::MAX.into(),
            Space::Sphere => x.abs() <= 180.0 && y.abs() <= 90.0,
        };
        if is_ordinary { Some([x, y]) } else { None }
    }

    pub fn is_empty(&self) -> bool {
        let mut body = self.body;
        self.stored_box.is_none() && body.word().is_some() && body.word() == Some(0)
    }

    /// The coordinates, if this is a point whose box follows from them.
    pub fn point(&self) -> Option<[f64; 2]> {
        let mut body = self.body;
        if (body.word()?, body.word()?) != (POINT, 1) {
            return None;
        }
        let point = self.vertex(&mut body)?;
        if self.stored_box.is_none() {
            return Some(point);
        }
        match (self.extent(), self.extent_of_point(point)) {
            (KnownEnvelope::Exact(stored), KnownEnvelope::Exact(own)) if stored == own => {
                Some(point)
            }
            (KnownEnvelope::Exact(stored), KnownEnvelope::Covering(own)) if own.holds(&stored) => {
                let centre = Envelope::around(sphere::geocentric(point));
                let holds_point = stored.grown(sphere::ROUNDING).holds(&centre);
                if holds_point { Some(point) } else { None }
            }
            _ => None,
        }
    }

    pub fn extent(&self) -> KnownEnvelope {
        if let Some(mut bounds) = self.stored_box {
            if !bounds.is_upright() {
                return KnownEnvelope::Unknown;
            }
            if self.space == Space::Sphere && self.flags & (HAS_Z | HAS_M) == HAS_M {
                // PostGIS takes the third axis of such a box for the measure, and may ignore it.
                (bounds.low[2], bounds.high[2]) = (-2.0, 2.0);
                return KnownEnvelope::Covering(bounds);
            }
            return KnownEnvelope::Exact(bounds);
        }
        if self.is_empty() {
            return KnownEnvelope::Empty;
        }
        self.extent_of_small_shape()
            .unwrap_or(KnownEnvelope::Unknown)
    }

    fn extent_of_point(&self, [x, y]: [f64; 2]) -> KnownEnvelope {
        if self.space == Space::Plane {
            return KnownEnvelope::Exact(Envelope::around([x, y, 0.0]).rounded());
        }
        let point = Envelope::around(sphere::geocentric([x, y]));
        let widest = point.grown(sphere::ROUNDING).rounded();
        if widest == point.grown(-sphere::ROUNDING).rounded() {
            KnownEnvelope::Exact(widest)
        } else {
            KnownEnvelope::Covering(widest)
        }
    }

    /// PostGIS stores no box for a point or a line of two vertices, alone or as the only part.
    fn extent_of_small_shape(&self) -> Option<KnownEnvelope> {
        let mut body = self.body;
        let mut head = (body.word()?, body.word()?);
        if matches!(head, (MULTI_POINT | MULTI_LINE, 1)) {
            head = (body.word()?, body.word()?);
        }
        match head {
            (POINT, 1) => Some(self.extent_of_point(self.vertex(&mut body)?)),
            (LINE, 2) => {
                let ends = [self.vertex(&mut body)?, self.vertex(&mut body)?];
                if self.space == Space::Sphere {
                    return Some(KnownEnvelope::Covering(sphere::around_arc(ends)?.rounded()));
                }
                let [first, second] = ends.map(|[x, y]| Envelope::around([x, y, 0.0]));
                Some(KnownEnvelope::Exact(first.union(second).rounded()))
            }
            _ => None,
        }
    }

    /// The parts, if this is a polygon or a multipolygon with no more than so many vertices.
    pub fn polygons(&self, mut most_vertices: u32) -> Option<Vec<Polygon>> {
        let (mut body, mut parts) = (self.body, 1);
        let mut ahead = body;
        if ahead.word()? == MULTI_POLYGON {
            parts = ahead.word()?;
            body = ahead;
        }
        let mut polygons = Vec::new();
        for _ in 0..parts {
            if body.word()? != POLYGON {
                return None;
            }
            let sizes: Vec<_> = (0..body.word()?)
                .map(|_| body.word())
                .collect::<Option<_>>()?;
            if sizes.len() % 2 == 1 {
                // Padding, which aligns the vertices.
                body.word()?;
            }
            let mut rings = Vec::new();
            for size in sizes {
                most_vertices = most_vertices.checked_sub(size)?;
                let vertices = (0..size).map(|_| self.vertex(&mut body));
                rings.push(vertices.collect::<Option<_>>()?);
            }
            polygons.push(rings);
        }
        Some(polygons)
    }
}
