//! The vector filter: unpacks and compares eight values at a time.
//!
//! Eight values of `width` bits take exactly `width` bytes, so every group of eight starts on a
//! byte and one pattern of shuffles and shifts serves a whole run.

use std::arch::x86_64::*;

use super::bits::Packed;

/// A value this wide still fits 32 bits after a shift of up to 7.
const NARROW: usize = 25;
/// The most that a group's loads reach past the group.
const OVERREAD: usize = 16;

/// See [`Packed::keep_between`].
#[target_feature(enable = "avx2")]
pub fn keep_between(packed: Packed, low: u64, high: u64, mask: &mut [u64]) {
    if packed.width <= NARROW {
        keep_narrow(packed, low, high - low, mask);
    } else {
        keep_wide(packed, low as i64, (high - low) as i64, mask);
    }
}

/// ANDs each word of the mask with `test` of its 64 values. `test` gets a pointer to at least
/// `8 * width + OVERREAD` readable bytes.
#[inline]
#[target_feature(enable = "avx2")]
fn each_word(packed: Packed, mask: &mut [u64], test: impl Fn(*const u8) -> u64) {
    let size = 8 * packed.width;
    for (number, word) in mask.iter_mut().enumerate().filter(|(_, word)| **word != 0) {
        let rest = packed.bytes.get(number * size..).unwrap_or_default();
        let mut padded;
        let bytes = if rest.len() >= size + OVERREAD {
            rest
        } else {
            padded = [0; 8 * 64 + OVERREAD];
            padded[..rest.len()].copy_from_slice(rest);
            &padded
        };
        *word &= test(bytes.as_ptr());
    }
}

/// Each value is shifted to the top of 32 bits. Whatever lies below it there cannot change the
/// comparison, since the upper bound has ones in those bits.
#[target_feature(enable = "avx2")]
fn keep_narrow(packed: Packed, low: u64, range: u64, mask: &mut [u64]) {
    let (width, spare) = (packed.width, 32 - packed.width as i32);
    // Each half of the register is loaded from the byte in which its first value starts.
    let upper = width / 2;
    let bits = _mm256_sub_epi32(
        _mm256_mullo_epi32(
            _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7),
            _mm256_set1_epi32(width as i32),
        ),
        _mm256_set_m128i(_mm_set1_epi32(8 * upper as i32), _mm_setzero_si128()),
    );
    let shuffle = _mm256_add_epi32(
        _mm256_mullo_epi32(_mm256_srli_epi32::<3>(bits), _mm256_set1_epi32(0x0101_0101)),
        _mm256_set1_epi32(0x0302_0100),
    );
    let shifts = _mm256_sub_epi32(
        _mm256_set1_epi32(spare),
        _mm256_and_si256(bits, _mm256_set1_epi32(7)),
    );
    // AVX2 compares signed numbers only; flipping the top bit of both sides makes that unsigned.
    let low = _mm256_set1_epi32((low << spare) as i32 ^ i32::MIN);
    let range = _mm256_set1_epi32((((range + 1) << spare) - 1) as i32 ^ i32::MIN);
    let outside = |group: *const u8| {
        // SAFETY: both 16-byte loads end within `width / 2 + 16` bytes of a group's start.
        let bytes = unsafe { _mm256_loadu2_m128i(group.add(upper).cast(), group.cast()) };
        let values = _mm256_sllv_epi32(_mm256_shuffle_epi8(bytes, shuffle), shifts);
        _mm256_cmpgt_epi32(_mm256_sub_epi32(values, low), range)
    };
    // Narrowing works on each half of a register, so the fours are put back in order after it.
    let in_order = _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7);
    let test_half = |first: *const u8| {
        let group = |number: usize| outside(first.wrapping_add(number * width));
        let bytes = _mm256_packs_epi16(
            _mm256_packs_epi32(group(0), group(1)),
            _mm256_packs_epi32(group(2), group(3)),
        );
        u64::from(!_mm256_movemask_epi8(_mm256_permutevar8x32_epi32(bytes, in_order)) as u32)
    };
    each_word(packed, mask, |first| {
        test_half(first) | test_half(first.wrapping_add(4 * width)) << 32
    });
}

#[target_feature(enable = "avx2")]
fn keep_wide(packed: Packed, low: i64, range: i64, mask: &mut [u64]) {
    let width = packed.width;
    let value_mask = _mm256_set1_epi64x(packed.value_mask() as i64);
    let low = _mm256_set1_epi64x(low ^ i64::MIN);
    let range = _mm256_set1_epi64x(range ^ i64::MIN);
    let test_four = |group: *const u8, first: usize| {
        let bits: [usize; 4] = std::array::from_fn(|value| (first + value) * width);
        // SAFETY: a group's values start within its `width` bytes, and 8 more are readable.
        let [a, b, c, d] =
            bits.map(|bit| unsafe { group.add(bit / 8).cast::<i64>().read_unaligned() });
        let [e, f, g, h] = bits.map(|bit| bit as i64 % 8);
        let values = _mm256_srlv_epi64(
            _mm256_setr_epi64x(a, b, c, d),
            _mm256_setr_epi64x(e, f, g, h),
        );
        let offsets = _mm256_sub_epi64(_mm256_and_si256(values, value_mask), low);
        let outside = _mm256_cmpgt_epi64(offsets, range);
        _mm256_movemask_pd(_mm256_castsi256_pd(outside)) as u64 ^ 0xf
    };
    each_word(packed, mask, |first| {
        (0..8).fold(0, |word, number| {
            let group = first.wrapping_add(number * width);
            word | (test_four(group, 0) | test_four(group, 4) << 4) << (8 * number)
        })
    });
}
