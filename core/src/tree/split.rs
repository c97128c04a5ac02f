//! Splitting pages. A split changes two pages and their parent in one record, so the tree is
//! whole at every instant.

use super::{Index, Tree};
use crate::error::{Result, corrupt, ensure};
use crate::key::Key;
use crate::page::Place;
use crate::page::inner::{self, Child, Inner};
use crate::page::leaf::Leaf;
use crate::record::Rows;
use crate::store::{Edit, Lock, Page, Store};

/// The bodies of the two halves of a page, and the low fence of the second.
struct Halves {
    left: Vec<u8>,
    right: Vec<u8>,
    fence: Key,
}

/// The positions, among `count`, between which a cut is sought. When keys arrive in order the
/// left page will get no more, so it is left nearly full.
fn cut_range(count: usize, is_append: bool) -> (usize, usize) {
    let (from, to) = if is_append { (80, 95) } else { (35, 65) };
    let last = (count * to / 100).clamp(1, count - 1);
    ((count * from / 100).min(last - 1), last)
}

impl<S: Store> Index<S> {
    /// Makes progress towards room for `key`, whose leaf was full at `used` bytes. The caller
    /// holds no lock, and tries its insert again afterwards.
    pub(super) fn split_leaf(&self, tree: &Tree, key: Key, used: usize) -> Result<()> {
        self.split(tree, key, 0, &|page| {
            // Any other size means that somebody else has dealt with the leaf.
            (page.body().len() == used)
                .then(|| self.halve_leaf(tree, key, page))
                .transpose()
        })
    }

    /// Splits the page at `level` that holds `key`, unless `halve` declines. If the page has no
    /// parent, or a full one, this sees to that and does no more.
    fn split(
        &self,
        tree: &Tree,
        key: Key,
        level: u8,
        halve: &dyn Fn(&S::Page) -> Result<Option<Halves>>,
    ) -> Result<()> {
        let Some((mut parent, place)) = self.descend(tree, key, level + 1, Lock::Exclusive)? else {
            return Ok(());
        };
        if place.level <= level {
            return self.grow(parent, place);
        }
        let inner = Inner::read(&parent)?;
        let fanout = inner::fanout(self.store.capacity());
        if inner.children.len() >= fanout {
            drop(parent);
            return self.split(tree, key, level + 1, &|page| {
                let inner = Inner::read(page)?;
                (inner.children.len() >= fanout)
                    .then(|| halve_inner(&inner, key))
                    .transpose()
            });
        }

        let position = inner.find(key);
        let mut left = self.lock_child(&inner, position, Lock::Exclusive, &[tree.root])?;
        let Some(halves) = halve(&left)? else {
            return Ok(());
        };
        let mut right = self.store.allocate()?;
        let mut children = inner.children.to_vec();
        children.insert(position + 1, Child::new(halves.fence, right.block()));
        let body = inner::encode(place, &children);
        if level == 0 {
            self.store.copy_predicates(left.block(), right.block());
        }
        self.store.commit(&mut [
            (&mut parent, Edit::Replace(&body)),
            (&mut left, Edit::Replace(&halves.left)),
            (&mut right, Edit::Replace(&halves.right)),
        ]);
        Ok(())
    }

    /// Moves the root's contents to a new only child, since a root never changes block.
    fn grow(&self, mut root: S::Page, place: Place) -> Result<()> {
        let level = place
            .level
            .checked_add(1)
            .filter(|&level| level < u8::MAX - 1);
        let level = level.ok_or_else(|| corrupt(root.block(), "its level is impossible"))?;
        let mut child = self.store.allocate()?;
        if place.level == 0 {
            self.store.copy_predicates(root.block(), child.block());
        }
        let contents = root.body().to_vec();
        let body = inner::encode(
            Place { level, ..place },
            &[Child::new(Key::MIN, child.block())],
        );
        self.store.commit(&mut [
            (&mut root, Edit::Replace(&body)),
            (&mut child, Edit::Replace(&contents)),
        ]);
        Ok(())
    }

    /// The epsilon-split: cuts at the most aligned address near the middle. The incoming key
    /// counts, so that even a leaf of one entry can be cut.
    fn halve_leaf(&self, tree: &Tree, incoming: Key, page: &S::Page) -> Result<Halves> {
        let leaf = Leaf::read(&self.schema, page)?;
        let mut rows = Rows::new(&self.schema);
        leaf.unpack_all(&mut rows)?;
        let keys: Vec<_> = rows.iter().map(|record| tree.mapping.key(record)).collect();
        let mut order = [&keys[..], &[incoming]].concat();
        if keys.is_empty() || !keys.iter().all(|&key| leaf.place.fences.holds(key)) {
            return Err(corrupt(
                leaf.block,
                "its entries do not belong between its fences",
            ));
        }
        let (from, to) = cut_range(order.len(), keys.iter().all(|&key| key < incoming));
        let (lower, &mut last, _) = order.select_nth_unstable(to);
        let (_, &mut first, _) = lower.select_nth_unstable(from);
        ensure(first < last, leaf.block, "it holds an entry twice")?;
        let fence = Key::aligned_between(first, last);
        let (below, above) = leaf.place.fences.cut(fence);
        let room = self.store.capacity();
        Ok(Halves {
            left: leaf.subset(below, room, |row| keys[row] < fence)?,
            right: leaf.subset(above, room, |row| keys[row] >= fence)?,
            fence,
        })
    }
}

fn halve_inner(inner: &Inner, key: Key) -> Result<Halves> {
    let count = inner.children.len();
    let (from, to) = cut_range(count, inner.find(key) + 1 == count);
    let cut = inner::aligned_cut(inner.children, from + 1..to + 1);
    // The fence must lie strictly inside the page's own, which the span before it shows.
    inner.span(cut - 1)?;
    let fence = inner.children[cut].low();
    let (below, above) = inner.place.fences.cut(fence);
    Ok(Halves {
        left: inner::encode(inner.place.with(below), &inner.children[..cut]),
        right: inner::encode(inner.place.with(above), &inner.children[cut..]),
        fence,
    })
}
