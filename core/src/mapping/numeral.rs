//! Reading a string such as `order-0000012345`, a ULID or a uuid as a number, so that the strings
//! which will follow it can be made up.
//!
//! They serve only as the split values of a ranked axis, which sorts them by the field's own
//! order. So a wrong guess costs clustering, and never a row.

/// The digits that are tried, fewest first. If none will do, each byte is a digit.
const ALPHABETS: [&[u8]; 9] = [
    b"0123456789",
    b"0123456789abcdef",
    b"0123456789ABCDEF",
    b"0123456789ABCDEFGHJKMNPQRSTVWXYZ",
    b"0123456789abcdefghjkmnpqrstvwxyz",
    b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ",
    b"0123456789abcdefghijklmnopqrstuvwxyz",
    b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz",
    b"-0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ_abcdefghijklmnopqrstuvwxyz",
];

pub(super) struct Numeral<'a> {
    /// A real value, which gives every byte that is not a digit.
    template: &'a [u8],
    /// Rising.
    alphabet: Vec<u8>,
    /// Where the digits are, the most significant first. Any number of so many fits 63 bits.
    places: Vec<usize>,
}

fn common_length(left: &[u8], right: &[u8]) -> usize {
    (left.iter().zip(right)).take_while(|(a, b)| a == b).count()
}

impl<'a> Numeral<'a> {
    /// The digits that count in `values`, of which `first` is an early one and `last` a late one.
    pub fn find(values: &[&[u8]], first: &[u8], last: &'a [u8]) -> Option<Self> {
        let start = common_length(first, last);
        let mut alike = values.to_vec();
        alike.retain(|value| value.starts_with(&last[..start]));
        alike.sort_unstable();
        alike.dedup();
        // The digits end where most values have come to differ. What follows may be anything.
        let mut shared: Vec<_> = (alike.windows(2))
            .map(|pair| common_length(pair[0], pair[1]))
            .collect();
        shared.sort_unstable();
        let end = (shared.get(shared.len() / 2)? + 1).min(last.len());

        let mut is_used = [false; 256];
        for (place, &own) in (start..).zip(&last[start..end]) {
            let bytes = || alike.iter().filter_map(|value| value.get(place).copied());
            if bytes().any(|byte| byte != own) {
                bytes().for_each(|byte| is_used[usize::from(byte)] = true);
            }
        }
        let used: Vec<u8> = (0..=u8::MAX)
            .filter(|&byte| is_used[usize::from(byte)])
            .collect();
        let known = (ALPHABETS.iter()).find(|known| used.iter().all(|byte| known.contains(byte)));
        let alphabet = known.map_or_else(|| (0..=u8::MAX).collect(), |known| known.to_vec());

        // A third of the digits are ones that have not changed yet, to take the carries.
        let most = (1_u64 << 63).ilog(alphabet.len() as u64) as usize;
        let is_digit = |&place: &usize| alphabet.contains(&last[place]);
        let mut places: Vec<_> = (0..start).rev().filter(is_digit).take(most / 3).collect();
        places.reverse();
        places.extend((start..end).filter(is_digit).take(most - places.len()));
        let numeral = Self {
            template: last,
            alphabet,
            places,
        };
        (numeral.read(first) != numeral.read(last)).then_some(numeral)
    }

    pub fn is_binary(&self) -> bool {
        self.alphabet.len() > usize::from(u8::MAX)
    }

    pub fn read(&self, value: &[u8]) -> u64 {
        let radix = self.alphabet.len() as u64;
        self.places.iter().fold(0, |number, &place| {
            let byte = value.get(place).copied().unwrap_or(0);
            let digit = self.alphabet.partition_point(|&each| each < byte) as u64;
            number * radix + digit.min(radix - 1)
        })
    }

    /// A number that is too great gives the last string.
    pub fn write(&self, number: u64) -> Vec<u8> {
        let radix = self.alphabet.len() as u64;
        let mut rest = number.min(radix.pow(self.places.len() as u32) - 1);
        let mut value = self.template.to_vec();
        for &place in self.places.iter().rev() {
            value[place] = self.alphabet[(rest % radix) as usize];
            rest /= radix;
        }
        value
    }
}
