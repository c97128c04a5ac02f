//! An index in figures.

use serde::Serialize;

use super::{Region, RegionWalk};
use crate::curve::{Coordinate, Curve};
use crate::error::Result;
use crate::key::{Address, Key};
use crate::page::meta::{Bounds, Meta};
use crate::page::{self, FIXED_BLOCKS, Format, Place};
use crate::store::{Lock, Store};
use crate::tree::{Index, ROOT_LEVEL};

pub struct Survey {
    pub format: Format,
    /// The number of dimensions that are not interleaved.
    pub prefix: usize,
    pub pages: Pages,
    /// Oldest first.
    pub generations: Vec<GenerationSurvey>,
    /// Whether no generation can be added.
    pub is_full: bool,
}

#[derive(Clone, Copy, Default, Serialize)]
pub struct Pages {
    pub total: u32,
    /// The metapage and the arrivals page.
    pub fixed: u32,
    pub mapping: u32,
    pub inner: u32,
    pub leaf: u32,
    /// Among them the pages of dropped generations, which the next VACUUM frees.
    pub free: u32,
}

pub struct GenerationSurvey {
    pub id: u32,
    /// A lone leaf has height 1.
    pub height: u32,
    pub regions: u64,
    pub entries: u64,
    /// The mean share of a leaf that is in use.
    pub fill: f64,
    /// How often each dimension has been halved to arrive at the region of a typical entry.
    /// Nothing for a dimension that has only NULLs.
    pub splits: Vec<Option<f64>>,
    /// For each dimension, the entries of the regions that lie wholly off one end of its axis.
    pub off_axis: Vec<u64>,
}

impl Survey {
    pub fn entries(&self) -> u64 {
        self.generations.iter().map(|each| each.entries).sum()
    }

    pub fn regions(&self) -> u64 {
        self.generations.iter().map(|each| each.regions).sum()
    }

    pub fn fill(&self) -> f64 {
        let used = (self.generations.iter()).map(|each| each.fill * each.regions as f64);
        used.sum::<f64>() / self.regions().max(1) as f64
    }

    /// The share of the entries that a dimension's axes do not tell well apart.
    pub fn off_axis_share(&self, dimension: usize) -> f64 {
        let entries = self.generations.iter().map(|each| each.off_axis[dimension]);
        entries.sum::<u64>() as f64 / self.entries().max(1) as f64
    }

    /// A dimension's splits, as the mean over all entries.
    pub fn splits(&self, dimension: usize) -> Option<f64> {
        let weighted = (self.generations.iter())
            .filter_map(|each| Some(each.splits[dimension]? * each.entries as f64));
        Some(weighted.reduce(|sum, each| sum + each)? / self.entries().max(1) as f64)
    }
}

/// Sums over one generation's regions.
#[derive(Clone)]
struct Totals {
    regions: u64,
    entries: u64,
    fill: f64,
    splits: Vec<f64>,
    off_axis: Vec<u64>,
}

impl Totals {
    fn add(&mut self, region: &Region) -> Result<()> {
        self.regions += 1;
        self.entries += region.entries as u64;
        self.fill += region.fill;
        let length = region.high.saturating_sub(region.low);
        for (dimension, sum) in self.splits.iter_mut().enumerate() {
            *sum += region.entries as f64 * bits_fixed(region.mapping.curve(), dimension, length);
        }
        for dimension in region.dimensions_off_axis()? {
            self.off_axis[dimension] += region.entries as u64;
        }
        Ok(())
    }

    fn splits(&self, dimension: usize, bounds: &Bounds) -> Option<f64> {
        let (low, high) = bounds.values()?;
        // Halving the empty part of an axis tells no rows apart, and neither do more splits than
        // there are regions for.
        let unused = f64::from(Coordinate::BITS) - (f64::from(high - low) + 1.0).log2();
        let mean = self.splits[dimension] / self.entries.max(1) as f64;
        Some((mean - unused).clamp(0.0, (self.regions.max(1) as f64).log2()))
    }
}

/// How many of a dimension's bits stay the same along an aligned run of addresses this long.
fn bits_fixed(curve: &Curve, dimension: usize, length: Address) -> f64 {
    let varying = (length as f64 + 1.0).log2();
    let above = curve
        .mask(dimension)
        .checked_shr(varying as u32)
        .unwrap_or(0);
    f64::from(above.count_ones()) - (above & 1) as f64 * varying.fract()
}

impl<S: Store> Index<S> {
    /// Reads the whole index. Beside writers the figures are close, and not of one instant.
    pub fn survey(&self) -> Result<Survey> {
        let meta = self.meta()?;
        let empty = Totals {
            regions: 0,
            entries: 0,
            fill: 0.0,
            splits: vec![0.0; self.schema.dimensions()],
            off_axis: vec![0; self.schema.dimensions()],
        };
        let (mut totals, mut walk) = (vec![empty; meta.count()], RegionWalk::new(self)?);
        while let Some(region) = walk.next(self)? {
            if let Some(position) = meta.position(region.generation) {
                totals[position].add(&region)?;
            }
        }

        let (mut generations, mut prefix) = (Vec::new(), 0);
        for (generation, totals) in meta.generations().zip(totals) {
            let Some(tree) = self.tree(&meta, &generation)? else {
                continue;
            };
            prefix = tree.mapping.prefix();
            let root = self.descend(&tree, Key::MIN, ROOT_LEVEL, Lock::Share)?;
            let bounds = generation.bounds.iter().enumerate();
            generations.push(GenerationSurvey {
                id: generation.id,
                height: root.map_or(0, |(_, place)| u32::from(place.level) + 1),
                regions: totals.regions,
                entries: totals.entries,
                fill: totals.fill / totals.regions.max(1) as f64,
                splits: bounds.map(|(at, each)| totals.splits(at, each)).collect(),
                off_axis: totals.off_axis,
            });
        }
        Ok(Survey {
            format: meta.header.format(),
            prefix,
            pages: self.count_pages(&meta)?,
            generations,
            is_full: meta.is_full(self.store.capacity()),
        })
    }

    fn count_pages(&self, meta: &Meta) -> Result<Pages> {
        let mut pages = Pages {
            total: self.store.block_count(),
            fixed: FIXED_BLOCKS,
            ..Pages::default()
        };
        for block in FIXED_BLOCKS..pages.total {
            self.store.pause();
            let page = self.store.lock(block, Lock::Share)?;
            let is_live = page::generation_of(&page).is_some_and(|id| meta.position(id).is_some());
            *match Place::of(&page) {
                _ if !is_live => &mut pages.free,
                None => &mut pages.mapping,
                Some(Place { level: 0, .. }) => &mut pages.leaf,
                Some(_) => &mut pages.inner,
            } += 1;
        }
        Ok(pages)
    }
}
