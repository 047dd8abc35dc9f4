//! `ddschur plot`: convergence and times from reports, or the subdomains of a planar problem.

mod runs;
mod series;
mod subdomains;

pub use series::{Curve, Panel, against_ranks};

use crate::arguments::Plot;
use crate::options::PetscOption;
use crate::{files, ranks, refusal, say, warn};
use ddschur::Result;
use plotters::coord::Shift;
use plotters::prelude::*;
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
/// Names that promise another format.
const OTHER_PICTURES: [&str; 16] =
    ["png", "pdf", "jpg", "jpeg", "gif", "bmp", "tif", "tiff", "webp", "avif", "eps", "ps", "emf", "pgf", "svgz", "gz"];

pub fn require_svg(path: &Path) -> Result<()> {
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    if !OTHER_PICTURES.contains(&extension.as_str()) {
        return Ok(());
    }
    let svg = path.with_extension("svg");
    Err(refusal(format!(
        "ddschur writes only SVG, and {} names another format. Give --output {}; rsvg-convert or Inkscape turns that \
         into PNG or PDF.",
        path.display(),
        svg.display()
    )))
}

/// Draws on a white ground of the given width and height, into `svg`.
fn render(svg: &mut String, size: (u32, u32), draw: impl FnOnce(&Area) -> Drawn) -> Drawn {
    let area = SVGBackend::with_string(svg, size).into_drawing_area();
    area.fill(&WHITE)?;
    draw(&area)?;
    area.present()?;
    Ok(())
}

/// Names a chart's curves in its corner.
fn legend<'a, 'b: 'a>(chart: &mut ChartContext<'a, SVGBackend<'b>, impl CoordTranslate>) -> Drawn {
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::UpperRight)
        .background_style(WHITE)
        .border_style(BLACK.mix(0.3))
        .label_font((FONT, 15))
        .draw()?;
    Ok(())
}

/// Writes a picture of the given width and height, and says so.
fn save(path: &Path, size: (u32, u32), draw: impl FnOnce(&Area) -> Drawn) -> Result<()> {
    let mut svg = String::new();
    render(&mut svg, size, draw).map_err(|error| refusal(format!("the picture could not be drawn: {error}.")))?;
    files::write(path, svg.as_bytes())?;
    say(format!("wrote {}", path.display()));
    Ok(())
}

pub fn run(arguments: &Plot, options: &[PetscOption]) -> Result<u8> {
    let output = &arguments.output;
    require_svg(output)?;
    if arguments.gallery.problem.is_some() {
        return ranks::in_session(options, |comm| subdomains::draw(comm, &arguments.gallery, output).map(|()| 0));
    }
    for option in options {
        warn(format!("{option} was not used: drawing reports takes no options of PETSc's."));
    }
    for report in &arguments.reports {
        files::require_apart(output, report)?;
    }
    runs::draw(&arguments.reports, output).map(|()| 0)
}
