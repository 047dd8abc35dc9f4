//! The convergence and the times of solves, from their reports.

use super::{Area, COLOURS, Drawn, FONT, legend, save};
use crate::refusal;
use crate::report::{self, SOLVE_PHASES};
use ddschur::{Error, Result};
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use serde_json::Value;
use std::path::{Path, PathBuf};

const PANEL_WIDTH: u32 = 550;
const HEIGHT: u32 = 460;

struct Phase {
    name: String,
    seconds: f64,
}

/// One solve, as it is drawn.
struct Run {
    name: String,
    colour: RGBColor,
    /// The steps, and their residual norms over the first.
    curve: Vec<(usize, f64)>,
    /// Only ddschur has them.
    phases: Vec<Phase>,
    set_up_seconds: f64,
    solve_seconds: f64,
}

/// The norms over the first, without those that a logarithmic axis cannot show.
fn curve(history: &[Value]) -> Vec<(usize, f64)> {
    let first = history.first().and_then(Value::as_f64).unwrap_or(1.0);
    let norms = history.iter().map(|norm| norm.as_f64().unwrap_or(f64::NAN) / first);
    norms.enumerate().filter(|(_, norm)| norm.is_normal() && *norm > 0.0).collect()
}

fn not_a_report(path: &Path, cause: impl std::fmt::Display) -> Error {
    refusal(format!("{} is not a report: {cause}.", path.display()))
}

impl Run {
    fn read(path: &Path, name: String, colour: RGBColor) -> Result<Self> {
        let bytes = std::fs::read(path).map_err(|error| not_a_report(path, error))?;
        let report = report::find(&String::from_utf8_lossy(&bytes));
        let report = report.ok_or_else(|| not_a_report(path, "it has no whole JSON object with a history"))?;

        let mut phases = Vec::new();
        let mut in_set_up = 0.0;
        let mut in_solve = 0.0;
        for (name, seconds) in report["seconds"].as_object().into_iter().flatten() {
            let seconds = seconds.as_f64().unwrap_or(0.0);
            if SOLVE_PHASES.contains(&name.as_str()) {
                in_solve += seconds;
            } else {
                in_set_up += seconds;
            }
            phases.push(Phase { name: name.replace('_', " "), seconds });
        }
        Ok(Self {
            name: if report["converged"] == false { format!("{name} (failed)") } else { name },
            colour,
            curve: curve(report["history"].as_array().map_or(&[], Vec::as_slice)),
            phases,
            // A report that the plugin wrote in an application has only the phases.
            set_up_seconds: report["set_up_seconds"].as_f64().unwrap_or(in_set_up),
            solve_seconds: report["solve_seconds"].as_f64().unwrap_or(in_solve),
        })
    }

    fn seconds(&self) -> f64 {
        self.set_up_seconds + self.solve_seconds
    }

    fn seconds_in(&self, phase: &str) -> f64 {
        self.phases.iter().find(|own| own.name == phase).map_or(0.0, |own| own.seconds)
    }
}

/// The file's stem, or its whole path if another file has the same stem.
fn name(path: &Path, all: &[PathBuf]) -> String {
    let namesakes = all.iter().filter(|other| other.file_stem() == path.file_stem()).count();
    if namesakes > 1 { path.display().to_string() } else { path.file_stem().unwrap_or_default().display().to_string() }
}

pub fn draw(reports: &[PathBuf], output: &Path) -> Result<()> {
    let mut runs = Vec::new();
    for (path, &colour) in reports.iter().zip(COLOURS.iter().cycle()) {
        runs.push(Run::read(path, name(path, reports), colour)?);
    }
    let with_phases: Vec<&Run> = runs.iter().filter(|run| !run.phases.is_empty()).collect();
    let count = if with_phases.is_empty() { 2 } else { 3 };
    save(output, (count * PANEL_WIDTH, HEIGHT), |area| {
        let panels = area.split_evenly((1, count as usize));
        convergence(&panels[0], &runs)?;
        totals(&panels[1], &runs)?;
        panels.get(2).map_or(Ok(()), |panel| phases(panel, &with_phases))
    })
}

/// The panel of residual norms against steps.
fn convergence(area: &Area, runs: &[Run]) -> Drawn {
    let points = runs.iter().flat_map(|run| &run.curve);
    let steps = points.clone().map(|&(step, _)| step).fold(1, usize::max);
    let low = points.clone().map(|&(_, norm)| norm).fold(0.1, f64::min);
    let high = points.map(|&(_, norm)| norm).fold(1.0, f64::max);
    let mut chart = ChartBuilder::on(area)
        .caption("Convergence", (FONT, 22))
        .margin(15)
        .x_label_area_size(45)
        .y_label_area_size(70)
        .build_cartesian_2d(0..steps, (low / 2.0..high * 2.0).log_scale())?;
    chart
        .configure_mesh()
        .x_desc("iteration")
        .y_desc("residual norm over the first")
        .label_style((FONT, 15))
        .light_line_style(TRANSPARENT)
        .y_label_formatter(&|norm| format!("{norm:.0e}"))
        .draw()?;
    for run in runs {
        let stroke = run.colour.stroke_width(2);
        let line = chart.draw_series(LineSeries::new(run.curve.iter().copied(), stroke))?;
        line.label(&run.name).legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], stroke));
    }
    legend(&mut chart)
}

type Bars<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

/// The name of the row at height y, or nothing for a tick between two rows.
fn row_label(rows: &[&str], y: f64) -> String {
    match rows.get(-y.round() as usize) {
        Some(name) if (y - y.round()).abs() < 1e-6 => name.to_string(),
        _ => String::new(),
    }
}

/// Axes for horizontal bars, with row k at height −k.
fn bar_chart<'a, 'b>(
    area: &'a Area<'b>,
    caption: &str,
    rows: &[&str],
    seconds: f64,
) -> std::result::Result<Bars<'a, 'b>, Box<dyn std::error::Error>> {
    let longest_name = rows.iter().map(|name| name.chars().count()).max().unwrap_or(0) as u32;
    let mut chart = ChartBuilder::on(area)
        .caption(caption, (FONT, 22))
        .margin(15)
        .x_label_area_size(45)
        .y_label_area_size((20 + 7 * longest_name).min(PANEL_WIDTH / 2))
        .build_cartesian_2d(0.0..seconds.max(1e-3), 0.5 - rows.len() as f64..0.5)?;
    chart
        .configure_mesh()
        .disable_y_mesh()
        .x_desc("seconds on the slowest rank")
        .label_style((FONT, 15))
        .light_line_style(TRANSPARENT)
        .x_labels(6)
        .y_labels(rows.len() + 1)
        .y_label_formatter(&|&y| row_label(rows, y))
        .draw()?;
    Ok(chart)
}

/// The panel with a bar for each run.
fn totals(area: &Area, runs: &[Run]) -> Drawn {
    let names: Vec<&str> = runs.iter().map(|run| run.name.as_str()).collect();
    let longest = runs.iter().map(Run::seconds).fold(0.0, f64::max);
    // The figure stands to the right of its bar.
    let mut chart = bar_chart(area, "Set-up (dark) and solve (light)", &names, 1.25 * longest)?;
    for (row, run) in runs.iter().enumerate() {
        let y = -(row as f64);
        let set_up = [(0.0, y + 0.3), (run.set_up_seconds, y - 0.3)];
        let solve = [(run.set_up_seconds, y + 0.3), (run.seconds(), y - 0.3)];
        chart.draw_series([Rectangle::new(set_up, run.colour.filled())])?;
        chart.draw_series([Rectangle::new(solve, run.colour.mix(0.45).filled())])?;
        let figure = Text::new(format!("{:.3} s", run.seconds()), (5, -6), (FONT, 15));
        chart.draw_series([EmptyElement::at((run.seconds(), y)) + figure])?;
    }
    Ok(())
}

/// The panel with a group of bars for each phase.
fn phases(area: &Area, runs: &[&Run]) -> Drawn {
    let names: Vec<&str> = runs[0].phases.iter().map(|phase| phase.name.as_str()).collect();
    let longest = runs.iter().flat_map(|run| &run.phases).map(|phase| phase.seconds).fold(0.0, f64::max);
    let mut chart = bar_chart(area, "ddschur's time by phase", &names, 1.05 * longest)?;
    let height = 0.8 / runs.len() as f64;
    for (k, run) in runs.iter().enumerate() {
        for (row, name) in names.iter().enumerate() {
            let top = 0.4 - row as f64 - k as f64 * height;
            let corners = [(0.0, top), (run.seconds_in(name), top - height)];
            chart.draw_series([Rectangle::new(corners, run.colour.filled())])?;
        }
    }
    Ok(())
}
