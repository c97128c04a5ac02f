//! Merging underfull neighbours. Only VACUUM does, so no two merges ever run at once.

use super::{Index, ROOT_LEVEL, Tree};
use crate::error::Result;
use crate::key::{Key, Span};
use crate::page::inner::{self, Inner};
use crate::page::leaf::{self, Leaf};
use crate::page::{self, Place, TREE_HEADER_SIZE};
use crate::record::Rows;
use crate::store::{Block, Edit, Lock, Page, Store};

/// Two pages become one if that is at most this many percent full.
const MERGED_FILL: usize = 80;

/// Remembers the last page of a walk along one level, to merge the next into it.
#[derive(Default)]
pub(super) struct Neighbour {
    used: Option<usize>,
}

impl<S: Store> Index<S> {
    fn merged_room(&self) -> usize {
        self.store.capacity() * MERGED_FILL / 100
    }

    /// Merges the page just visited, of `used` bytes, into the one before if they look small
    /// enough. The caller holds no lock. Here and below, `freed` counts the pages given up.
    pub(super) fn merge_left(
        &self,
        tree: &Tree,
        left: &mut Neighbour,
        place: Place,
        used: usize,
        freed: &mut Block,
    ) -> Result<()> {
        let is_promising = left.used.is_some_and(|before| {
            before.min(used) == TREE_HEADER_SIZE || before + used <= self.merged_room()
        });
        let merged = match is_promising {
            true => self.merge(tree, place.fences.low, place.level, freed)?,
            false => None,
        };
        left.used = merged.or(Some(used));
        Ok(())
    }

    /// Joins the two pages of `level` that meet at `fence`, if they have one parent and fit one
    /// page. Returns the size of the result.
    fn merge(
        &self,
        tree: &Tree,
        fence: Key,
        level: u8,
        freed: &mut Block,
    ) -> Result<Option<usize>> {
        let above = level.saturating_add(1);
        let found = self.descend(tree, fence, above, Lock::Exclusive)?;
        let Some((mut parent, place)) = found.filter(|(_, place)| place.level > level) else {
            return Ok(None);
        };
        let inner = Inner::read(&parent)?;
        let position = inner.find(fence);
        if position == 0 {
            return Ok(None);
        }
        let mut left = self.lock_child(&inner, position - 1, Lock::Exclusive, &[tree.root])?;
        let mut right = self.lock_child(
            &inner,
            position,
            Lock::Exclusive,
            &[tree.root, left.block()],
        )?;
        let (low, high) = (inner.span(position - 1)?.low, inner.span(position)?.high);
        let joined = inner.place_of(position)?.with(Span { low, high });
        let Some(body) = self.join(joined, &left, &right)? else {
            return Ok(None);
        };
        let mut children = inner.children.to_vec();
        children.remove(position);
        if level == 0 {
            self.store.copy_predicates(right.block(), left.block());
        }
        self.store.commit(&mut [
            (&mut parent, Edit::Replace(&inner::encode(place, &children))),
            (&mut left, Edit::Replace(&body)),
            (&mut right, Edit::FREE),
        ]);
        drop((parent, left, right));
        *freed += 1;
        // The pages below that met at the fence are siblings now.
        if level > 0 {
            self.merge(tree, fence, level - 1, freed)?;
        }
        Ok(Some(body.len()))
    }

    fn join(&self, place: Place, left: &S::Page, right: &S::Page) -> Result<Option<Vec<u8>>> {
        if place.level > 0 {
            let children = [Inner::read(left)?.children, Inner::read(right)?.children].concat();
            let body = inner::encode(place, &children);
            return Ok((body.len() <= self.merged_room()).then_some(body));
        }
        let (format, mut rows) = (
            Leaf::read(&self.schema, left)?.format,
            Rows::new(&self.schema),
        );
        for (page, other) in [(left, right), (right, left)] {
            let leaf = Leaf::read(&self.schema, page)?;
            if leaf.is_empty() {
                return Ok(Some(page::with_fences(other, place.fences)));
            }
            leaf.unpack_all(&mut rows)?;
        }
        if rows.len() > leaf::MAX_PACKED * MERGED_FILL / 100 {
            return Ok(None);
        }
        let records: Vec<_> = rows.iter().collect();
        Ok(leaf::encode_smallest_in(
            format,
            place,
            &records,
            self.merged_room(),
        ))
    }

    /// Merges the inner pages, then lowers the root while it has one child.
    pub(super) fn shrink(&self, tree: &Tree, freed: &mut Block) -> Result<()> {
        let root = self.descend(tree, Key::MIN, ROOT_LEVEL, Lock::Share)?;
        for level in 1..root.map_or(0, |(_, place)| place.level) {
            let mut left = Neighbour::default();
            self.each_page(tree, level, Lock::Share, |page, place| {
                let used = page.body().len();
                drop(page);
                self.merge_left(tree, &mut left, place, used, freed)?;
                Ok(true)
            })?;
        }
        while let Some((mut root, place)) =
            self.descend(tree, Key::MIN, ROOT_LEVEL, Lock::Exclusive)?
        {
            if place.level == 0 || Inner::read(&root)?.children.len() > 1 {
                break;
            }
            let mut child = self.lock_child(&Inner::read(&root)?, 0, Lock::Exclusive, &[])?;
            let body = child.body().to_vec();
            if place.level == 1 {
                self.store.copy_predicates(child.block(), root.block());
            }
            self.store
                .commit(&mut [(&mut root, Edit::Replace(&body)), (&mut child, Edit::FREE)]);
            *freed += 1;
        }
        Ok(())
    }
}
