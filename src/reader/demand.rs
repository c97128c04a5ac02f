//! What the caller is expected to ask of a reader. It decides how far the reader reads ahead, and
//! whether it remembers heap pages. A wrong guess costs only time.

#[derive(Clone, Copy, Default)]
pub struct Demand {
    /// No LIMIT or the like will stop a scan before its end.
    pub reads_to_end: bool,
    /// The scan will be repeated with other arguments.
    pub rescans: bool,
}

/// Most scans are too short to ask, so the caller finds out only when one does.
pub(super) type LazyDemand = std::cell::LazyCell<Demand, Box<dyn FnOnce() -> Demand>>;
