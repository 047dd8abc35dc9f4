//! Figures against the number of ranks.

use super::{Area, COLOURS, Drawn, FONT, legend, save};
use ddschur::Result;
use plotters::prelude::*;
use std::path::Path;

const PANEL: (u32, u32) = (480, 380);
const COLUMNS: usize = 3;

pub struct Curve {
    pub name: &'static str,
    /// The ranks, and the figure.
    pub points: Vec<(f64, f64)>,
}

pub struct Panel {
    pub caption: String,
    pub curves: Vec<Curve>,
}

impl Curve {
    /// The points that logarithmic axes can show.
    fn shown(&self) -> impl Iterator<Item = (f64, f64)> + Clone {
        self.points.iter().copied().filter(|&(_, figure)| figure.is_normal() && figure > 0.0)
    }
}

/// Draws those panels that have a point to show.
pub fn against_ranks(panels: &[Panel], output: &Path) -> Result<()> {
    let panels: Vec<&Panel> =
        panels.iter().filter(|panel| panel.curves.iter().any(|curve| curve.shown().next().is_some())).collect();
    let rows = panels.len().div_ceil(COLUMNS);
    save(output, (COLUMNS as u32 * PANEL.0, rows as u32 * PANEL.1), |area| {
        area.split_evenly((rows, COLUMNS)).iter().zip(panels).try_for_each(|(area, panel)| draw(area, panel))
    })
}

/// From a little below the least of some positive values to `room` times the greatest.
fn span(values: impl Iterator<Item = f64> + Clone, room: f64) -> std::ops::Range<f64> {
    values.clone().fold(f64::INFINITY, f64::min) / 1.5..values.fold(0.0, f64::max) * room
}

fn draw(area: &Area, panel: &Panel) -> Drawn {
    let points = panel.curves.iter().flat_map(Curve::shown);
    let mut all_ranks: Vec<f64> = points.clone().map(|(ranks, _)| ranks).collect();
    all_ranks.sort_by(f64::total_cmp);
    all_ranks.dedup();
    let across = span(all_ranks.iter().copied(), 1.5).log_scale().with_key_points(all_ranks);
    let mut chart = ChartBuilder::on(area)
        .caption(&panel.caption, (FONT, 22))
        .margin(15)
        .x_label_area_size(45)
        .y_label_area_size(60)
        .build_cartesian_2d(across, span(points.map(|(_, figure)| figure), 10.0).log_scale())?;
    chart
        .configure_mesh()
        .x_desc("ranks")
        .label_style((FONT, 15))
        .light_line_style(TRANSPARENT)
        .x_label_formatter(&|ranks| format!("{ranks:.0}"))
        .y_label_formatter(&|figure| format!("{figure:.0e}"))
        .draw()?;
    for (curve, colour) in panel.curves.iter().zip(COLOURS) {
        let stroke = colour.filled().stroke_width(2);
        let line = chart.draw_series(LineSeries::new(curve.shown(), stroke).point_size(3))?;
        line.label(curve.name).legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], stroke));
    }
    legend(&mut chart)
}
