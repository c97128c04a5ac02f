//! The remembered heap pages give back what they were told, within their budget.

use std::collections::BTreeMap;

use fastrand::Rng;
use ubtree_core::key::Tid;
use ubtree_core::scan::RowState::{Dead, Invisible, Visible};
use ubtree_core::scan::{RowState, SeenPages};

fn random_page(random: &mut Rng) -> Vec<RowState> {
    let lengths = [0, 1, 7, 8, 9, 64, 291, SeenPages::MOST_ROWS];
    let length = lengths[random.usize(..lengths.len())];
    let mixes: [&[RowState]; 5] = [
        &[Visible],
        &[Invisible],
        &[Dead],
        &[Visible, Visible, Visible, Invisible],
        &[Visible, Invisible, Dead],
    ];
    let mix = mixes[random.usize(..mixes.len())];
    (0..length)
        .map(|_| mix[random.usize(..mix.len())])
        .collect()
}

#[test]
fn every_offset_has_the_state_that_was_given() {
    for (seed, budget) in (0..).zip([0, 5000, 20_000, 1 << 20]) {
        let mut random = Rng::with_seed(seed);
        let (mut seen, mut model) = (SeenPages::new(budget), BTreeMap::new());
        let mut blocks: Vec<u32> = (900..1300)
            .chain([0, 5000, 1 << 20, u32::MAX - 1])
            .collect();
        random.shuffle(&mut blocks);
        for &block in &blocks {
            if seen.has_room_for(block) {
                let rows = random_page(&mut random);
                seen.insert(block, &rows);
                model.insert(block, rows);
            }
        }
        assert_eq!(model.is_empty(), budget == 0);
        assert!(model.len() < blocks.len() && seen.footprint() <= budget);
        for &block in &blocks {
            for offset in (0..2100).chain([u16::MAX]) {
                let row = usize::from(offset).wrapping_sub(1);
                let expected = (model.get(&block)).map(|rows| *rows.get(row).unwrap_or(&Invisible));
                assert_eq!(seen.get(Tid::new(block, offset)), expected, "seed {seed}");
            }
        }
    }
}

#[test]
fn a_page_whose_first_rows_are_the_visible_ones_takes_four_bytes() {
    let mut seen = SeenPages::new(usize::MAX);
    for block in 0..100_000 {
        let mut rows = vec![Visible; 50 + block as usize % 20];
        rows.resize(80, Invisible);
        seen.insert(block, &rows);
    }
    assert!(seen.footprint() < 410_000);
}
