//! From values to addresses. A mapping may be coarse, but it is monotone and never changes.

mod addresser;
mod axis;
mod drift;
mod fit;
mod numeral;
mod trend;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub use addresser::Addresser;
pub use axis::{Axis, Edge};
pub(crate) use drift::Arrivals;

pub use crate::curve::NULL_COORDINATE;
use crate::curve::{Arrangement, Coordinate, Curve, Share};
use crate::key::{Address, Key};
use crate::page::Format;
use crate::record::Record;
use crate::schema::Schema;
use fit::SampledField;
use trend::Trend;

#[derive(Clone, Debug)]
pub struct Mapping {
    axes: Vec<Axis>,
    /// The dimensions of which at most half is in use at first, one bit for each.
    leading: u64,
    arrangement: Arrangement,
    /// The schema's.
    favoured: u64,
    /// The size of the sample that it was fitted on.
    sample_rows: u64,
    curve: Curve,
    /// Identifies the mapping within this process: only its own copies have the same number. It is
    /// not stored.
    serial: u64,
}

fn columns<'a>(
    schema: &'a Schema,
    sample: &[Record<'a>],
) -> impl Iterator<Item = SampledField<'a>> {
    let fields = schema.fields()[..schema.dimensions()].iter().enumerate();
    fields.map(move |(number, field)| SampledField::new(field, number, sample))
}

impl Mapping {
    fn new(
        mut axes: Vec<Axis>,
        leading: u64,
        arrangement: Arrangement,
        favoured: u64,
        sample_rows: u64,
    ) -> Self {
        static NEXT_SERIAL: AtomicU64 = AtomicU64::new(0);
        for axis in axes.iter_mut().take(arrangement.prefix.into()) {
            axis.open_gaps();
        }
        let share = |(dimension, axis): (usize, &Axis)| match axis {
            Axis::Unfitted => Share::None,
            _ if leading >> dimension & 1 != 0 => Share::Leading,
            _ => Share::Equal,
        };
        let shares: Vec<_> = axes.iter().enumerate().map(share).collect();
        Self {
            axes,
            leading,
            arrangement,
            favoured,
            sample_rows,
            curve: Curve::favouring(&shares, arrangement, favoured),
            serial: NEXT_SERIAL.fetch_add(1, Relaxed),
        }
    }

    /// Fits a sample of a table, given in heap order. A column that rises in that order gets
    /// room for as many rows again. `pause` is called between columns.
    pub fn fit(schema: &Schema, sample: &[Record], pause: impl Fn()) -> Self {
        let mut leading = 0;
        let axes = columns(schema, sample).enumerate();
        let axes = axes.map(|(dimension, column)| {
            pause();
            let rising = Trend::find(&column).filter(|trend| trend.rising);
            let Some(axis) = rising.and_then(|trend| trend.fit_with_room(&column)) else {
                return column.fit(Format::V2);
            };
            leading |= 1 << dimension;
            axis
        });
        let axes = axes.collect();
        Self::new(
            axes,
            leading,
            Arrangement::default(),
            schema.favoured,
            sample.len() as u64,
        )
    }

    /// The same axes, of which the first `prefix` order the curve as a B-tree's columns would.
    pub fn with_prefix(self, prefix: usize) -> Self {
        let arrangement = Arrangement {
            prefix: prefix.min(self.axes.len()) as u8,
            ..self.arrangement
        };
        Self::new(
            self.axes,
            self.leading,
            arrangement,
            self.favoured,
            self.sample_rows,
        )
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = postcard::to_allocvec(&(&self.axes, self.leading, self.sample_rows))
            .expect("a vector takes any length");
        let mut with_gaps = 0_u64;
        for (dimension, axis) in self.axes.iter().enumerate().skip(self.prefix()) {
            with_gaps |= u64::from(axis.has_gaps()) << dimension;
        }
        if self.arrangement != Arrangement::default() || with_gaps != 0 {
            bytes.extend([self.arrangement.prefix, self.arrangement.lead]);
        }
        if with_gaps != 0 {
            bytes.extend(with_gaps.to_le_bytes());
        }
        bytes
    }

    /// Gives nothing unless the bytes are a sound mapping for this schema.
    pub fn from_bytes(schema: &Schema, bytes: &[u8]) -> Option<Self> {
        let ((mut axes, leading, sample_rows), rest): ((Vec<Axis>, _, _), _) =
            postcard::take_from_bytes(bytes).ok()?;
        let (rest, with_gaps) = match rest.split_last_chunk() {
            Some((rest @ [_, _], bits)) => (rest, u64::from_le_bytes(*bits)),
            _ => (rest, 0),
        };
        for (dimension, axis) in (0..u64::BITS).zip(&mut axes) {
            if with_gaps >> dimension & 1 != 0 {
                axis.open_gaps();
            }
        }
        let arrangement = match *rest {
            [] => Arrangement::default(),
            [prefix, lead @ 1..=Arrangement::MOST_LEAD] => Arrangement { prefix, lead },
            _ => return None,
        };
        let sound = axes.len() == schema.dimensions()
            && usize::from(arrangement.prefix) <= axes.len()
            && (axes.iter_mut().zip(schema.fields())).all(|(axis, field)| axis.restore(field));
        sound.then(|| Self::new(axes, leading, arrangement, schema.favoured, sample_rows))
    }

    /// The number of dimensions that are not interleaved.
    pub fn prefix(&self) -> usize {
        self.arrangement.prefix.into()
    }

    #[inline]
    pub fn axes(&self) -> &[Axis] {
        &self.axes
    }

    #[inline]
    pub fn curve(&self) -> &Curve {
        &self.curve
    }

    /// Names the mapping in caches of what has been computed from it.
    pub(crate) fn serial(&self) -> u64 {
        self.serial
    }

    pub fn sample_rows(&self) -> u64 {
        self.sample_rows
    }

    #[inline]
    pub fn coordinates(&self, record: Record) -> impl Iterator<Item = Coordinate> {
        let axes = self.axes.iter().zip(record.schema().fields()).enumerate();
        axes.map(move |(number, (axis, field))| axis.coordinate(field, record.value(number)))
    }

    #[inline]
    pub fn address(&self, record: Record) -> Address {
        let parts = self.coordinates(record).enumerate();
        parts.fold(0, |address, (dimension, coordinate)| {
            address | self.curve.spread(dimension, coordinate)
        })
    }

    #[inline]
    pub fn key(&self, record: Record) -> Key {
        Key {
            address: self.address(record),
            tid: record.tid(),
        }
    }
}
