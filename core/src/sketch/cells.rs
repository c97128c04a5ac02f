//! Cells of the curve that stand for an index's leaves, each about as wide as the leaves around it.

use crate::key::Address;

/// So few sampled entries cannot show how a cell would be divided further.
const FEW_ENTRIES: usize = 12;
/// Among those, one in so many gets a cell of its own.
const ENTRIES_PER_CELL: usize = 4;
/// A cell may hold this many leaves. A real region is seldom one aligned cell, and so meets about
/// as many queries as a cell of twice its size.
const MOST_LEAVES: f64 = 2.0;

#[derive(Clone, Copy)]
pub(super) struct Cell {
    pub first: Address,
    pub last: Address,
    /// The share of the leaves that it stands for.
    pub share: f64,
}

/// The bits below the highest one that is set.
fn bits_below_highest(bits: Address) -> Address {
    (bits.checked_ilog2()).map_or(0, |highest| (1 << highest) - 1)
}

/// The bits in which some addresses differ.
fn varying_bits(addresses: &[Address]) -> Address {
    (addresses.iter()).fold(0, |bits, address| bits | (address ^ addresses[0]))
}

/// `addresses` rise, and a leaf holds `per_leaf` of them, which may be far less than one.
pub(super) fn cut(addresses: &[Address], per_leaf: f64) -> Vec<Cell> {
    let mut cells = Vec::new();
    let mut add = |address: Address, free: Address, count: usize| {
        cells.push(Cell {
            first: address & !free,
            last: address | free,
            share: count as f64 / addresses.len() as f64,
        })
    };
    // Each part has its entries, the bits that its cell leaves free, and those that vary nearby.
    let mut parts = vec![(addresses, Address::MAX, varying_bits(addresses))];
    while let Some((part, mut free, varying)) = parts.pop() {
        let leaves = part.len() as f64 / per_leaf;
        if leaves <= MOST_LEAVES {
            add(part[0], free, part.len());
        } else if part.len() <= FEW_ENTRIES {
            // Each bit that varies nearby halves the cell. The others belong to columns that have
            // one value here, and divide nothing.
            for _ in 0..(leaves / MOST_LEAVES).log2().ceil() as u32 {
                free = bits_below_highest(varying & free);
            }
            (part.chunks(ENTRIES_PER_CELL))
                .for_each(|few| add(few[few.len() / 2], free, few.len()));
        } else {
            let varying = varying_bits(part);
            if varying == 0 {
                add(part[0], 0, part.len());
                continue;
            }
            let free = bits_below_highest(varying);
            let (low, high) = part.split_at(part.partition_point(|each| each & (free + 1) == 0));
            parts.extend([(high, free, varying), (low, free, varying)]);
        }
    }
    cells
}

/// At most about `most` of the cells, spread evenly, with the shares of those that are left out.
pub(super) fn thinned(cells: &[Cell], most: usize) -> Vec<Cell> {
    if cells.len() <= most {
        return cells.to_vec();
    }
    let (step, mut before) = (1.0 / most.max(1) as f64, 0.0);
    let kept = cells.iter().filter_map(|&cell| {
        let steps = ((before + cell.share) / step).round() - (before / step).round();
        before += cell.share;
        let share = steps * step;
        (steps > 0.0).then_some(Cell { share, ..cell })
    });
    kept.collect()
}
