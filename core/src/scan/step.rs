//! A unit of a scan's work: an interval of keys, and the page that was last known to hold it.

use std::rc::Rc;

use crate::error::Result;
use crate::key::Span;
use crate::page::Place;
use crate::page::inner::Inner;
use crate::page::leaf::warm;
use crate::query::{BoxList, QueryBox};
use crate::schema::FieldSet;
use crate::store::{Block, Lock, Page, Store};
use crate::tree::{Index, ROOT_LEVEL, Tree};

#[derive(Clone)]
pub(crate) struct ScanStep {
    pub span: Span,
    pub level: u8,
    /// Read with no lock on the parent, so by now it may be any page.
    pub hint: Option<Block>,
    pub boxes: BoxList,
    /// The entries that are left, if the others of this interval have been read already.
    pub remainder: Option<Rc<[QueryBox]>>,
}

/// Starts to bring the headers of a leaf that will be read soon into the processor's cache.
#[inline]
pub(super) fn warm_headers<S: Store>(index: &Index<S>, block: Block, fields: FieldSet) {
    index.store.warm(block);
    if let Some(leaf) = index.store.glimpse(block) {
        warm::headers(leaf, &index.schema, fields);
    }
}

impl ScanStep {
    pub fn root(boxes: BoxList) -> Self {
        Self {
            span: Span::ALL,
            level: ROOT_LEVEL,
            hint: None,
            boxes,
            remainder: None,
        }
    }

    #[inline]
    pub fn child(inner: &Inner, child: usize, span: Span, boxes: BoxList) -> Self {
        Self {
            span,
            level: inner.place.level - 1,
            hint: Some(inner.children[child].block()),
            boxes,
            remainder: None,
        }
    }

    /// Locks the step's page, unless the generation has been dropped.
    ///
    /// The live pages of a level tile the key space at every instant, so a page of the right
    /// generation and level whose fences hold the key is the right page, however it was found.
    #[inline(always)]
    pub fn reach<S: Store>(
        &self,
        index: &Index<S>,
        tree: &Tree,
    ) -> Result<Option<(S::Page, Place)>> {
        let is_right = |place: &Place| {
            place.generation == tree.generation
                && place.level == self.level
                && place.fences.holds(self.span.low)
        };
        let found = 'found: {
            if let Some(block) = self.hint {
                let page = index.lock_at(self.level, block, Lock::Share)?;
                if let Some(place) = Place::of(&page).filter(is_right) {
                    break 'found Some((page, place));
                }
            }
            index.descend(tree, self.span.low, self.level, Lock::Share)?
        };
        if let Some((page, Place { level: 0, .. })) = &found {
            index.lock_leaf_predicate(tree, page.block());
        }
        Ok(found)
    }

    /// The keys past the page that was reached, if that has split since the step was made.
    #[inline(always)]
    pub fn rest_after(&self, place: &Place) -> Option<Self> {
        if place.fences.high >= self.span.high {
            return None;
        }
        Some(Self {
            span: Span {
                low: place.fences.high.next()?,
                ..self.span
            },
            hint: None,
            ..self.clone()
        })
    }
}
