//! `ddschur plot`: convergence and times from reports, or the subdomains of a planar problem.

mod runs;
mod subdomains;

use crate::arguments::Plot;
use crate::options::PetscOption;
use crate::{files, input, refusal, say, warn};
use ddschur::Result;
use plotters::coord::Shift;
use plotters::prelude::*;
use std::path::Path;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = std::result::Result<(), Box<dyn std::error::Error>>;

const FONT: &str = "sans-serif";
/// Names that promise another format.
const OTHER_PICTURES: [&str; 16] =
    ["png", "pdf", "jpg", "jpeg", "gif", "bmp", "tif", "tiff", "webp", "avif", "eps", "ps", "emf", "pgf", "svgz", "gz"];

fn require_svg(path: &Path) -> Result<()> {
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    if !OTHER_PICTURES.contains(&extension.as_str()) {
        return Ok(());
    }
    let svg = path.with_extension("svg");
    Err(refusal(format!(
        "plot writes only SVG, and {} names another format. Give --output {}; rsvg-convert or Inkscape turns that \
         into PNG or PDF.",
        path.display(),
        svg.display()
    )))
}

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

pub fn run(arguments: &Plot, options: &[PetscOption]) -> Result<u8> {
    let output = &arguments.output;
    require_svg(output)?;
    if arguments.gallery.problem.is_some() {
        return input::in_session(options, |comm| subdomains::draw(comm, &arguments.gallery, output).map(|()| 0));
    }
    for option in options {
        warn(format!("{option} was not used: drawing reports takes no options of PETSc's."));
    }
    for report in &arguments.reports {
        files::require_apart(output, report)?;
    }
    runs::draw(&arguments.reports, output).map(|()| 0)
}
