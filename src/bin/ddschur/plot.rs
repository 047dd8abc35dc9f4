//! `ddschur plot`: convergence and phase times from reports, or the subdomains of a planar problem.

use crate::arguments::{Gallery, Plot};
use crate::input::{self, Loaded, gathered};
use crate::{files, refusal, say};
use ddschur::Result;
use ddschur::internal::{Comm, State};
use plotters::coord::Shift;
use plotters::prelude::*;
use serde_json::Value;
use std::path::Path;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = std::result::Result<(), Box<dyn std::error::Error>>;

const FONT: &str = "sans-serif";
/// Told apart with the common kinds of colour blindness (Okabe and Ito 2008).
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(90, 90, 90),
];

fn save(path: &Path, size: (u32, u32), draw: impl FnOnce(&Area) -> Drawn) -> Result<()> {
    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, size).into_drawing_area();
    let drawn = area.fill(&WHITE).map_err(Into::into).and_then(|()| draw(&area)).and_then(|()| Ok(area.present()?));
    drawn.map_err(|error| refusal(format!("the picture could not be drawn: {error}.")))?;
    drop(area);
    files::write(path, svg.as_bytes())?;
    say(format!("wrote {}", path.display()));
    Ok(())
}

pub fn run(arguments: &Plot, options: &[String]) -> Result<u8> {
    if arguments.gallery.problem.is_some() {
        return input::in_session(options, |comm| subdomains(comm, &arguments.gallery, &arguments.output).map(|()| 0));
    }
    let read = |path: &std::path::PathBuf| {
        let fault = |cause: String| refusal(format!("{} is not a report: {cause}.", path.display()));
        let report: Value = serde_json::from_slice(&std::fs::read(path).map_err(|error| fault(error.to_string()))?)
            .map_err(|error| fault(error.to_string()))?;
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        if report["history"].is_array() { Ok((name, report)) } else { Err(fault("it has no history".into())) }
    };
    let reports = arguments.reports.iter().map(read).collect::<Result<Vec<_>>>()?;
    save(&arguments.output, (1100, 460), |area| {
        let (left, right) = area.split_horizontally(550);
        convergence(&left, &reports).and_then(|()| phases(&right, &reports))
    })?;
    Ok(0)
}

fn convergence(area: &Area, reports: &[(String, Value)]) -> Drawn {
    let relative = |(_, report): &(String, Value)| -> Vec<(usize, f64)> {
        let norms = report["history"]
            .as_array()
            .into_iter()
            .flatten()
            .map(|norm| norm.as_f64().unwrap_or(f64::NAN) / report["history"][0].as_f64().unwrap_or(1.0));
        norms.enumerate().filter(|(_, norm)| norm.is_normal() && *norm > 0.0).collect()
    };
    let curves: Vec<_> = reports.iter().map(relative).collect();
    let (steps, low, high) = curves.iter().flatten().fold((1, 0.1f64, 1.0f64), |(steps, low, high), &(step, norm)| {
        (steps.max(step), low.min(norm), high.max(norm))
    });
    let mut chart = ChartBuilder::on(area)
        .caption("Convergence", (FONT, 22))
        .margin(15)
        .x_label_area_size(45)
        .y_label_area_size(70)
        .build_cartesian_2d(0..steps, (low / 2.0..high * 2.0).log_scale())?;
    let mut mesh = chart.configure_mesh();
    mesh.x_desc("iteration")
        .y_desc("residual norm over the first")
        .label_style((FONT, 15))
        .light_line_style(TRANSPARENT);
    mesh.y_label_formatter(&|norm| format!("{norm:.0e}")).draw()?;
    for ((curve, (name, _)), &colour) in curves.into_iter().zip(reports).zip(COLOURS.iter().cycle()) {
        let line = chart.draw_series(LineSeries::new(curve, colour.stroke_width(2)))?;
        line.label(name).legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], colour.stroke_width(2)));
    }
    let mut legend = chart.configure_series_labels();
    Ok(legend
        .position(SeriesLabelPosition::UpperRight)
        .background_style(WHITE)
        .border_style(BLACK.mix(0.3))
        .label_font((FONT, 15))
        .draw()?)
}

fn phases(area: &Area, reports: &[(String, Value)]) -> Drawn {
    let names: Vec<&String> = reports
        .iter()
        .find_map(|(_, report)| report["seconds"].as_object())
        .into_iter()
        .flat_map(|phases| phases.keys())
        .rev()
        .collect();
    let seconds = |report: &Value, row: usize| report["seconds"][names[row]].as_f64().unwrap_or(0.0);
    let longest = reports
        .iter()
        .flat_map(|(_, report)| (0..names.len()).map(move |row| (report, row)))
        .fold(1e-3f64, |longest, (report, row)| longest.max(seconds(report, row)));
    let mut chart = ChartBuilder::on(area)
        .caption("Time by phase", (FONT, 22))
        .margin(15)
        .x_label_area_size(45)
        .y_label_area_size(100)
        .build_cartesian_2d(0.0..1.05 * longest, -0.5..names.len().max(1) as f64 - 0.5)?;
    let label = |y: &f64| {
        names
            .get(y.round() as usize)
            .filter(|_| (y - y.round()).abs() < 1e-6)
            .map_or(String::new(), |name| name.replace('_', " "))
    };
    let mut mesh = chart.configure_mesh();
    mesh.disable_y_mesh()
        .x_desc("seconds on the slowest rank")
        .label_style((FONT, 15))
        .light_line_style(TRANSPARENT)
        .x_labels(6);
    mesh.y_labels(names.len() + 1).y_label_formatter(&label).draw()?;
    let height = 0.8 / reports.len() as f64;
    for (k, ((_, report), colour)) in reports.iter().zip(COLOURS.iter().cycle()).enumerate() {
        let top = |row: usize| row as f64 + 0.4 - k as f64 * height;
        chart.draw_series((0..names.len()).map(|row| {
            Rectangle::new([(0.0, top(row)), (seconds(report, row), top(row) - height)], colour.filled())
        }))?;
    }
    Ok(())
}

/// Collective.
fn subdomains(comm: Comm, gallery: &Gallery, path: &Path) -> Result<()> {
    let problem = input::problem(gallery)?;
    if problem.dimension() != 2 {
        return Err(refusal("only the subdomains of a 2D problem can be drawn."));
    }
    let mut run = Loaded::from_gallery(comm, gallery)?.solver()?;
    run.set_up()?;
    let state = State::of(&run.ksp)?.ok_or_else(|| refusal("only ddschur has subdomains to draw."))?;
    let labels = gathered(
        comm,
        &state.solver.borrow().interiors()?.iter().map(|id| id.unwrap_or(usize::MAX)).collect::<Vec<_>>(),
    )?;
    let (side, interface) = (problem.cells[0] - 1, labels.iter().filter(|&&id| id == usize::MAX).count());
    let count = labels.iter().filter(|&&id| id != usize::MAX).max().map_or(0, |last| last + 1);
    let title = format!(
        "{}: {count} subdomains, {interface} interface unknowns",
        gallery.problem.as_deref().unwrap_or_default()
    );
    let draw = |area: &Area| {
        let pixel = (700 / side).max(1) as i32;
        let canvas = area.titled(&title, (FONT, 20))?.margin(10, 0, 20, 0);
        let mut node = 0;
        // A run of equal nodes along y is one rectangle.
        for run in labels.chunks(side).flat_map(|column| column.chunk_by(|a, b| a == b)) {
            let (x, y) = ((node / side) as i32, (side - node % side) as i32);
            let colour = if run[0] == usize::MAX {
                BLACK.to_rgba()
            } else {
                HSLColor((run[0] as f64 * 0.381_966).fract(), 0.55, 0.75).to_rgba()
            };
            canvas.draw(&Rectangle::new(
                [(x * pixel, (y - run.len() as i32) * pixel), ((x + 1) * pixel, y * pixel)],
                colour.filled(),
            ))?;
            node += run.len();
        }
        Ok(())
    };
    let size = ((700 / side).max(1) * side) as u32;
    comm.together(|| if comm.rank == 0 { save(path, (size + 40, size + 60), draw) } else { Ok(()) })
}
