//! Turns the rows of every language into tables, on the terminal and as a page, and draws the chart.

mod chart;

use crate::row::Row;
use std::error::Error;
use std::fmt::Write;
use std::fs;
use std::path::Path;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const AREAS: [&str; 5] = ["rust", "c", "python", "node", "csharp"];

/// Reads `AREA.jsonl` files in `results`, and writes `figures.md` and `patience.svg` there.
pub fn write(results: &Path) -> Result<()> {
    let rows = read(results)?;
    let mut titles: Vec<&str> = Vec::new();
    for row in &rows {
        if !titles.contains(&&*row.table) {
            titles.push(&row.table);
        }
    }
    let (mut page, mut missed) = (machine(), 0);
    for title in titles {
        let table: Vec<_> = rows.iter().filter(|row| row.table == title).collect();
        let mut lines = vec![["", "Median", "Ratio", "Target"].map(String::from)];
        for row in &table {
            let (cells, met) = judge(row, &table)?;
            lines.push(cells);
            missed += usize::from(!met);
        }
        write!(page, "\n### {title}\n\n{}", aligned(&lines))?;
    }
    println!("{page}\nTargets missed: {missed}");
    fs::write(results.join("figures.md"), page)?;
    if let Some(chart) = chart::draw(&rows) {
        fs::write(results.join("patience.svg"), chart)?;
    }
    Ok(())
}

fn read(results: &Path) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    let files = AREAS.map(|area| results.join(area).with_extension("jsonl"));
    for file in files.iter().filter(|file| file.exists()) {
        for line in fs::read_to_string(file)?.lines() {
            rows.push(
                serde_json::from_str(line)
                    .map_err(|error| format!("{}: {error}: {line}", file.display()))?,
            );
        }
    }
    Ok(rows)
}

fn machine() -> String {
    let cpuinfo = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = cpuinfo
        .lines()
        .find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    let cores = std::thread::available_parallelism().map_or(0, usize::from);
    let rustc = std::process::Command::new("rustc")
        .arg("--version")
        .output();
    let rustc = rustc
        .map(|output| String::from_utf8_lossy(&output.stdout).into_owned())
        .unwrap_or_default();
    format!(
        "Measured on {cores} cores of {}, {} {}, with Rust {}.\n",
        model.map_or("an unknown processor", |(_, model)| model),
        std::env::consts::ARCH,
        std::env::consts::OS,
        rustc.split(' ').nth(1).unwrap_or("of an unknown version"),
    )
}

/// A row's cells, and whether it meets its target.
fn judge(row: &Row, table: &[&Row]) -> Result<([String; 4], bool)> {
    let ratio = match &row.peer {
        None => None,
        Some(name) => {
            let peer = table.iter().find(|other| other.name == *name);
            Some(
                row.value
                    / peer
                        .ok_or_else(|| format!("{}: no row {name:?}", row.table))?
                        .value,
            )
        }
    };
    let figure = ratio.unwrap_or(row.value);
    let unit = ratio.map_or(format!(" {}", row.unit), |_| "x".to_owned());
    let (target, met) = match (row.at_most, row.at_least) {
        (Some(most), _) => (format!("at most {most}{unit}"), figure <= most),
        (_, Some(least)) => (format!("at least {least}{unit}"), figure >= least),
        _ => (String::new(), true),
    };
    let against = |(ratio, peer): (f64, &String)| format!("{ratio:.2}x `{peer}`");
    let cells = [
        format!("`{}`", row.name),
        format!("{} {}", rounded(row.value), row.unit),
        ratio
            .zip(row.peer.as_ref())
            .map(against)
            .unwrap_or_default(),
        if met { target } else { target + ": **missed**" },
    ];
    Ok((cells, met))
}

fn rounded(value: f64) -> String {
    let decimals = match value.abs() {
        0.0 | 100.0.. => 0,
        10.0.. => 1,
        _ => 2,
    };
    format!("{value:.decimals$}")
}

/// A Markdown table that also reads well as plain text.
fn aligned(lines: &[[String; 4]]) -> String {
    let widths: [usize; 4] = std::array::from_fn(|column| {
        lines
            .iter()
            .map(|line| line[column].len())
            .max()
            .unwrap_or(0)
    });
    let show = |cells: &[String; 4]| {
        let padded: Vec<_> = cells
            .iter()
            .zip(widths)
            .map(|(cell, width)| format!("{cell:width$}"))
            .collect();
        format!("| {} |\n", padded.join(" | "))
    };
    let rule = widths.map(|width| "-".repeat(width));
    [&lines[0], &rule]
        .into_iter()
        .chain(&lines[1..])
        .map(show)
        .collect()
}
