//! What programs written against 0.2 use, and the extension no longer does.

use serde::{Deserialize, Serialize};

use super::{Host, Operation, Program, Step, Stretch};

/// Periods of one length, of which one starts at `origin` in local time. A change of the zone's
/// offset also ends a period.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Periods {
    pub length: i64,
    pub origin: i64,
    /// Whether the host has a time zone for the call. If not, local time is the field's own.
    pub is_zoned: bool,
}

impl Periods {
    pub(super) fn stretch(
        self,
        host: &mut dyn Host,
        function: usize,
        time: i64,
    ) -> Option<Stretch> {
        let (offset, until) = match self.is_zoned {
            true => (host.zone_offset(function, time)).map(|at| (at.offset, at.until))?,
            false => (0, i64::MAX),
        };
        Some(Stretch {
            until,
            length: self.length,
            origin: self.origin.rem_euclid(self.length) - offset,
        })
    }
}

impl Program {
    /// The steps that were added, as far as the first operation that is not a [`Step`].
    pub fn steps(&self) -> &[Step] {
        let step = |operation: &Operation| match operation {
            Operation::Basic(step) => Some(step.clone()),
            _ => None,
        };
        (self.steps).get_or_init(|| self.operations.iter().map_while(step).collect())
    }
}
