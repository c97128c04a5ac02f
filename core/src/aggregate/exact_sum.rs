//! Exact sums of integers and decimals, and of their squares.

use num_bigint::BigInt;

use super::accumulator::{Accumulator, Counted};
use super::{FloatOverflow, Numbers};
use crate::batch::Form;
use crate::decimal::MAX_SCALE;

/// The number `units / 10^scale`, of any size.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct WideDecimal {
    pub units: BigInt,
    pub scale: u32,
}

impl WideDecimal {
    /// Multiplies the units by a power of ten, which may be negative.
    pub fn shift(&mut self, exponent: i32) {
        let factor = BigInt::from(10).pow(exponent.unsigned_abs());
        if exponent < 0 {
            self.units /= factor;
        } else {
            self.units *= factor;
        }
    }

    fn add(&mut self, mut other: Self) {
        if other.scale > self.scale {
            std::mem::swap(self, &mut other);
        }
        other.shift((self.scale - other.scale) as i32);
        self.units += other.units;
    }
}

pub enum WideNumber {
    Finite(WideDecimal),
    NotANumber,
    Infinity { is_negative: bool },
}

impl WideNumber {
    /// The units and the scale, if they fit 128 bits. A quotient's do, though they exceed 64.
    fn narrow(&self) -> Option<(i128, u8)> {
        match self {
            Self::Finite(WideDecimal { units, scale }) if *scale <= 2 * u32::from(MAX_SCALE) => {
                Some((units.try_into().ok()?, *scale as u8))
            }
            _ => None,
        }
    }
}

/// How many values were not finite. They are not part of the sum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Specials {
    pub not_a_number: u64,
    pub positive_infinity: u64,
    pub negative_infinity: u64,
}

/// What does not fit 128 bits.
#[derive(Clone, Default)]
struct Excess {
    finite: WideDecimal,
    specials: Specials,
}

/// A sum whose scale is the greatest display scale of its terms.
#[derive(Clone, Default)]
pub struct ExactSum {
    units: i128,
    scale: u8,
    excess: Option<Box<Excess>>,
}

impl ExactSum {
    /// The units and the scale, if all the terms were finite and they fit.
    pub fn narrow(&self) -> Option<(i128, u8)> {
        self.excess.is_none().then_some((self.units, self.scale))
    }

    pub fn wide(&self) -> WideDecimal {
        let mut total = WideDecimal {
            units: self.units.into(),
            scale: self.scale.into(),
        };
        if let Some(excess) = &self.excess {
            total.add(excess.finite.clone());
        }
        total
    }

    pub fn specials(&self) -> Specials {
        let excess = self.excess.as_ref();
        excess.map_or_else(Specials::default, |excess| excess.specials)
    }

    /// Returns the bytes of memory that this took.
    #[inline]
    fn add(&mut self, units: i128, scale: u8) -> usize {
        match self.units.checked_add(units) {
            Some(sum) if scale == self.scale => {
                self.units = sum;
                0
            }
            _ => self.add_rescaled(units, scale),
        }
    }

    #[inline(never)]
    fn add_rescaled(&mut self, units: i128, scale: u8) -> usize {
        let common = scale.max(self.scale);
        let rescale = |units: i128, own: u8| units.checked_mul(10_i128.pow((common - own).into()));
        let terms = rescale(self.units, self.scale).zip(rescale(units, scale));
        if let Some(sum) = terms.and_then(|(left, right)| left.checked_add(right)) {
            (self.units, self.scale) = (sum, common);
            return 0;
        }
        self.add_wide(WideNumber::Finite(WideDecimal {
            units: units.into(),
            scale: scale.into(),
        }))
    }

    #[cold]
    fn add_wide(&mut self, number: WideNumber) -> usize {
        let size = |excess: &Excess| size_of::<Excess>() + excess.finite.units.bits() as usize / 8;
        let before = self.excess.as_deref().map_or(0, size);
        let excess = self.excess.get_or_insert_default();
        match number {
            WideNumber::Finite(decimal) => excess.finite.add(decimal),
            WideNumber::NotANumber => excess.specials.not_a_number += 1,
            WideNumber::Infinity { is_negative: true } => excess.specials.negative_infinity += 1,
            WideNumber::Infinity { is_negative: false } => excess.specials.positive_infinity += 1,
        }
        size(excess).saturating_sub(before)
    }
}

pub(super) struct ExactSums {
    pub sums: Vec<ExactSum>,
    pub squares: Vec<ExactSum>,
    keeps_squares: bool,
    excess_size: usize,
    /// For each slot of a batch.
    slot_sums: Vec<i64>,
    slot_squares: Vec<i128>,
    slot_scales: Vec<u8>,
}

impl Accumulator for ExactSums {
    fn resize(&mut self, groups: usize) {
        self.sums.resize_with(groups, ExactSum::default);
        if self.keeps_squares {
            self.squares.resize_with(groups, ExactSum::default);
        }
        if groups == 0 {
            self.excess_size = 0;
        }
    }

    fn footprint(&self) -> usize {
        size_of_val(&self.sums[..]) + size_of_val(&self.squares[..]) + self.excess_size
    }

    #[inline]
    fn add(&mut self, entries: Counted, numbers: &dyn Numbers) -> Result<(), FloatOverflow> {
        let scale = match entries.source.form {
            Form::Bytes => {
                self.add_bytes(entries, numbers);
                return Ok(());
            }
            Form::Decimals { scale } => scale,
            _ => 0,
        };
        // If no sum of the values can overflow 64 bits, none of their squares can overflow 128.
        let greatest = i64::try_from(entries.source.limits.magnitude()).ok();
        match greatest.and_then(|each| each.checked_mul(entries.values.len() as i64)) {
            Some(_) => self.add_by_slot(entries, scale),
            None => self.add_one_by_one(entries, scale),
        }
        Ok(())
    }

    fn group_size(&self) -> usize {
        (1 + usize::from(self.keeps_squares)) * size_of::<ExactSum>()
    }
}

impl ExactSums {
    pub fn new(keeps_squares: bool) -> Self {
        Self {
            sums: Vec::new(),
            squares: Vec::new(),
            keeps_squares,
            excess_size: 0,
            slot_sums: Vec::new(),
            slot_squares: Vec::new(),
            slot_scales: Vec::new(),
        }
    }

    #[inline]
    fn add_by_slot(&mut self, entries: Counted, scale: u8) {
        let Counted {
            processor,
            values,
            display_scales,
            placement,
            ..
        } = entries;
        placement.fold(processor, values, 0, &mut self.slot_sums, i64::wrapping_add);
        if self.keeps_squares {
            let add_square = |sum: i128, value: i64| sum + i128::from(value) * i128::from(value);
            placement.fold(processor, values, 0, &mut self.slot_squares, add_square);
        }
        self.slot_scales.clear();
        if !display_scales.is_empty() {
            placement.fold(processor, display_scales, 0, &mut self.slot_scales, u8::max);
        }
        for (slot, group) in placement.filled() {
            let own = self.slot_scales.get(slot).map_or(scale, |&own| own);
            let (mut sum, mut factor) = (self.slot_sums[slot], 1);
            if own < scale {
                factor = 10_i64.pow((scale - own).into());
                sum /= factor;
            }
            self.excess_size += self.sums[group].add(sum.into(), own);
            if self.keeps_squares {
                let squares = self.slot_squares[slot] / i128::from(factor).pow(2);
                self.excess_size += self.squares[group].add(squares, 2 * own);
            }
        }
    }

    fn add_one(&mut self, group: usize, units: i64, scale: u8) {
        self.excess_size += self.sums[group].add(units.into(), scale);
        if self.keeps_squares {
            self.excess_size += self.squares[group].add(i128::from(units).pow(2), 2 * scale);
        }
    }

    fn add_one_by_one(&mut self, entries: Counted, scale: u8) {
        for (entry, &units) in entries.values.iter().enumerate() {
            let group = entries.placement.group(entry);
            match entries.display_scales.get(entry) {
                Some(&own) => self.add_one(group, units / 10_i64.pow((scale - own).into()), own),
                None => self.add_one(group, units, scale),
            }
        }
    }

    fn add_bytes(&mut self, entries: Counted, numbers: &dyn Numbers) {
        for (entry, &value) in entries.values.iter().enumerate() {
            let bytes = entries.source.dictionary.get(value as usize);
            let group = entries.placement.group(entry);
            if let Some(decimal) = numbers.to_decimal(bytes) {
                self.add_one(group, decimal.units, decimal.scale);
                continue;
            }
            let number = numbers.to_wide(bytes);
            if let (true, WideNumber::Finite(decimal)) = (self.keeps_squares, &number) {
                self.excess_size += self.squares[group].add_wide(WideNumber::Finite(WideDecimal {
                    units: decimal.units.pow(2),
                    scale: 2 * decimal.scale,
                }));
            }
            self.excess_size += match number.narrow() {
                Some((units, scale)) => self.sums[group].add(units, scale),
                None => self.sums[group].add_wide(number),
            };
        }
    }
}
