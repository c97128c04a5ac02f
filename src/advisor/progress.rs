//! Telling the user how far a long call has got.

use std::time::{Duration, Instant};

use pgrx::{PgLogLevel, PgSqlErrorCode};
use ubtree_core::limits::Limit;

use crate::server::relay::check_for_interrupts;
use crate::server::report::report;

const INTERVAL: Limit<Duration> = Limit::new(Duration::from_secs(5), Duration::ZERO);

pub struct Progress {
    last_report: Instant,
}

impl Progress {
    pub fn new() -> Self {
        Self {
            last_report: Instant::now(),
        }
    }

    /// Sends a NOTICE, unless one was sent lately.
    pub fn report(&mut self, step: &str, done: usize, total: usize, things: &str) {
        check_for_interrupts();
        if self.last_report.elapsed() >= INTERVAL.get() {
            self.last_report = Instant::now();
            let message = format!("ubtree_advise has {step} {done} of {total} {things}");
            let code = PgSqlErrorCode::ERRCODE_SUCCESSFUL_COMPLETION;
            report(PgLogLevel::NOTICE, code, &message, None);
        }
    }
}
