//! A damaged page is an error or an answer, never a panic or a hang, and the checker names it.

mod common;

use ubtree_core::error::Error;
use ubtree_core::key::{Key, Span};
use ubtree_core::page::chain::Link;
use ubtree_core::page::inner::{self, Child, Inner};
use ubtree_core::page::leaf::{self, Leaf};
use ubtree_core::page::meta::{self, Bounds, Generation, Meta};
use ubtree_core::page::{self, Place, TREE_HEADER_SIZE, arrivals};
use ubtree_core::record::Rows;
use ubtree_core::store::memory::{Disk, MemoryPage};
use ubtree_core::store::{Block, Lock, Page, Store};

use common::damage::{CHANGE_SIZE, Specimen};
use common::{MemoryIndex, open, seeds};

#[test]
fn random_damage_never_panics_or_hangs() {
    let specimens = Specimen::all();
    assert!(specimens.iter().all(|each| each.damage_and_use(&[]) == 0));
    let outcomes = seeds(900).map(|seed| {
        let random = &mut seed.random();
        let mut script = vec![0; CHANGE_SIZE * random.usize(1..=3)];
        random.fill(&mut script);
        specimens[seed.0 as usize % specimens.len()].damage_and_use(&script)
    });
    assert!(outcomes.filter(|&errors| errors > 0).count() > 450);
}

/// A copy of a specimen, to damage in one known way.
struct Patient {
    disk: Disk,
    index: MemoryIndex,
}

impl Patient {
    fn of(specimen: &Specimen) -> Self {
        let disk = specimen.copy();
        let index = open(&disk, &specimen.schema);
        Self { disk, index }
    }

    fn page(&self, block: Block) -> MemoryPage {
        self.index.store.lock(block, Lock::Share).unwrap()
    }

    /// A page of a level, counted in block order.
    fn nth(&self, level: u8, number: usize) -> MemoryPage {
        let pages = (0..self.index.store.block_count()).map(|block| self.page(block));
        let mut pages = pages.filter(|page| Place::of(page).is_some_and(|at| at.level == level));
        pages.nth(number).unwrap()
    }

    fn edit(&self, block: Block, edit: impl FnOnce(&mut Vec<u8>)) {
        let mut body = self.disk.body(block);
        edit(&mut body);
        self.disk.set_body(block, &body);
    }

    fn edit_children(&self, edit: impl FnOnce(&mut Vec<Child>, Block)) {
        let page = self.nth(1, 0);
        let inner = Inner::read(&page).unwrap();
        let mut children = inner.children.to_vec();
        edit(&mut children, page.block());
        (self.disk).set_body(page.block(), &inner::encode(inner.place, &children));
    }

    fn edit_generation(&self, edit: impl FnOnce(&mut Generation)) {
        let meta = self.index.meta().unwrap();
        let (mut generation, mut edited) = (meta.newest(), Meta::new(meta.header));
        edit(&mut generation);
        edited.push(generation);
        self.disk.set_body(meta::BLOCK, &edited.encode());
    }

    /// Leaves the first leaf with only two entries: its own first, and that of leaf `other`.
    fn plant_entry_of(&self, other: usize) {
        let (page, schema) = (self.nth(0, 0), &self.index.schema);
        let rows = [&page, &self.nth(0, other)].map(|page| {
            let mut rows = Rows::new(schema);
            Leaf::read(schema, page)
                .unwrap()
                .unpack_all(&mut rows)
                .unwrap();
            rows
        });
        let tail = [rows[0].get(0), rows[1].get(0)];
        let Leaf { format, place, .. } = Leaf::read(schema, &page).unwrap();
        let body = leaf::encode_in(format, place, &[], &tail, common::FULL_PAGE);
        self.disk.set_body(page.block(), &body.unwrap());
    }

    fn add_page(&self, body: &[u8]) {
        self.disk.set_body(self.index.store.block_count(), body);
    }

    fn leaf(&self) -> Block {
        self.nth(0, 1).block()
    }
}

type Injury = fn(&Patient);

const INJURIES: [(Injury, &str); 17] = [
    (
        |it| it.edit(meta::BLOCK, |body| body[8] ^= 3),
        "of another format",
    ),
    (
        |it| it.edit(meta::BLOCK, |body| body[3] ^= 1),
        "not a ubtree metapage",
    ),
    (
        |it| it.edit(meta::BLOCK, |body| body[12] += 1),
        "other columns",
    ),
    (
        |it| it.edit(meta::BLOCK, |body| body.push(0)),
        "list of generations",
    ),
    (
        |it| it.edit(arrivals::BLOCK, Vec::clear),
        "not the arrivals page",
    ),
    (|it| it.edit(it.leaf(), Vec::clear), "its parent points to"),
    (
        |it| it.edit(it.leaf(), |body| body.push(0)),
        "tail is malformed",
    ),
    (
        |it| it.edit(it.leaf(), |body| body.truncate(TREE_HEADER_SIZE + 9)),
        "not a sound leaf",
    ),
    (|it| it.plant_entry_of(0), "an entry twice"),
    (|it| it.plant_entry_of(3), "outside its fences"),
    (
        |it| it.edit_children(|children, _| children.swap(1, 2)),
        "its parent points to",
    ),
    (
        |it| it.edit_children(|children, own| children[0] = Child::new(children[0].low(), own)),
        "back up the tree",
    ),
    (
        |it| {
            let fences = Span {
                low: Key::MAX,
                high: Key::MAX,
            };
            (it.disk).set_body(it.leaf(), &page::with_fences(&it.nth(0, 1), fences));
        },
        "its parent points to",
    ),
    (
        |it| it.add_page(&it.disk.body(it.leaf())),
        "neither free nor reachable",
    ),
    (|it| it.add_page(b"noise"), "nor of any generation"),
    (
        |it| it.edit_generation(|each| each.bounds = &[Bounds::EMPTY; 2]),
        "outside its bounds",
    ),
    (
        |it| {
            it.edit(it.index.meta().unwrap().newest().mapping, |body| {
                body[11] ^= 1
            })
        },
        "mapping is malformed",
    ),
];

#[test]
fn the_checker_names_each_kind_of_damage() {
    let specimen = Specimen::new(1, 2000, 0);
    for (injure, expected) in INJURIES {
        let patient = Patient::of(&specimen);
        injure(&patient);
        let message = patient.index.check().unwrap_err().to_string();
        assert!(message.contains(expected), "{message}, not {expected}");
        assert!(specimen.run_everything(&patient.disk) > 0);
    }
}

#[test]
fn a_later_format_is_refused() {
    let patient = Patient::of(&Specimen::new(1, 10, 0));
    patient.edit(meta::BLOCK, |body| body[8] = 99);
    assert_eq!(patient.index.check(), Err(Error::UnknownVersion(99)));
}

/// A refit follows these pointers while it holds the arrivals page.
#[test]
fn a_pointer_to_the_arrivals_page_is_refused_unread() {
    let specimen = Specimen::new(1, 0, 950);
    let injuries: [Injury; 3] = [
        |it| it.edit_generation(|each| each.root = arrivals::BLOCK),
        |it| it.edit_generation(|each| each.mapping = arrivals::BLOCK),
        |it| {
            let page = it.page(it.index.meta().unwrap().newest().mapping);
            let link = Link {
                remaining: 1,
                next: arrivals::BLOCK,
                ..Link::read(&page).unwrap()
            };
            it.disk.set_body(page.block(), &link.encode());
        },
    ];
    for injure in injuries {
        let patient = Patient::of(&specimen);
        injure(&patient);
        let outcome = patient.index.check();
        assert!(matches!(outcome, Err(Error::Corrupt { block, .. }) if block != arrivals::BLOCK));
    }
}
