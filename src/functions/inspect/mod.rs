//! The functions that show what is in an index.

mod condition;
mod dimensions;
mod estimate;
mod privileges;
mod regions;
mod stats;
mod svg;

/// To three decimal places, for figures that people read.
fn rounded(figure: f64) -> f64 {
    (figure * 1000.0).round() / 1000.0
}
