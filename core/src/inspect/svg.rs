//! Planes as an SVG picture.

use std::cmp::Reverse;
use std::fmt::{self, Display, Formatter};

use super::outline;
use super::plane::{Plane, View};
use super::scale::{SIDE, Tick};
use crate::schema::{OwnedValue, Value};

/// Only the largest generations are drawn, two to a row.
const MOST_PANELS: usize = 4;
/// Past this many in the whole picture, regions that follow each other share a shape.
const MOST_SHAPES: usize = 800;
const ZOOM: usize = 2;
const PLOT: usize = SIDE * ZOOM;
const HEADER: usize = 66;
/// The margins of a panel. Those on the other two sides depend on the labels.
const TOP: usize = 30;
const RIGHT: usize = 30;
const CHARACTER_WIDTH: usize = 7;
/// Enough for a timestamp with its time zone.
const LABEL_CHARACTERS: usize = 22;
const NAME_CHARACTERS: usize = 63;

/// Tints that take turns along the curve, for the regions that are skipped and those that are read.
const TINTS: [[&str; 3]; 2] = [
    ["#eef3f9", "#dbe6f2", "#c9d9eb"],
    ["#ffd9a0", "#ffc878", "#fdb456"],
];
const BOX_COLOUR: &str = "#c2182b";

pub struct Picture<'a> {
    pub index_name: &'a str,
    /// The name of each of the index's dimensions.
    pub names: &'a [String],
    pub view: View<'a>,
    pub planes: &'a [Plane],
    /// A value of a dimension, as text.
    pub label: &'a dyn Fn(usize, Value) -> String,
}

/// Any text as XML character data of at most so many characters. It is all ASCII, so that it is
/// the same in every encoding.
struct Escaped<'a>(&'a str, usize);

impl Display for Escaped<'_> {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let Self(text, most) = *self;
        let is_cut = text.chars().nth(most).is_some();
        let kept = text.chars().take(most - usize::from(is_cut));
        kept.chain(is_cut.then_some('…'))
            .try_for_each(|character| match character {
                // XML has no way to write most of these.
                '\0'..' ' | '\u{fffe}' | '\u{ffff}' => out.write_str("&#65533;"),
                '<' | '>' | '&' | '"' | '\'' | '\x7f'.. => write!(out, "&#{};", character as u32),
                _ => write!(out, "{character}"),
            })
    }
}

/// How many regions there are, and how many of them the query reads.
fn count(regions: u64, read: Option<u64>) -> String {
    let noun = if regions == 1 { "region" } else { "regions" };
    let read = read.map(|read| format!(", of which the query reads {read}"));
    format!("{regions} {noun}{}", read.unwrap_or_default())
}

impl Display for Picture<'_> {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let mut shown: Vec<_> = self.planes.iter().collect();
        shown.sort_by_key(|plane| Reverse(plane.entries));
        shown.truncate(MOST_PANELS);
        shown.sort_by_key(|plane| plane.generation);
        let (left, bottom) = self.margins(&shown);
        let (panel_width, panel_height) = (left + PLOT + RIGHT, TOP + PLOT + bottom);
        let width = panel_width * shown.len().clamp(1, 2);
        let height = HEADER + panel_height * shown.len().div_ceil(2);
        writeln!(
            out,
            r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12" fill="#1f2933">
<rect width="{width}" height="{height}" fill="#fff"/>"##
        )?;
        self.header(out, shown.len())?;
        for (number, plane) in shown.iter().enumerate() {
            let x = number % 2 * panel_width + left;
            let y = HEADER + number / 2 * panel_height + TOP;
            writeln!(out, r#"<g transform="translate({x} {y})">"#)?;
            let group = (plane.is_read.len() * shown.len()).div_ceil(MOST_SHAPES);
            self.caption(out, plane, group)?;
            plot(out, plane, group.max(1))?;
            self.axes(out, plane, (left, bottom))?;
            writeln!(out, "</g>")?;
        }
        writeln!(out, "</svg>")
    }
}

impl Picture<'_> {
    fn tick_text(&self, axis: usize, tick: &Tick) -> String {
        let label = |value: &OwnedValue| (self.label)(self.view.dimensions[axis], value.get());
        tick.value.as_ref().map_or("NULL".into(), label)
    }

    /// The room that labels and names need on the left and at the bottom of a panel.
    fn margins(&self, planes: &[&Plane]) -> (usize, usize) {
        let [slanted, level] = [0, 1].map(|axis| {
            let ticks = planes.iter().flat_map(|plane| &plane.ticks[axis]);
            let lengths = ticks.map(|tick| self.tick_text(axis, tick).chars().count());
            lengths.max().unwrap_or(0).min(LABEL_CHARACTERS) * CHARACTER_WIDTH
        });
        (level.max(slanted / 2) + 44, slanted * 4 / 7 + 48)
    }

    fn header(&self, out: &mut Formatter, panels: usize) -> fmt::Result {
        let sum = |of: fn(&Plane) -> u64| self.planes.iter().map(of).sum::<u64>();
        let read = self.view.query.map(|_| sum(|plane| plane.regions_read));
        let mut summary = format!(
            "{} entries in {}.",
            sum(|plane| plane.entries),
            count(sum(|plane| plane.regions), read)
        );
        if panels < self.planes.len() {
            let all = self.planes.len();
            summary += &format!(" The {panels} largest of {all} generations are drawn.");
        }
        let key = match self.view.query {
            Some(_) => "Red: the query box. Orange: the regions that it reads. ",
            None => "",
        };
        let name = Escaped(self.index_name, NAME_CHARACTERS);
        writeln!(
            out,
            r#"<text x="20" y="28" font-size="17" font-weight="bold">{name}</text>
<text x="20" y="47">{summary}</text>
<text x="20" y="63">{key}The axes are spaced by quantiles.</text>"#
        )
    }

    fn caption(&self, out: &mut Formatter, plane: &Plane, group: usize) -> fmt::Result {
        let mut parts = Vec::new();
        if self.planes.len() > 1 {
            parts.push(format!("Generation {}.", plane.generation));
        }
        if self.names.len() > 2 {
            let (dimensions, met) = (self.names.len(), count(plane.is_read.len() as u64, None));
            parts.push(format!("This cut of {dimensions} dimensions meets {met}."));
        }
        if group > 1 {
            parts.push(format!("A shape is {group} regions or more."));
        }
        writeln!(out, r#"<text y="-8">{}</text>"#, parts.join(" "))
    }

    fn axes(
        &self,
        out: &mut Formatter,
        plane: &Plane,
        (left, bottom): (usize, usize),
    ) -> fmt::Result {
        for (axis, dimension) in self.view.dimensions.into_iter().enumerate() {
            for tick in &plane.ticks[axis] {
                let text = self.tick_text(axis, tick);
                let along = tick.pixel * ZOOM + ZOOM / 2;
                let (mark, place) = if axis == 0 {
                    let place = format!("translate({} {}) rotate(-35)", along + 4, PLOT + 17);
                    (format!("M{along} {PLOT}v5"), place)
                } else {
                    let y = PLOT - along;
                    (format!("M0 {y}h-5"), format!("translate(-8 {})", y + 4))
                };
                writeln!(
                    out,
                    r##"<path d="{mark}" stroke="#1f2933"/><text class="tick" transform="{place}" text-anchor="end" font-size="11">{}</text>"##,
                    Escaped(&text, LABEL_CHARACTERS)
                )?;
            }
            let place = match axis {
                0 => format!("translate({} {})", PLOT / 2, PLOT + bottom - 14),
                _ => format!("translate(-{} {}) rotate(-90)", left - 24, PLOT / 2),
            };
            writeln!(
                out,
                r#"<text class="axis" transform="{place}" text-anchor="middle" font-weight="bold">{}</text>"#,
                Escaped(&self.names[dimension], NAME_CHARACTERS)
            )?;
        }
        Ok(())
    }
}

/// The regions, `group` of them to a shape, and the query's boxes.
fn plot(out: &mut Formatter, plane: &Plane, group: usize) -> fmt::Result {
    let shape = |x: usize, y: usize| usize::from(plane.pixels[y * SIDE + x]) / group;
    let groups = plane.is_read.chunks(group);
    let is_read: Vec<_> = groups.map(|each| each.contains(&true)).collect();
    writeln!(
        out,
        r#"<g transform="matrix({ZOOM} 0 0 -{ZOOM} 0 {PLOT})">"#
    )?;
    for (class, read, tints) in [("skipped", false, TINTS[0]), ("read", true, TINTS[1])] {
        for (turn, tint) in tints.into_iter().enumerate() {
            let has_tint = |shape: usize| shape % tints.len() == turn && is_read[shape] == read;
            let path = outline::area(|x, y| has_tint(shape(x, y)));
            if !path.is_empty() {
                writeln!(
                    out,
                    r#"<path class="{class}" fill="{tint}" shape-rendering="crispEdges" d="{path}"/>"#
                )?;
            }
        }
    }
    writeln!(
        out,
        r##"<path fill="none" stroke="#52667d" stroke-width=".4" d="M0 0H{SIDE}V{SIDE}H0z{}"/>"##,
        outline::borders(shape)
    )?;
    for &[(left, right), (bottom, top)] in &plane.boxes {
        writeln!(
            out,
            r#"<path class="box" fill="none" stroke="{BOX_COLOUR}" stroke-width="1.2" d="M{left} {bottom}H{}V{}H{left}z"/>"#,
            right + 1,
            top + 1
        )?;
    }
    writeln!(out, "</g>")
}
