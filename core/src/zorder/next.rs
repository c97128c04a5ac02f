//! The next address inside or outside a box, in time proportional to the address's length.

use super::{ZAddress, ZBox, ZError};

impl ZBox {
    /// The first address at or after `from` that lies in the box.
    pub fn next_inside(&self, from: &ZAddress) -> Result<Option<ZAddress>, ZError> {
        self.curve.check_address(from)?;
        Ok(Cell::whole(self).seek(from, |cell| cell.axes_apart == 0))
    }

    /// The first address at or after `from` that lies outside the box.
    pub fn next_outside(&self, from: &ZAddress) -> Result<Option<ZAddress>, ZError> {
        self.curve.check_address(from)?;
        Ok(Cell::whole(self).seek(from, |cell| cell.axes_protruding > 0))
    }
}

/// All points whose address starts with `prefix`, and how they lie relative to a box.
struct Cell<'a> {
    query: &'a ZBox,
    prefix: ZAddress,
    /// The cell's inclusive bounds on each axis.
    sides: Vec<(u64, u64)>,
    /// On how many axes the cell and the box share nothing.
    axes_apart: usize,
    /// On how many axes the cell reaches beyond the box.
    axes_protruding: usize,
}

impl<'a> Cell<'a> {
    fn whole(query: &'a ZBox) -> Self {
        let curve = query.curve;
        let mut cell = Self {
            query,
            prefix: ZAddress::with_capacity(curve.length()),
            sides: vec![(0, u64::MAX >> (64 - curve.bits)); curve.dimensions],
            axes_apart: 0,
            axes_protruding: 0,
        };
        for axis in 0..curve.dimensions {
            cell.axes_apart += usize::from(cell.is_apart(axis));
            cell.axes_protruding += usize::from(cell.protrudes(axis));
        }
        cell
    }

    fn is_apart(&self, axis: usize) -> bool {
        let (low, high) = self.sides[axis];
        low.max(self.query.low[axis]) > high.min(self.query.high[axis])
    }

    fn protrudes(&self, axis: usize) -> bool {
        let (low, high) = self.sides[axis];
        low < self.query.low[axis] || high > self.query.high[axis]
    }

    fn set_side(&mut self, axis: usize, side: (u64, u64)) {
        self.axes_apart -= usize::from(self.is_apart(axis));
        self.axes_protruding -= usize::from(self.protrudes(axis));
        self.sides[axis] = side;
        self.axes_apart += usize::from(self.is_apart(axis));
        self.axes_protruding += usize::from(self.protrudes(axis));
    }

    fn enter_half(&mut self, upper: bool) {
        let (axis, bit) = self.query.curve.source(self.prefix.len());
        let (low, high) = self.sides[axis];
        let half = match upper {
            true => (low | bit, high),
            false => (low, high & !bit),
        };
        self.set_side(axis, half);
        self.prefix.push(upper);
    }

    /// Undoes `enter_half`, and says whether that was the upper half; `None` at the whole grid.
    fn leave_half(&mut self) -> Option<bool> {
        let upper = self.prefix.pop()?;
        let (axis, bit) = self.query.curve.source(self.prefix.len());
        let (low, high) = self.sides[axis];
        self.set_side(axis, (low & !bit, high | bit));
        Some(upper)
    }

    /// The first wanted address at or after `from`, given a test for cells that hold any.
    fn seek(mut self, from: &ZAddress, has_wanted: impl Fn(&Self) -> bool) -> Option<ZAddress> {
        for upper in from.iter().by_vals() {
            self.enter_half(upper);
        }
        // Step to ever larger cells that follow on the curve, until one holds an answer.
        while !has_wanted(&self) {
            while self.leave_half()? {}
            self.enter_half(true);
        }
        while self.prefix.len() < from.len() {
            self.enter_half(false);
            if !has_wanted(&self) {
                self.leave_half();
                self.enter_half(true);
            }
        }
        Some(self.prefix)
    }
}
