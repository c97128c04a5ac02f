//! Boxes around shapes, and the rounding that PostGIS applies to them.

#[derive(Clone, Copy, PartialEq)]
pub enum Space {
    /// Geometry, whose boxes have x and y.
    Plane,
    /// Geography, whose boxes have x, y and z around a sphere of radius 1.
    Sphere,
}

impl Space {
    pub fn axes(self) -> usize {
        match self {
            Self::Plane => 2,
            Self::Sphere => 3,
        }
    }
}

/// A closed box. In the plane, the third axis is not used.
#[derive(Clone, Copy, PartialEq)]
pub struct Envelope {
    pub low: [f64; 3],
    pub high: [f64; 3],
}

/// What is known of the box that PostGIS gives a shape. Its corners are float4 values.
#[derive(Clone, Copy)]
pub enum KnownEnvelope {
    Exact(Envelope),
    /// PostGIS's box lies within this one.
    Covering(Envelope),
    Empty,
    Unknown,
}

impl Envelope {
    pub fn around(point: [f64; 3]) -> Self {
        Self {
            low: point,
            high: point,
        }
    }

    /// Neither may have a NaN.
    pub fn union(self, other: Self) -> Self {
        Self {
            low: [0, 1, 2].map(|axis| self.low[axis].min(other.low[axis])),
            high: [0, 1, 2].map(|axis| self.high[axis].max(other.high[axis])),
        }
    }

    pub fn grown(self, margin: f64) -> Self {
        Self {
            low: self.low.map(|low| low - margin),
            high: self.high.map(|high| high + margin),
        }
    }

    /// The least box with float4 corners that holds this one.
    pub fn rounded(self) -> Self {
        let down = |value: f64| match value as f32 {
            near if f64::from(near) > value => f64::from(near.next_down()),
            near => f64::from(near),
        };
        Self {
            low: self.low.map(down),
            high: self.high.map(|high| -down(-high)),
        }
    }

    /// False if it has a NaN.
    pub fn is_upright(&self) -> bool {
        (0..3).all(|axis| self.low[axis] <= self.high[axis])
    }

    #[inline]
    pub fn holds(&self, other: &Self) -> bool {
        (0..3).all(|axis| self.low[axis] <= other.low[axis] && other.high[axis] <= self.high[axis])
    }

    /// The distance between the nearest points of two boxes.
    #[inline]
    pub fn gap(&self, other: &Self) -> f64 {
        let mut squares = 0.0;
        for axis in 0..3 {
            let (before, after) = (
                other.low[axis] - self.high[axis],
                self.low[axis] - other.high[axis],
            );
            // `max` drops a NaN.
            let gap = before.max(after).max(0.0);
            squares += gap * gap;
        }
        squares.sqrt()
    }
}
