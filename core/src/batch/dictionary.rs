//! A list of byte strings in one allocation.

#[derive(Clone, Default)]
pub struct Dictionary {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Dictionary {
    #[inline]
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    #[inline]
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
    }

    #[inline]
    pub fn get(&self, number: usize) -> &[u8] {
        let start = if number == 0 {
            0
        } else {
            self.ends[number - 1]
        };
        &self.bytes[start..self.ends[number]]
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        (0..self.len()).map(|number| self.get(number))
    }

    /// Adds a string, and returns its number.
    #[inline]
    pub fn push(&mut self, value: &[u8]) -> usize {
        self.push_with(|bytes| bytes.extend_from_slice(value))
    }

    /// The same, for a string that `write` appends.
    #[inline]
    pub fn push_with(&mut self, write: impl FnOnce(&mut Vec<u8>)) -> usize {
        write(&mut self.bytes);
        self.ends.push(self.bytes.len());
        self.ends.len() - 1
    }

    /// Adds strings that lie one after another in `bytes`, and end at these rising places.
    #[inline]
    pub(crate) fn push_all(&mut self, bytes: &[u8], ends: impl Iterator<Item = usize>) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(bytes);
        self.ends.extend(ends.map(|end| start + end));
    }

    /// The bytes of memory in use.
    #[inline]
    pub fn footprint(&self) -> usize {
        self.bytes.len() + self.ends.len() * size_of::<usize>()
    }
}
