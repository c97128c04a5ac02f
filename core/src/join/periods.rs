//! Finding the ranges that hold an integer, such as the generated periods that hold a time.

/// Inclusive ranges, which may overlap. They are numbered from 1, and 0 stands for none.
#[derive(Default)]
pub(super) struct Periods {
    /// The starts in rising order, and whose each is.
    starts: Vec<i64>,
    by_start: Vec<u32>,
    /// The following are by number. `earlier` has the range that comes before in that order, and
    /// `longer` the last before it that ends later. Those in between hold nothing that it does not.
    ends: Vec<i64>,
    earlier: Vec<u32>,
    longer: Vec<u32>,
    /// A range some way along the chain of `longer`, so that following it takes logarithmic time.
    leaps: Vec<u32>,
    pub overlap: bool,
}

impl Periods {
    /// The memory for each range.
    pub const SIZE: usize = 2 * size_of::<i64>() + 4 * size_of::<u32>();

    /// Each range is a start, an end that is not below it, and a number up to `count`.
    pub fn new(mut ranges: Vec<(i64, i64, u32)>, count: usize) -> Self {
        ranges.sort_unstable();
        let mut periods = Self {
            ends: vec![i64::MAX; count + 1],
            earlier: vec![0; count + 1],
            longer: vec![0; count + 1],
            leaps: vec![0; count + 1],
            overlap: ranges.windows(2).any(|pair| pair[1].0 <= pair[0].1),
            ..Self::default()
        };
        let mut depths = vec![0_u32; count + 1];
        for (start, end, number) in ranges {
            let previous = periods.by_start.last().copied().unwrap_or(0);
            periods.earlier[number as usize] = previous;
            let longer = periods.reaching(previous, end.saturating_add(1));
            periods.longer[number as usize] = longer;
            // Two leaps of one length in a row become one, as the digits of a skew binary number do.
            let near = periods.leaps[longer as usize];
            let far = periods.leaps[near as usize];
            let [own, middle, last] = [longer, near, far].map(|each| depths[each as usize]);
            periods.leaps[number as usize] = if own - middle == middle - last {
                far
            } else {
                longer
            };
            depths[number as usize] = own + 1;
            periods.ends[number as usize] = end;
            periods.starts.push(start);
            periods.by_start.push(number);
        }
        periods
    }

    /// This range, or else the last before it, that does not end before a value.
    #[inline]
    fn reaching(&self, mut number: u32, value: i64) -> u32 {
        while self.ends[number as usize] < value {
            number = match self.leaps[number as usize] {
                leap if self.ends[leap as usize] < value => leap,
                _ => self.longer[number as usize],
            };
        }
        number
    }

    /// Appends the first range that holds each value. All the values lie in `least..=greatest`.
    pub fn find(&self, values: &[i64], (least, greatest): (i64, i64), out: &mut Vec<u32>) {
        let skipped = self.starts.partition_point(|&start| start <= least);
        let later = &self.starts[skipped..];
        let later = &later[..later.partition_point(|&start| start <= greatest)];
        out.extend(values.iter().map(|&value| {
            let begun = skipped + later.partition_point(|&start| start <= value);
            (begun.checked_sub(1)).map_or(0, |last| self.reaching(self.by_start[last], value))
        }));
    }

    /// The next range that holds a value.
    #[inline]
    pub fn next(&self, number: u32, value: i64) -> u32 {
        self.reaching(self.earlier[number as usize], value)
    }

    /// Each range's start and end, by their starts.
    pub fn ranges(&self) -> impl Iterator<Item = (i64, i64)> {
        let ends = self.by_start.iter().map(|&each| self.ends[each as usize]);
        self.starts.iter().copied().zip(ends)
    }
}
