//! A unit of a scan's work: an interval of keys, and the page that was last known to hold it.

use std::rc::Rc;

use crate::error::Result;
use crate::key::Span;
use crate::page::Place;
use crate::page::inner::Inner;
use crate::query::{BoxList, QueryBox};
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

/// A locked page that holds the start of a step's interval.
pub(crate) struct Reached<P> {
    pub page: P,
    pub place: Place,
    /// The part of the interval that the page holds.
    pub span: Span,
    /// The remainder, if the page has split since the step was made.
    pub rest: Option<ScanStep>,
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
    #[inline]
    pub fn reach<S: Store>(
        &self,
        index: &Index<S>,
        tree: &Tree,
    ) -> Result<Option<Reached<S::Page>>> {
        let is_right = |place: &Place| {
            place.generation == tree.generation
                && place.level == self.level
                && place.fences.holds(self.span.low)
        };
        let hinted = self
            .hint
            .map(|block| index.lock_at(self.level, block, Lock::Share));
        let hinted = hinted.transpose()?.and_then(|page| {
            let place = Place::of(&page).filter(is_right)?;
            Some((page, place))
        });
        let found = match hinted {
            None => index.descend(tree, self.span.low, self.level, Lock::Share)?,
            hinted => hinted,
        };
        Ok(found.map(|(page, place)| {
            if place.level == 0 {
                index.lock_leaf_predicate(tree, page.block());
            }
            let beyond = place
                .fences
                .high
                .next()
                .filter(|&next| next <= self.span.high);
            let rest = beyond.map(|low| Self {
                span: Span { low, ..self.span },
                hint: None,
                ..self.clone()
            });
            let span = place.fences.clip(&self.span);
            Reached {
                page,
                place,
                span,
                rest,
            }
        }))
    }
}
