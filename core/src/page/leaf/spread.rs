//! The range of a lane's codes, and the greatest step that leads from any of them to any other.

/// A divisor, prepared so that dividing one of its multiples is a multiplication.
#[derive(Clone, Copy)]
struct Stride {
    step: u64,
    shift: u32,
    /// The inverse of its odd part, modulo 2^64.
    inverse: u64,
    greatest_quotient: u64,
}

impl Stride {
    /// While all codes are equal. Its only multiple is zero.
    const NONE: Self = Self {
        step: 0,
        shift: 0,
        inverse: 1,
        greatest_quotient: 0,
    };

    fn new(step: u64) -> Self {
        let shift = step.trailing_zeros();
        let odd = step >> shift;
        // An odd number is its own inverse in three bits, and each of Newton's steps doubles that.
        let refine =
            |guess: u64, _| guess.wrapping_mul(2_u64.wrapping_sub(odd.wrapping_mul(guess)));
        Self {
            step,
            shift,
            inverse: (0..5).fold(odd, refine),
            greatest_quotient: u64::MAX / step,
        }
    }

    /// Exact for a multiple. For any other number it is above `greatest_quotient`.
    #[inline]
    fn divide(&self, number: u64) -> u64 {
        number.wrapping_mul(self.inverse).rotate_right(self.shift)
    }

    #[cold]
    fn common_with(&self, number: u64) -> Self {
        let (mut a, mut b) = (number, self.step);
        while b != 0 {
            (a, b) = (b, a % b);
        }
        Self::new(a)
    }
}

#[derive(Clone, Copy)]
pub struct Spread {
    pub least: u64,
    greatest: u64,
    stride: Stride,
}

impl Spread {
    pub fn starting_at(code: u64) -> Self {
        Self {
            least: code,
            greatest: code,
            stride: Stride::NONE,
        }
    }

    pub fn of(mut codes: impl Iterator<Item = u64>) -> Option<Self> {
        let mut spread = Self::starting_at(codes.next()?);
        while spread.stride.step != 1 {
            let Some(code) = codes.next() else { break };
            spread.add(code);
        }
        let widen = |(least, greatest): (u64, u64), code| (least.min(code), greatest.max(code));
        (spread.least, spread.greatest) = codes.fold((spread.least, spread.greatest), widen);
        Some(spread)
    }

    #[inline]
    pub fn add(&mut self, code: u64) {
        let distance = code.abs_diff(self.least);
        if self.stride.divide(distance) > self.stride.greatest_quotient {
            self.stride = self.stride.common_with(distance);
        }
        self.least = self.least.min(code);
        self.greatest = self.greatest.max(code);
    }

    pub fn stride(&self) -> u64 {
        self.stride.step.max(1)
    }

    /// How many strides one of the codes lies above the least.
    #[inline]
    pub fn offset(&self, code: u64) -> u64 {
        self.stride.divide(code - self.least)
    }

    pub fn greatest_offset(&self) -> u64 {
        self.offset(self.greatest)
    }
}
