//! The subdomains of a planar problem from the gallery.

use super::{Area, Drawn, FONT, save};
use crate::arguments::Gallery;
use crate::input::Loaded;
use crate::ranks::{gathered, on_first_rank};
use crate::{gallery, options, refusal, warn};
use ddschur::Result;
use ddschur::internal::{Comm, State};
use plotters::prelude::*;
use std::path::Path;

/// The label of an unknown that is in no subdomain's interior.
const INTERFACE: usize = usize::MAX;
/// The side of the grid in pixels, unless it has more nodes than that.
const GRID_PIXELS: usize = 700;
/// The golden angle as a share of the circle. Steps of it keep the hues of nearby numbers apart.
const HUE_STEP: f64 = 0.381_966;

/// A square grid of unknowns, numbered with y running fastest.
struct Grid {
    /// The unknowns along a side.
    side: usize,
    /// The subdomain of each unknown, or `INTERFACE`.
    labels: Vec<usize>,
}

fn colour(label: usize) -> RGBAColor {
    if label == INTERFACE {
        return BLACK.to_rgba();
    }
    let hue = (label as f64 * HUE_STEP).fract();
    HSLColor(hue, 0.55, 0.75).to_rgba()
}

impl Grid {
    /// The side of an unknown's square.
    fn pixels_per_node(&self) -> usize {
        (GRID_PIXELS / self.side).max(1)
    }

    fn title(&self, name: &str) -> String {
        let interface = self.labels.iter().filter(|&&label| label == INTERFACE).count();
        let last_subdomain = self.labels.iter().filter(|&&label| label != INTERFACE).max();
        let subdomains = last_subdomain.map_or(0, |last| last + 1);
        format!("{name}: {subdomains} subdomains, {interface} interface unknowns")
    }

    /// Draws each run of equal labels along y as one rectangle. The picture's own y runs downwards.
    fn draw(&self, area: &Area, name: &str) -> Drawn {
        let pixels = self.pixels_per_node() as i32;
        let canvas = area.titled(&self.title(name), (FONT, 20))?.margin(10, 0, 20, 0);
        for (x, column) in self.labels.chunks(self.side).enumerate() {
            let left = x as i32 * pixels;
            let mut bottom = self.side as i32 * pixels;
            for run in column.chunk_by(|a, b| a == b) {
                let top = bottom - run.len() as i32 * pixels;
                canvas.draw(&Rectangle::new([(left, top), (left + pixels, bottom)], colour(run[0]).filled()))?;
                bottom = top;
            }
        }
        Ok(())
    }

    fn save(&self, path: &Path, name: &str) -> Result<()> {
        let pixels = (self.pixels_per_node() * self.side) as u32;
        save(path, (pixels + 40, pixels + 60), |area| self.draw(area, name))
    }
}

/// Sets the solver up, and draws the subdomains that it has chosen. Collective.
pub fn draw(comm: Comm, gallery: &Gallery, path: &Path) -> Result<()> {
    let problem = gallery::problem(gallery)?;
    if problem.dimension() != 2 {
        return Err(refusal("only the subdomains of a 2D problem can be drawn."));
    }
    let mut loaded = Loaded::from_gallery(comm, gallery)?;
    let mut run = loaded.solver()?;
    run.set_up()?;
    for warning in &loaded.warnings {
        warn(warning);
    }
    for option in options::unused(comm)? {
        warn(options::unused_warning(&option));
    }
    let state = State::of(&run.ksp)?.ok_or_else(|| refusal("only ddschur has subdomains to draw."))?;
    let interiors = state.solver.borrow().interiors()?;
    let own_labels: Vec<usize> = interiors.iter().map(|subdomain| subdomain.unwrap_or(INTERFACE)).collect();
    let grid = Grid { side: problem.cells[0] - 1, labels: gathered(comm, &own_labels)? };
    on_first_rank(comm, || grid.save(path, gallery::name(gallery)))?;
    Ok(())
}
