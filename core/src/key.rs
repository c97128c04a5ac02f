//! The tree's key space: an address on the curve, made unique by the row's place in the heap.

/// A position on the Z-curve.
pub type Address = u128;

/// A row's place in the heap: a 32-bit block above a 16-bit offset.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tid(u64);

impl Tid {
    pub const SIZE: usize = 6;
    pub const MIN: Self = Self(0);
    pub const MAX: Self = Self((1 << 48) - 1);

    #[inline]
    pub fn new(block: u32, offset: u16) -> Self {
        Self(u64::from(block) << 16 | u64::from(offset))
    }

    /// Keeps the low 48 bits.
    #[inline]
    pub fn from_number(number: u64) -> Self {
        Self(number & Self::MAX.0)
    }

    #[inline]
    pub fn number(self) -> u64 {
        self.0
    }

    #[inline]
    pub fn block(self) -> u32 {
        (self.0 >> 16) as u32
    }

    #[inline]
    pub fn offset(self) -> u16 {
        self.0 as u16
    }

    #[inline]
    pub(crate) fn from_bytes(bytes: &[u8]) -> Self {
        let mut word = [0; 8];
        word[..Self::SIZE].copy_from_slice(&bytes[..Self::SIZE]);
        Self(u64::from_le_bytes(word))
    }

    #[inline]
    pub(crate) fn to_bytes(self) -> [u8; Self::SIZE] {
        let [a, b, c, d, e, f, _, _] = self.0.to_le_bytes();
        [a, b, c, d, e, f]
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    pub address: Address,
    pub tid: Tid,
}

impl Key {
    pub const MIN: Self = Self::first_at(0);
    pub const MAX: Self = Self::last_at(Address::MAX);

    pub const fn first_at(address: Address) -> Self {
        Self {
            address,
            tid: Tid::MIN,
        }
    }

    pub const fn last_at(address: Address) -> Self {
        Self {
            address,
            tid: Tid::MAX,
        }
    }

    #[inline]
    pub fn next(self) -> Option<Self> {
        if self.tid == Tid::MAX {
            return self.address.checked_add(1).map(Self::first_at);
        }
        let tid = Tid(self.tid.0 + 1);
        Some(Self { tid, ..self })
    }

    /// The key before this one; the least key is its own predecessor.
    #[inline]
    pub fn previous(self) -> Self {
        if self.tid == Tid::MIN {
            return self.address.checked_sub(1).map_or(self, Self::last_at);
        }
        let tid = Tid(self.tid.0 - 1);
        Self { tid, ..self }
    }

    /// The most aligned key in `(low, high]`: a fence there leaves regions closest to boxes.
    pub(crate) fn aligned_between(low: Self, high: Self) -> Self {
        match (low.address ^ high.address).checked_ilog2() {
            Some(bit) => Self::first_at(high.address >> bit << bit),
            None => high,
        }
    }
}

/// An interval of keys that includes both ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    pub low: Key,
    pub high: Key,
}

impl Span {
    pub const ALL: Self = Self {
        low: Key::MIN,
        high: Key::MAX,
    };

    #[inline]
    pub fn holds(&self, key: Key) -> bool {
        self.low <= key && key <= self.high
    }

    /// The common part of two spans that overlap.
    #[inline]
    pub fn clip(&self, other: &Self) -> Self {
        Self {
            low: self.low.max(other.low),
            high: self.high.min(other.high),
        }
    }

    /// The keys below `fence`, and the rest.
    pub(crate) fn cut(&self, fence: Key) -> (Self, Self) {
        let (low, high) = (self.low, self.high);
        let below = fence.previous();
        (Self { low, high: below }, Self { low: fence, high })
    }
}
