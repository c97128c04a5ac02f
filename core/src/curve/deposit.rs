//! Scattering a coordinate's bits to their places in an address, and gathering them again.

use crate::key::Address;
use crate::processor::Processor;

/// Moves the low bits of `value` to the set bits of `mask`.
#[inline]
pub fn deposit(processor: Processor, value: u64, mask: Address) -> Address {
    #[cfg(target_arch = "x86_64")]
    if processor.has_pdep() {
        // SAFETY: a `Processor` has pdep only if BMI2 was detected.
        return unsafe { bmi2::deposit(value, mask) };
    }
    let _ = processor;
    let (mut address, mut mask, mut value) = (0, mask, value);
    while mask != 0 {
        let lowest = mask & mask.wrapping_neg();
        address |= lowest * Address::from(value & 1);
        mask ^= lowest;
        value >>= 1;
    }
    address
}

/// The bits of `address` under `mask`, which has at most 32, side by side.
#[inline]
pub fn extract(processor: Processor, address: Address, mask: Address) -> u64 {
    #[cfg(target_arch = "x86_64")]
    if processor.has_pdep() {
        // SAFETY: a `Processor` has pdep only if BMI2 was detected.
        return unsafe { bmi2::extract(address, mask) };
    }
    let _ = processor;
    let (mut value, mut mask, mut place) = (0, mask, 0);
    while mask != 0 {
        let lowest = mask & mask.wrapping_neg();
        value |= u64::from(address & lowest != 0) << place;
        mask ^= lowest;
        place += 1;
    }
    value
}

#[cfg(target_arch = "x86_64")]
mod bmi2 {
    use std::arch::x86_64::{_pdep_u64, _pext_u64};

    use crate::key::Address;

    #[target_feature(enable = "bmi2,popcnt")]
    pub fn deposit(value: u64, mask: Address) -> Address {
        let (low, high) = (mask as u64, (mask >> 64) as u64);
        Address::from(_pdep_u64(value, low))
            | Address::from(_pdep_u64(value >> low.count_ones(), high)) << 64
    }

    #[target_feature(enable = "bmi2,popcnt")]
    pub fn extract(address: Address, mask: Address) -> u64 {
        let (low, high) = (mask as u64, (mask >> 64) as u64);
        _pext_u64(address as u64, low) | _pext_u64((address >> 64) as u64, high) << low.count_ones()
    }
}
