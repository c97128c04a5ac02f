//! What an index's figures mean, in words.

use super::Survey;
use crate::page::Format;

/// An index of fewer pages is quick whatever its state.
const SMALL: u64 = 32;
/// Inserts alone leave leaves about 70% full, so a fill is low only well under the fillfactor.
const LOW_FILL: f64 = 0.55;
const MANY_FREE_PAGES: f64 = 0.3;
const MANY_GENERATIONS: usize = 8;
/// With fewer splits a condition on the column cannot even skip half the regions.
const FEW_SPLITS: f64 = 1.0;
const MANY_OFF_AXIS: f64 = 0.2;

/// `names` has a name for each dimension, and `fillfactor` is a percentage.
pub fn advise(survey: &Survey, names: &[String], fillfactor: usize) -> Vec<String> {
    let mut advice = Vec::new();
    let is_large = survey.regions() >= SMALL;
    // After a prefix, a column is meant to be split only within the prefix's common values.
    let can_starve = is_large && survey.prefix == 0;
    for (dimension, name) in names.iter().enumerate() {
        let off_axis = survey.off_axis_share(dimension);
        if is_large && off_axis > MANY_OFF_AXIS {
            advice.push(format!(
                "Column \"{name}\" has outgrown the index: {:.0}% of the entries lie beyond the \
                 values that it was fitted to, where a condition skips few regions. REINDEX \
                 would fit it again.",
                100.0 * off_axis
            ));
        } else if can_starve && (survey.splits(dimension)).is_some_and(|splits| splits < FEW_SPLITS)
        {
            advice.push(format!(
                "Column \"{name}\" is starved: it gets less than one split, so a condition on it \
                 skips few regions. Move it or other columns to INCLUDE, or REINDEX if its \
                 values have become more varied."
            ));
        }
    }
    let fill = 100.0 * survey.fill();
    if is_large && fill < LOW_FILL * fillfactor as f64 {
        advice.push(format!(
            "Regions are {fill:.0}% full. REINDEX would fill them to {fillfactor}%, and scans \
             would read fewer."
        ));
    }
    let (free, total) = (survey.pages.free, survey.pages.total);
    if u64::from(total) >= SMALL && f64::from(free) > MANY_FREE_PAGES * f64::from(total) {
        advice.push(format!(
            "{free} of {total} pages are free. Inserts will use them again; REINDEX would give \
             them back to the file system."
        ));
    }
    let generations = survey.generations.len();
    if survey.is_full {
        advice.push(format!(
            "The list of {generations} generations is full, so the index no longer adapts to \
             new data. REINDEX would make them one."
        ));
    } else if generations >= MANY_GENERATIONS {
        advice.push(format!(
            "A scan may have to visit {generations} generations. REINDEX would make them one."
        ));
    }
    if survey.format != Format::NEWEST {
        advice.push(format!(
            "The index has format version {}. REINDEX would convert it to version {}, which \
             packs numerics smaller and removes dead entries sooner.",
            survey.format.version(),
            Format::NEWEST.version()
        ));
    }
    advice
}

#[cfg(test)]
mod tests {
    use super::super::{GenerationSurvey, Pages};
    use super::*;

    fn advice_for(generations: u32, is_full: bool) -> Vec<String> {
        let generation = |id| GenerationSurvey {
            id,
            height: 2,
            regions: 100,
            entries: 50_000,
            fill: 0.8,
            splits: vec![Some(3.0)],
            off_axis: vec![0],
        };
        let survey = Survey {
            format: Format::NEWEST,
            prefix: 0,
            pages: Pages::default(),
            generations: (0..generations).map(generation).collect(),
            is_full,
        };
        advise(&survey, &["a".into()], 90)
    }

    #[test]
    fn only_many_generations_call_for_a_rebuild() {
        assert!(advice_for(7, false).is_empty());
        assert!(matches!(&advice_for(8, false)[..], [one] if one.contains("8 generations")));
        assert!(matches!(&advice_for(24, true)[..], [one] if one.contains("is full")));
    }
}
