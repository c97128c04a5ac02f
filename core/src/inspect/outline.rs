//! From a grid of pixels to short SVG paths.

use std::ops::Range;

use super::scale::SIDE;

/// The runs of positions along one side that pass a test.
fn runs(passes: impl Fn(usize) -> bool) -> Vec<Range<usize>> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    for at in (0..SIDE).filter(|&at| passes(at)) {
        match runs.last_mut() {
            Some(last) if last.end == at => last.end += 1,
            _ => runs.push(at..at + 1),
        }
    }
    runs
}

/// A path around the pixels that pass a test. Equal runs of neighbouring rows share a rectangle.
pub fn area(passes: impl Fn(usize, usize) -> bool) -> String {
    let (mut path, mut open) = (String::new(), Vec::<(Range<usize>, usize)>::new());
    for y in 0..=SIDE {
        let mut row = runs(|x| y < SIDE && passes(x, y));
        open.retain(|(run, since)| {
            let same = row.iter().position(|each| each == run);
            match same {
                Some(at) => drop(row.remove(at)),
                None => path += &format!("M{} {since}H{}V{y}H{}z", run.start, run.end, run.start),
            }
            same.is_some()
        });
        open.extend(row.into_iter().map(|run| (run, y)));
    }
    path
}

/// A path along every edge between pixels of different shapes.
pub fn borders(shape: impl Fn(usize, usize) -> usize) -> String {
    let mut path = String::new();
    for line in 1..SIDE {
        for run in runs(|x| shape(x, line - 1) != shape(x, line)) {
            path += &format!("M{} {line}h{}", run.start, run.len());
        }
        for run in runs(|y| shape(line - 1, y) != shape(line, y)) {
            path += &format!("M{line} {}v{}", run.start, run.len());
        }
    }
    path
}
