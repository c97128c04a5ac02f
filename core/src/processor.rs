//! The choice between portable code and the instructions that this processor is fast at.

use std::sync::LazyLock;

/// Only [`Processor::detect`] can switch an instruction set on, so holding one of these proves
/// that its instructions exist.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Processor {
    pdep: bool,
    avx2: bool,
}

impl Processor {
    pub const PORTABLE: Self = Self {
        pdep: false,
        avx2: false,
    };

    #[inline]
    pub fn detect() -> Self {
        static DETECTED: LazyLock<Processor> = LazyLock::new(probe);
        *DETECTED
    }

    #[inline]
    pub fn has_pdep(self) -> bool {
        self.pdep
    }

    /// With it come BMI1, BMI2 and POPCNT.
    #[inline]
    pub fn has_avx2(self) -> bool {
        self.avx2
    }

    /// Runs plain loops, compiled once for AVX2 and once for any processor. Only what is inlined
    /// into `kernel` is compiled twice, so mark the closure `#[inline(always)]`.
    #[inline(always)]
    pub fn run<T>(self, kernel: impl FnOnce() -> T) -> T {
        #[cfg(target_arch = "x86_64")]
        if self.avx2 {
            #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
            fn with_avx2<T>(kernel: impl FnOnce() -> T) -> T {
                kernel()
            }
            // SAFETY: all of them were detected.
            return unsafe { with_avx2(kernel) };
        }
        kernel()
    }
}

/// Hints that some memory will be read soon.
#[inline]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has the instruction, and it faults on no address.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    let _ = address;
}

#[cfg(target_arch = "x86_64")]
fn probe() -> Processor {
    use std::arch::x86_64::__cpuid;

    // AMD and Hygon processors before Zen 3 (family 0x19) run pdep in microcode, a bit at a time.
    let signature = __cpuid(1).eax;
    let family = (signature >> 8 & 0xf) + (signature >> 20 & 0xff);
    let vendor = __cpuid(0).ebx.to_le_bytes();
    let slow_pdep = matches!(&vendor, b"Auth" | b"Hygo") && family < 0x19;
    Processor {
        pdep: is_x86_feature_detected!("bmi2") && !slow_pdep,
        avx2: is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("popcnt"),
    }
}

#[cfg(not(target_arch = "x86_64"))]
fn probe() -> Processor {
    Processor::PORTABLE
}
