//! The one definition of distance, shared by operators and nearest-neighbour scans.

/// The length of a vector, given as its gap along each axis.
///
/// Squares are added in order and every step rounds monotonically, so smaller gaps never give a
/// greater result. That makes the distance to a region a true lower bound for its points.
pub fn euclidean(gaps: impl Iterator<Item = f64>) -> f64 {
    gaps.fold(0.0, |sum, gap| sum + gap * gap).sqrt()
}

#[cfg(test)]
mod tests {
    use super::euclidean;

    #[test]
    fn measures_a_right_triangle() {
        assert_eq!(euclidean([3.0, -4.0].into_iter()), 5.0);
    }

    #[test]
    fn overflows_to_infinity_and_keeps_nan() {
        assert_eq!(euclidean([1e200, 1.0].into_iter()), f64::INFINITY);
        assert!(euclidean([f64::INFINITY, f64::NAN].into_iter()).is_nan());
    }
}
