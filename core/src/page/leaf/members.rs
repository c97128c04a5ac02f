//! The vector kernel that looks a lane's values up in a bitmap. It bounds the speed of a join.

use std::arch::x86_64::*;

use super::avx2::{GroupLoader, NARROW, each_word};
use super::bits::{Line, Packed, has_bit};
use crate::limits::Limit;

/// If at least this many of 64 values are still chosen, looking all of them up together is quicker.
const DENSE: Limit<u32> = Limit::new(28, 4);
const BITS_PER_REGISTER: u64 = 256;

/// See [`Packed::keep_members`]. Returns false, and does nothing, if the numbers are too wide.
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn keep(packed: Packed, line: Line, bitmap: &[u64], mask: &mut [u64]) -> bool {
    let last = i128::from(line.base) + i128::from(line.greatest) * i128::from(line.stride as i64);
    let fits = (1..=NARROW).contains(&packed.width)
        && line.greatest >> packed.width == 0
        && line.stride <= i32::MAX as u64
        && i32::try_from(line.base).is_ok()
        && i32::try_from(last).is_ok()
        && bitmap.len() < 1 << 25;
    match (line.stride, line.greatest / BITS_PER_REGISTER) {
        _ if !fits => return false,
        (1, 0) => keep_in_registers::<1>(packed, line, bitmap, mask),
        (1, 1) => keep_in_registers::<2>(packed, line, bitmap, mask),
        (1, 2 | 3) => keep_in_registers::<4>(packed, line, bitmap, mask),
        _ => keep_in_memory(packed, line, bitmap, mask),
    }
    true
}

/// A bit for each of the 64 values from `first` on. `look_up` gets eight values, and gives eight
/// words whose top bits are the answers.
///
/// # Safety
/// `first` must be a pointer that [`each_word`] gave for a lane of this `width`, and the loader's.
#[inline]
#[target_feature(enable = "avx2")]
unsafe fn test_word(
    first: *const u8,
    (loader, width): (GroupLoader, usize),
    greatest: u64,
    look_up: impl Fn(__m256i) -> __m256i,
) -> u64 {
    let spare = _mm256_set1_epi32(32 - width as i32);
    let greatest = _mm256_set1_epi32(greatest as i32);
    let mut word = 0;
    for group in 0..8 {
        // SAFETY: `each_word` gives eight groups, and the bytes that a load reads past them.
        let values = unsafe { loader.load(first.add(group * width)) };
        let values = _mm256_min_epu32(_mm256_srlv_epi32(values, spare), greatest);
        word |= (_mm256_movemask_ps(_mm256_castsi256_ps(look_up(values))) as u64) << (8 * group);
    }
    word
}

/// Moves the bit of each 32-bit word that `places` names, modulo 32, to the top.
#[inline]
#[target_feature(enable = "avx2")]
fn to_top(words: __m256i, places: __m256i) -> __m256i {
    _mm256_sllv_epi32(words, _mm256_andnot_si256(places, _mm256_set1_epi32(31)))
}

/// The 64 bits of a bitmap from `place` on, with zeros outside of it.
#[inline]
fn bits_from(bitmap: &[u64], place: i64) -> u64 {
    let word = |at: i64| u128::from(bitmap.get(at as usize).copied().unwrap_or(0));
    ((word((place >> 6) + 1) << 64 | word(place >> 6)) >> (place & 63)) as u64
}

/// A key column spans few values in one leaf, so its part of the bitmap fits `N` registers.
#[inline]
#[target_feature(enable = "avx2")]
fn keep_in_registers<const N: usize>(packed: Packed, line: Line, bitmap: &[u64], mask: &mut [u64]) {
    let mut window = [_mm256_setzero_si256(); N];
    for (number, register) in (0..).zip(&mut window) {
        let bits = |word: i64| bits_from(bitmap, line.base + 256 * number + 64 * word) as i64;
        *register = _mm256_setr_epi64x(bits(0), bits(1), bits(2), bits(3));
    }
    let look_up = |values| {
        let (word, register) = (
            _mm256_srli_epi32::<5>(values),
            _mm256_srli_epi32::<8>(values),
        );
        let mut words = _mm256_permutevar8x32_epi32(window[0], word);
        for (number, &bits) in (1..).zip(&window[1..]) {
            let is_here = _mm256_cmpeq_epi32(register, _mm256_set1_epi32(number));
            words = _mm256_blendv_epi8(words, _mm256_permutevar8x32_epi32(bits, word), is_here);
        }
        to_top(words, values)
    };
    let loader = (GroupLoader::new(packed.width), packed.width);
    // SAFETY: the pointer comes from `each_word`.
    each_word(packed, mask, |first, _| unsafe {
        test_word(first, loader, line.greatest, look_up)
    });
}

/// Every place fits 32 signed bits, and the bitmap has fewer than 2^31 bits. So a negative place,
/// taken as unsigned, lies past the bitmap's end.
#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
fn keep_in_memory(packed: Packed, line: Line, bitmap: &[u64], mask: &mut [u64]) {
    let base = _mm256_set1_epi32(line.base as i32);
    let stride = _mm256_set1_epi32(line.stride as i32);
    let size = _mm256_set1_epi32(2 * bitmap.len() as i32);
    let look_up = move |values| {
        let places = _mm256_add_epi32(_mm256_mullo_epi32(values, stride), base);
        let word = _mm256_srli_epi32::<5>(places);
        let (is_inside, none) = (_mm256_cmpgt_epi32(size, word), _mm256_setzero_si256());
        // SAFETY: only the 32-bit words that lie inside the bitmap are read.
        let words = unsafe {
            _mm256_mask_i32gather_epi32::<4>(none, bitmap.as_ptr().cast(), word, is_inside)
        };
        to_top(words, places)
    };
    let (width, value_mask, dense) = (packed.width, packed.value_mask(), DENSE.get());
    let loader = (GroupLoader::new(width), width);
    each_word(packed, mask, move |first, chosen| {
        if chosen.count_ones() >= dense {
            // SAFETY: the pointer comes from `each_word`.
            return unsafe { test_word(first, loader, line.greatest, look_up) };
        }
        let (mut pending, mut kept) = (chosen, 0);
        while pending != 0 {
            let number = pending.trailing_zeros() as usize;
            let bit = number * width;
            // SAFETY: the value starts within the 64 values' bytes, and 8 more are readable.
            let bytes = unsafe { first.add(bit / 8).cast::<u64>().read_unaligned() };
            let place = line.at(bytes >> (bit % 8) & value_mask);
            kept |= u64::from(has_bit(bitmap, place as u64)) << number;
            pending &= pending - 1;
        }
        kept
    });
}
