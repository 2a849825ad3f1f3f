//! Throughput against worst wait, for each patience and for the recipe, as an SVG.

use crate::peers::Recipe;
use crate::row::Row;
use crate::suites::contended::{PATIENCE_THROUGHPUT, PATIENCE_WAIT};

const LEFT: f64 = 60.0;
const RIGHT: f64 = 620.0;
const TOP: f64 = 50.0;
const BOTTOM: f64 = 330.0;
const OURS: &str = "#1f6feb";
const THEIRS: &str = "#cf222e";

fn text(x: f64, y: f64, anchor: &str, colour: &str, words: &str) -> String {
    format!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}" fill="{colour}">{words}</text>"#)
}

fn grid_line(x1: f64, y1: f64, x2: f64, y2: f64) -> String {
    format!(r##"<path d="M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}" stroke="#ddd"/>"##)
}

/// `None` if the patience suite was not run.
pub fn draw(rows: &[Row]) -> Option<String> {
    let of = |table| rows.iter().filter(move |row| row.table == table);
    let points: Vec<_> = of(PATIENCE_WAIT).zip(of(PATIENCE_THROUGHPUT)).collect();
    let fastest = points
        .iter()
        .map(|(_, rate)| rate.value)
        .reduce(f64::max)?
        .floor()
        + 1.0;
    let decades = || points.iter().map(|(wait, _)| wait.value.log10());
    let (first, last) = (
        decades().reduce(f64::min)?.floor(),
        decades().reduce(f64::max)?.floor() + 1.0,
    );
    let x = |wait: f64| LEFT + (RIGHT - LEFT) * (wait.log10() - first) / (last - first);
    let y = |rate: f64| BOTTOM - (BOTTOM - TOP) * rate / fastest;

    let title = "Million entries a second at each patience (8 threads, 2 groups, 200 ns of work)";
    let mut parts = vec![
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 660 390" font-family="sans-serif" font-size="13">"#.to_owned(),
        r#"<rect width="660" height="390" fill="white"/>"#.to_owned(),
        text(LEFT, 28.0, "start", "black", title),
        text((LEFT + RIGHT) / 2.0, 374.0, "middle", "black", "Worst wait in a 1 s run"),
    ];
    for wait in (first as i32..=last as i32).map(|decade| 10_f64.powi(decade)) {
        parts.push(grid_line(x(wait), TOP, x(wait), BOTTOM));
        parts.push(text(
            x(wait),
            BOTTOM + 20.0,
            "middle",
            "#555",
            &format!("{wait} ms"),
        ));
    }
    for rate in (0..=fastest as u32).map(f64::from) {
        parts.push(grid_line(LEFT, y(rate), RIGHT, y(rate)));
        parts.push(text(
            LEFT - 10.0,
            y(rate) + 4.0,
            "end",
            "#555",
            &rate.to_string(),
        ));
    }
    let mut curve = String::new();
    for (index, (wait, rate)) in points.iter().enumerate() {
        let (x, y) = (x(wait.value), y(rate.value));
        let colour = if wait.name == Recipe::NAME {
            THEIRS
        } else {
            OURS
        };
        if colour == OURS {
            curve += &format!("{x:.1},{y:.1} ");
        }
        // Neighbours lie close together, so their labels go on opposite sides.
        let offset = if index % 2 == 0 { -10.0 } else { 20.0 };
        parts.push(format!(
            r#"<circle cx="{x:.1}" cy="{y:.1}" r="5" fill="{colour}"/>"#
        ));
        parts.push(text(x, y + offset, "middle", colour, &wait.name));
    }
    parts.push(format!(
        r#"<polyline points="{curve}" fill="none" stroke="{OURS}"/>"#
    ));
    Some(parts.join("\n") + "\n</svg>\n")
}
