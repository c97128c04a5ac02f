//! Codes keep the order of their values, and give back the same bits.

use fastrand::Rng;
use ubtree_core::code;

#[test]
fn integers_keep_their_order() {
    let wide = [i64::MIN, -(1 << 53) - 1, -1, 0, 1, 1 << 32, i64::MAX];
    assert!(wide.map(code::from_i64).is_sorted_by(|a, b| a < b));
    assert_eq!(wide.map(code::from_i64).map(code::to_i64), wide);
    let narrow = [i32::MIN, -1, 0, 1, i32::MAX];
    let codes = narrow.map(code::from_i32);
    assert_eq!(
        codes,
        [0, (1 << 31) - 1, 1 << 31, (1 << 31) + 1, (1 << 32) - 1]
    );
    assert_eq!(codes.map(code::to_i32), narrow);
}

macro_rules! float_test {
    ($name:ident, $float:ident, $bits:ident, $encode:path, $decode:path) => {
        #[test]
        fn $name() {
            let random = &mut Rng::with_seed(0);
            let edges = [
                0.0,
                $float::from_bits(1),
                1.0,
                $float::MAX,
                $float::INFINITY,
            ];
            let nans = [
                $float::NAN,
                $float::INFINITY,
                $float::from_bits($bits::MAX - 1),
            ]
            .map(|near| $float::from_bits(near.to_bits() + 1));
            let others = (0..50_000).map(|_| $float::from_bits(random.$bits(..)));
            let values = edges.into_iter().chain(nans).chain(others);
            let mut values: Vec<_> = values.flat_map(|value| [value, -value]).collect();
            for &value in &values {
                assert_eq!($decode($encode(value)).to_bits(), value.to_bits());
                assert!($encode(value) <= u64::from($bits::MAX));
            }
            values.sort_by_key(|&value| $encode(value));
            assert!(values.is_sorted_by(|a, b| a <= b || b.is_nan()));
            assert_eq!($encode($float::NEG_INFINITY), 0);
            assert_eq!($encode(-0.0) + 1, $encode(0.0));
        }
    };
}

float_test!(
    doubles_keep_their_order,
    f64,
    u64,
    code::from_f64,
    code::to_f64
);
float_test!(
    singles_keep_their_order,
    f32,
    u32,
    code::from_f32,
    code::to_f32
);

#[test]
fn the_first_passing_code_is_found_at_either_end() {
    for first in [0, 1, 12_345, u64::MAX - 1, u64::MAX] {
        assert_eq!(
            code::first_where(u64::MAX, |code| code >= first),
            Some(first)
        );
    }
    assert_eq!(code::first_where(9, |code| code >= 10), None);
}
