//! Covers against a model of PostgreSQL's `point <@ circle` and `point <@ polygon`.

use std::f64::consts::{PI, TAU};
use std::iter::zip;

use fastrand::Rng;
use ubtree_core::shape::{Strip, cover_circle, cover_polygon};

type Point = (f64, f64);

const EPSILON: f64 = 1e-6;

/// The sign of a number, to within the server's tolerance.
fn side(value: f64) -> i32 {
    i32::from(value > EPSILON) - i32::from(value < -EPSILON)
}

/// Half turns of an edge across the ray from the origin to the right; `None` if it meets the origin.
fn half_turns((x0, y0): Point, (x1, y1): Point) -> Option<i32> {
    let climb = side(y1) - side(y0);
    let crosses = match (side(y0), side(y1)) {
        (_, 0) if side(x1) == 0 => return None,
        (0, 0) if side(x0) != side(x1) => return None,
        _ if climb == 0 => false,
        (_, 0) => side(x1) > 0,
        (0, _) => side(x0) >= 0,
        _ if side(x0) > 0 && side(x1) >= 0 => true,
        _ if side(x0) <= 0 && side(x1) < 0 => false,
        _ => match side((x1 - x0) * y1 - (y1 - y0) * x1) {
            0 => return None,
            turn => turn != side(y1),
        },
    };
    Some(if crosses { climb } else { 0 })
}

fn in_polygon(vertices: &[Point], (x, y): Point) -> bool {
    let relative = || vertices.iter().map(|vertex| (vertex.0 - x, vertex.1 - y));
    let edges = zip(relative(), relative().cycle().skip(1));
    let turns: Option<i32> = edges.map(|(from, to)| half_turns(from, to)).sum();
    turns != Some(0)
}

fn covers(strips: &[Strip], (x, y): Point) -> bool {
    let holds = |&(low, high): &(f64, f64), value| low <= value && value <= high;
    strips
        .iter()
        .any(|strip| holds(&strip.y, y) && strip.x.iter().any(|interval| holds(interval, x)))
}

fn area(strips: &[Strip]) -> f64 {
    let length = |&(low, high): &(f64, f64)| high - low;
    strips
        .iter()
        .map(|strip| length(&strip.y) * strip.x.iter().map(length).sum::<f64>())
        .sum()
}

fn signed(random: &mut Rng) -> f64 {
    2.0 * random.f64() - 1.0
}

/// A size near the tolerance more often than not, and otherwise far from it.
fn scale(random: &mut Rng) -> f64 {
    10f64.powi(match random.u8(..4) {
        0 => random.i32(-140..140),
        1 => random.i32(0..18),
        _ => random.i32(-7..1),
    })
}

fn nudge(random: &mut Rng, value: f64) -> f64 {
    match random.u8(..5) {
        0 => value,
        1 => value.next_up(),
        2 => value.next_down(),
        3 => value + 1.5 * EPSILON * signed(random),
        _ => value + signed(random) * 10f64.powi(random.i32(-6..1)),
    }
}

fn random_polygon(random: &mut Rng) -> Vec<Point> {
    let origin = signed(random) * scale(random);
    let (width, height) = (scale(random), scale(random));
    // On a grid, edges are often level and vertices often lie on the bounds of strips.
    let steps = if random.bool() { 4.0 } else { 1e9 };
    let corners = if random.u8(..8) == 0 { 80 } else { 9 };
    (0..random.usize(1..corners))
        .map(|_| {
            let mut offset = || (signed(random) * steps).round() / steps;
            (origin + width * offset(), origin + height * offset())
        })
        .collect()
}

#[test]
fn a_polygon_cover_holds_every_accepted_point() {
    let mut accepted = 0;
    for seed in 0..3000 {
        let random = &mut Rng::with_seed(seed);
        let vertices = random_polygon(random);
        let strips = cover_polygon(&vertices).unwrap();
        for strip in &strips {
            assert!(strip.x.len() <= 16, "seed {seed}");
            let ascending = strip.x.windows(2).all(|pair| pair[0].1 < pair[1].0);
            assert!(ascending, "seed {seed}");
        }
        for _ in 0..200 {
            // A point near an edge or a chord.
            let first = random.usize(..vertices.len());
            let step = if random.bool() { 1 } else { random.usize(..80) };
            let (from, to) = (vertices[first], vertices[(first + step) % vertices.len()]);
            let along = (1.2 * random.f64() - 0.1).clamp(0.0, 1.0);
            let point = (
                nudge(random, from.0 + along * (to.0 - from.0)),
                nudge(random, from.1 + along * (to.1 - from.1)),
            );
            if in_polygon(&vertices, point) {
                accepted += 1;
                assert!(covers(&strips, point), "seed {seed}: {point:?}");
            }
        }
    }
    assert!(accepted > 100_000, "only {accepted} points were inside");
}

#[test]
fn a_circle_cover_holds_every_accepted_point() {
    let mut accepted = 0;
    for seed in 0..3000 {
        let random = &mut Rng::with_seed(seed);
        let (x, y) = (
            signed(random) * scale(random),
            signed(random) * scale(random),
        );
        let radius = f64::from(random.u8(..8)) * scale(random);
        let strips = cover_circle((x, y), radius).unwrap();
        for _ in 0..100 {
            // The outline comes closest to the cover's at the bounds of strips.
            let sine = match random.bool() {
                true => f64::from(random.i8(-16..=16)) / 16.0,
                false => signed(random),
            };
            let cosine = (1.0 - sine * sine).sqrt().copysign(signed(random));
            let point = (
                nudge(random, x + radius * cosine),
                nudge(random, y + radius * sine),
            );
            if (point.0 - x).hypot(point.1 - y) <= radius * (1.0 + 4.0 * f64::EPSILON) {
                accepted += 1;
                assert!(covers(&strips, point), "seed {seed}: {point:?}");
            }
        }
    }
    assert!(accepted > 50_000, "only {accepted} points were inside");
}

#[test]
fn a_shallow_edge_claims_points_far_to_its_side() {
    let sliver = [(0.0, 0.0), (0.01, 0.0001)];
    let point = (0.009, 0.00001);
    assert!(in_polygon(&sliver, point));
    assert!(covers(&cover_polygon(&sliver).unwrap(), point));
}

#[test]
fn covers_are_much_tighter_than_bounding_boxes() {
    assert!(area(&cover_circle((5.0, -3.0), 1.0).unwrap()) < 1.05 * PI);
    let diagonal = [(0.0, 0.0), (1.0, 0.0), (100.0, 100.0), (99.0, 100.0)];
    assert!(area(&cover_polygon(&diagonal).unwrap()) < 0.05 * 100.0 * 100.0);
    let chevron = [(0.0, 100.0), (50.0, 0.0), (100.0, 100.0), (50.0, 10.0)];
    assert!(area(&cover_polygon(&chevron).unwrap()) < 0.1 * 100.0 * 100.0);
}

#[test]
fn an_area_wound_twice_is_inside() {
    let star: Vec<Point> = (0..5)
        .map(|tip| (f64::from(tip) * 0.4 * TAU).sin_cos())
        .collect();
    assert!(covers(&cover_polygon(&star).unwrap(), (0.0, 0.0)));
}

#[test]
fn extreme_shapes_are_not_pruned() {
    for extreme in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, 1e200] {
        assert_eq!(cover_circle((extreme, 0.0), 1.0), None);
        assert_eq!(cover_circle((0.0, 0.0), extreme), None);
        assert_eq!(cover_polygon(&[(0.0, 0.0), (1.0, extreme)]), None);
    }
    assert_eq!(cover_polygon(&[]), Some(Vec::new()));
}
