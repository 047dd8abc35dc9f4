//! The subdomains of a planar problem from the gallery.

use super::{Area, FONT, save};
use crate::arguments::Gallery;
use crate::input::{Loaded, gathered};
use crate::{gallery, options, refusal, warn};
use ddschur::Result;
use ddschur::internal::{Comm, State};
use plotters::prelude::*;
use std::path::Path;

/// Collective.
pub fn draw(comm: Comm, gallery: &Gallery, path: &Path) -> Result<()> {
    let problem = gallery::problem(gallery)?;
    if problem.dimension() != 2 {
        return Err(refusal("only the subdomains of a 2D problem can be drawn."));
    }
    let mut loaded = Loaded::from_gallery(comm, gallery)?;
    let mut run = loaded.solver()?;
    run.set_up()?;
    loaded.warnings.iter().for_each(warn);
    for option in options::unused(comm)? {
        warn(options::unused_warning(&option));
    }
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
    let picture = |area: &Area| {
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
    comm.together(|| if comm.rank == 0 { save(path, (size + 40, size + 60), picture) } else { Ok(()) })
}
