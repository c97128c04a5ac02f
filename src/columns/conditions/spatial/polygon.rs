//! Whether a point lies in a polygon, where every way of asking gives the same answer.

use crate::columns::spatial::{Polygon, SerializedShape};

/// Every edge is tried for every point. Beyond this, PostGIS's tree of edges is quicker.
const MOST_VERTICES: u32 = 512;
/// PostGIS ignores edges that are nearly this short.
const SHORTEST_EDGE: f64 = 1e-10;
/// A point this near an edge is left to PostGIS: a length, and a share of the largest coordinate.
const MARGIN: (f64, f64) = (1e-11, 1e-12);

pub struct Area {
    polygons: Vec<Polygon>,
    margin: f64,
}

impl Area {
    pub fn new(shape: &SerializedShape) -> Option<Self> {
        let (polygons, mut largest) = (shape.polygons(MOST_VERTICES)?, 0.0_f64);
        for ring in polygons.iter().flatten() {
            if ring.len() < 4 || ring.first() != ring.last() {
                return None;
            }
            for (start, end) in ring.iter().zip(&ring[1..]) {
                let length = (end[0] - start[0]).abs() + (end[1] - start[1]).abs();
                if length > 0.0 && length < SHORTEST_EDGE {
                    return None;
                }
                largest = largest.max(start[0].abs()).max(start[1].abs());
            }
        }
        let margin = MARGIN.0 + MARGIN.1 * largest;
        Some(Self { polygons, margin })
    }

    /// Gives nothing near an edge, or where the rings of an invalid shape overlap.
    pub fn holds(&self, point: [f64; 2]) -> Option<bool> {
        let (mut shells, mut holes) = (0, 0);
        for polygon in &self.polygons {
            let mut is_in_shell = false;
            for (number, ring) in polygon.iter().enumerate() {
                if !self.encloses(ring, point)? {
                    continue;
                }
                match (number, is_in_shell) {
                    (0, _) => (shells, is_in_shell) = (shells + 1, true),
                    (_, true) => holes += 1,
                    (_, false) => return None,
                }
            }
        }
        if shells > 1 || holes > 1 {
            return None;
        }
        Some(shells > holes)
    }

    fn encloses(&self, ring: &[[f64; 2]], [x, y]: [f64; 2]) -> Option<bool> {
        let (margin, mut turns) = (self.margin, 0_i32);
        for (&[x0, y0], &[x1, y1]) in ring.iter().zip(&ring[1..]) {
            if y < y0.min(y1) - margin || y > y0.max(y1) + margin {
                continue;
            }
            let (run, rise) = (x1 - x0, y1 - y0);
            let leftness = run * (y - y0) - rise * (x - x0);
            let is_beside = x0.min(x1) - margin <= x && x <= x0.max(x1) + margin;
            if is_beside && leftness.abs() <= margin * (run.abs() + rise.abs()) {
                return None;
            }
            if y0 <= y && y < y1 && leftness > 0.0 {
                turns += 1;
            } else if y1 <= y && y < y0 && leftness < 0.0 {
                turns -= 1;
            }
        }
        match turns {
            0 => Some(false),
            -1 | 1 => Some(true),
            _ => None,
        }
    }
}
