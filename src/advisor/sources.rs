//! The statements to advise on: those that the caller gives, or those of pg_stat_statements.

use pgrx::PgSqlErrorCode;
use rustc_hash::FxHashMap;
use ubtree_core::limits::Limit;

use crate::server::attempt::without_trace;
use crate::server::report::{notice, raise};
use crate::server::spi;
use crate::settings;

/// A statement has a weight of one if it takes the mean time of at most so many.
const MOST_PEERS: usize = 500;
/// The recorded statements may take one part in so many of `maintenance_work_mem`.
const MEMORY_DIVISOR: Limit<usize> = Limit::new(4, 4096);
/// About what is kept for a statement, apart from its text.
const STATEMENT_SIZE: usize = 1024;

const HOW_TO_RECORD: &str = "Add pg_stat_statements to shared_preload_libraries, restart the server, and run CREATE EXTENSION pg_stat_statements. Or pass the statements: ubtree_advise(ARRAY['SELECT ...']).";

pub struct Submitted {
    pub text: String,
    /// How much it matters. An average statement has one.
    pub weight: f64,
    /// The mean time of a call, if it was recorded.
    pub milliseconds: Option<f64>,
}

/// A text that is given several times weighs that much more.
pub fn given(texts: impl Iterator<Item = String>) -> Vec<Submitted> {
    let mut counts = FxHashMap::<String, (usize, f64)>::default();
    for (place, text) in texts.enumerate() {
        counts.entry(text).or_insert((place, 0.0)).1 += 1.0;
    }
    let mut counts = Vec::from_iter(counts);
    counts.sort_unstable_by_key(|&(_, (place, _))| place);
    let submitted = |(text, (_, weight))| Submitted {
        text,
        weight,
        milliseconds: None,
    };
    counts.into_iter().map(submitted).collect()
}

/// The schema of pg_stat_statements, quoted.
fn recorder_schema() -> Option<String> {
    let mut schema = None;
    spi::each_row(
        "SELECT extnamespace::regnamespace FROM pg_extension WHERE extname = 'pg_stat_statements'",
        |row| schema = Some(row.text(0)),
    );
    schema
}

#[derive(Default)]
struct Recording {
    /// The longest in all come first. Each weight is still the total time.
    statements: Vec<Submitted>,
    hidden: usize,
    left_out: usize,
}

fn read_recording(schema: &str) -> Recording {
    let query = format!(
        "SELECT query, sum(total_exec_time), sum(calls)::float8, queryid IS NULL, count(*)::float8
         FROM {schema}.pg_stat_statements
         WHERE dbid = (SELECT oid FROM pg_database WHERE datname = current_database())
             AND calls > 0 AND total_exec_time > 0 AND query IS NOT NULL
         GROUP BY 1, 4 ORDER BY 2 DESC"
    );
    let mut recording = Recording::default();
    let mut room = settings::server().maintenance_work_mem / MEMORY_DIVISOR.get();
    spi::each_row(&query, |row| {
        let (text, weight) = (row.text(0), row.float(1));
        room = room.saturating_sub(text.len() + STATEMENT_SIZE);
        if row.boolean(3) {
            recording.hidden += row.float(4) as usize;
        } else if room == 0 {
            recording.left_out += 1;
        } else {
            let milliseconds = Some(weight / row.float(2));
            recording.statements.push(Submitted {
                text,
                weight,
                milliseconds,
            });
        }
    });
    recording
}

/// Those of the current database. Each weighs as much as the time that all its calls took.
pub fn recorded() -> Vec<Submitted> {
    let refuse = |message: String| -> ! {
        raise(
            PgSqlErrorCode::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
            message,
            HOW_TO_RECORD,
        )
    };
    let recording = without_trace(|| {
        spi::set_local(c"search_path", c"pg_catalog, pg_temp");
        recorder_schema().map(|schema| read_recording(&schema))
    });
    let recording = match recording {
        Ok(Some(recording)) => recording,
        Ok(None) => refuse("pg_stat_statements is not installed in this database".into()),
        Err(failure) => refuse(format!(
            "could not read pg_stat_statements: {}",
            failure.message
        )),
    };
    if recording.hidden > 0 {
        notice(
            &format!("skipped {} statements of other users", recording.hidden),
            "Only a member of pg_read_all_stats can read their texts.",
        );
    }
    if recording.left_out > 0 {
        notice(
            &format!(
                "skipped the {} statements that took the least time",
                recording.left_out
            ),
            "They do not fit in maintenance_work_mem.",
        );
    }
    recording.statements
}

/// Scales the times of the recorded statements that could be planned into weights.
pub fn weight_of_a_millisecond(times: impl ExactSizeIterator<Item = f64>) -> f64 {
    times.len().min(MOST_PEERS) as f64 / times.sum::<f64>()
}
