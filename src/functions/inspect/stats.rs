//! `ubtree_stats`.

use std::ffi::CString;

use pgrx::pg_extern;
use pgrx::pg_sys::{self, Oid};
use serde::Serialize;
use ubtree_core::inspect::{GenerationSurvey, Pages, advise};

use super::dimensions::Dimension;
use super::{privileges, rounded};
use crate::am;
use crate::functions::access::SHELL_ADVICE;
use crate::server::function::call_builtin;
use crate::server::varlena::with_varlena_bytes;
use crate::server::{citus, encoding};

#[derive(Serialize)]
struct Stats<'a> {
    format_version: u32,
    entries: u64,
    height: u32,
    pages: Pages,
    fill: f64,
    bytes_per_row: Option<f64>,
    columns: Vec<ColumnStats<'a>>,
    generations: Vec<GenerationStats>,
    advice: Vec<String>,
}

#[derive(Serialize)]
struct ColumnStats<'a> {
    name: &'a str,
    splits: Option<f64>,
}

#[derive(Serialize)]
struct GenerationStats {
    id: u32,
    entries: u64,
    regions: u64,
    height: u32,
    fill: f64,
    splits: Vec<Option<f64>>,
}

impl From<&GenerationSurvey> for GenerationStats {
    fn from(survey: &GenerationSurvey) -> Self {
        Self {
            id: survey.id,
            entries: survey.entries,
            regions: survey.regions,
            height: survey.height,
            fill: rounded(survey.fill),
            splits: survey.splits.iter().map(|each| each.map(rounded)).collect(),
        }
    }
}

#[pg_extern(sql = false)]
fn ubtree_stats(index: Oid) -> Vec<u8> {
    let subject = privileges::open_readable(index);
    let index = &subject.index;
    let survey = index.or_raise(index.core.survey());
    let dimensions = Dimension::all(index);
    let names: Vec<_> = dimensions.iter().map(|each| each.name.to_utf8()).collect();
    let columns = names
        .iter()
        .enumerate()
        .map(|(dimension, name)| ColumnStats {
            name,
            splits: survey.splits(dimension).map(rounded),
        });
    let heights = survey.generations.iter().map(|each| each.height);
    let bytes = f64::from(survey.pages.total) * f64::from(pg_sys::BLCKSZ);
    let entries = survey.entries();
    let mut advice = advise(&survey, &names, am::fillfactor(index.relation));
    let built_with = (index.layout.columns.iter())
        .filter(|column| column.fields.end <= survey.prefix)
        .count();
    let set_to = am::prefix_columns(index.relation);
    if set_to != built_with {
        advice.push(format!(
            "prefix_columns is {set_to}, but the index was built with {built_with}. The change \
             takes effect at the next REINDEX."
        ));
    }
    if citus::is_shell(subject.table) {
        advice = vec![format!("Citus distributes this table. {SHELL_ADVICE}")];
    }
    to_jsonb(&Stats {
        format_version: survey.format.version(),
        entries,
        height: heights.max().unwrap_or(0),
        pages: survey.pages,
        fill: rounded(survey.fill()),
        bytes_per_row: (entries > 0).then(|| rounded(bytes / entries as f64)),
        columns: columns.collect(),
        generations: survey
            .generations
            .iter()
            .map(GenerationStats::from)
            .collect(),
        advice,
    })
}

/// The bytes of a jsonb's varlena. pgrx's own `JsonB` takes every database to be in UTF-8.
fn to_jsonb(value: &impl Serialize) -> Vec<u8> {
    let json = serde_json::to_string(value).expect("every key is a string");
    let json = CString::new(encoding::from_utf8(&json)).expect("JSON holds no zero byte");
    // SAFETY: jsonb's input function takes a C string, and returns a varlena.
    unsafe {
        let jsonb = call_builtin(pg_sys::F_JSONB_IN, json.as_ptr().into());
        with_varlena_bytes(jsonb, <[u8]>::to_vec)
    }
}
