//! The problems by name.
//!
//! The papers' figures of their coefficient regions are not in the texts that we have, so the shapes here are our
//! own. They fit the descriptions and do not follow the interfaces of box subdomains.

use super::element::{Coefficient, Element};
use super::{Point, Problem};
use crate::error::{Result, refuse};
use crate::kernels::Kind;
use std::f64::consts::PI;

/// Each name, with what it is.
pub const NAMES: &[(&str, &str)] = &[
    ("poisson2d", "Poisson's equation on a square"),
    ("anisotropic2d", "K = diag(epsilon, 1) turned by an angle, on linear triangles"),
    ("parabolic2d", "one Crank-Nicolson step of anisotropic2d"),
    ("rotated2d", "anisotropic2d at pi/8, on bilinear squares"),
    ("flag2d", "five stripes of conductivity 1, the contrast and its inverse"),
    ("flag2d_anisotropic", "the same in y alone"),
    ("region2d", "six regions of conductivity 0.1, 0.01 and 10"),
    ("region2d_anisotropic", "the same in y alone"),
    ("poisson3d", "Poisson's equation on a cube"),
    ("jumps3d", "six vertical beams of conductivity 1 and the contrast"),
    ("beams3d", "the same in y and z alone"),
    ("layers3d", "horizontal beams of conductivity 1, the contrast and its inverse in y and z"),
    ("channels3d", "thin random rods of conductivity 1e6"),
    ("convection3d", "a swirling flow over epsilon times beams3d"),
    ("convection3d_jumps", "the same over jumps3d"),
    ("convection3d_layers", "the same over layers3d"),
    ("helmholtz3d", "Helmholtz's equation at wavenumber 15"),
    ("elasticity3d", "a cube of trilinear bricks, clamped on one side"),
    ("rubber3d", "the same, nearly incompressible and in stiff and soft layers"),
    ("plate3d", "a thin plate, four bricks thick"),
];

/// What is not given takes the problem's own default.
#[derive(Clone, Copy, Default)]
pub struct Parameters {
    /// Cells along a side.
    pub cells: Option<usize>,
    /// A factor on the default number of unknowns.
    pub scale: Option<f64>,
    pub epsilon: Option<f64>,
    /// In units of π.
    pub angle: Option<f64>,
    pub contrast: Option<f64>,
    pub seed: u64,
}

/// The longest side that may be asked for.
const MOST_CELLS: usize = 40_000;

impl Problem {
    pub fn new(name: &str, parameters: Parameters) -> Result<Self> {
        let Parameters { cells, scale, epsilon, angle, contrast, seed } = parameters;
        if !NAMES.iter().any(|known| known.0 == name) {
            let names: Vec<&str> = NAMES.iter().map(|known| known.0).collect();
            refuse!("the gallery has no problem {name}. It has {}.", names.join(", "));
        }
        let (is_planar, is_solid) = (name.contains("2d"), ["elasticity3d", "rubber3d", "plate3d"].contains(&name));
        let (side, root) = match name {
            "rotated2d" => (1000.0, 2.0),
            "plate3d" => (120.0, 2.0),
            _ if is_planar => (255.0, 2.0),
            _ if is_solid => (40.0, 3.0),
            _ if name.starts_with("convection") || name == "helmholtz3d" => (64.0, 3.0),
            _ => (80.0, 3.0),
        };
        let n = cells.unwrap_or(
            ((side * scale.unwrap_or(1.0).powf(1.0 / root)).round() as usize).saturating_add(!is_solid as usize),
        );
        if !(2..=MOST_CELLS).contains(&n) {
            refuse!("a gallery problem needs from 2 to {MOST_CELLS} cells along a side, not {n}.");
        }
        let centre = move |cell: Point| cell.map(|k| (k as f64 + 0.5) / n as f64);
        let (contrast, turn) = (contrast.unwrap_or(if name == "channels3d" { 1e6 } else { 1e3 }), |default: f64| {
            angle.unwrap_or(default) * PI
        });
        let star = |conductivity: Coefficient<[f64; 3]>| Element::Star { conductivity, velocity: None, reaction: 0.0 };
        // The coefficient of each pattern, applied along every axis or along all but the first.
        let pattern = |shape: fn([f64; 3], f64) -> f64, is_isotropic: bool, factor: f64| -> Coefficient<[f64; 3]> {
            Box::new(move |cell| {
                let k = shape(centre(cell), contrast);
                [if is_isotropic { k } else { 1.0 }, k, k].map(|k| k * factor)
            })
        };
        let flow = |shape, is_isotropic| Element::Star {
            conductivity: pattern(shape, is_isotropic, epsilon.unwrap_or(1e-4)),
            velocity: Some(swirl),
            reaction: 0.0,
        };
        let (cells, sides) = match name {
            "plate3d" => ([n, n, 4], [1.0, 1.0, 0.01]),
            _ => ([n, n, if is_planar { 0 } else { n }], [1.0; 3]),
        };
        let spacing = std::array::from_fn(|axis| sides[axis] / cells[axis] as f64);
        let element = match name {
            "poisson2d" | "poisson3d" => star(Box::new(|_| [1.0; 3])),
            "anisotropic2d" => Element::rotated(epsilon.unwrap_or(1e-3), turn(0.0), 0.0, true),
            "parabolic2d" => Element::rotated(epsilon.unwrap_or(1e-3), turn(0.0), 0.02, true),
            "rotated2d" => Element::rotated(epsilon.unwrap_or(1e-3), turn(0.125), 0.0, false),
            "flag2d" | "flag2d_anisotropic" => star(pattern(flag, name == "flag2d", 1.0)),
            "region2d" | "region2d_anisotropic" => star(pattern(region, name == "region2d", 1.0)),
            "jumps3d" | "beams3d" => star(pattern(beams, name == "jumps3d", 1.0)),
            "layers3d" => star(pattern(layers, false, 1.0)),
            "channels3d" => star(channels(n, contrast, seed)),
            "convection3d" => flow(beams, false),
            "convection3d_jumps" => flow(beams, true),
            "convection3d_layers" => flow(layers, false),
            "helmholtz3d" => Element::Star {
                conductivity: Box::new(|_| [1.0; 3]),
                velocity: None,
                reaction: -(15.0 / n as f64).powi(2),
            },
            "rubber3d" => Element::brick(
                spacing,
                0.499,
                Box::new(move |cell| if (7.0 * centre(cell)[1]) as usize % 2 == 1 { contrast } else { 1.0 }),
            ),
            _ => Element::brick(spacing, 0.3, Box::new(|_| 1.0)),
        };
        let free = match is_solid {
            true => [1..n + 1, 0..n + 1, 0..cells[2] + 1],
            false => [1..n, 1..n, if is_planar { 0..1 } else { 1..n }],
        };
        let kind = match name {
            "helmholtz3d" => Kind::Indefinite,
            _ if name.starts_with("convection") => Kind::General,
            _ => Kind::Definite,
        };
        Ok(Self { kind, cells, sides, free, element })
    }
}

fn flag([x, ..]: [f64; 3], contrast: f64) -> f64 {
    [1.0 / contrast, contrast, 1.0, contrast, 1.0 / contrast][(5.0 * x) as usize]
}

/// A background, a core, and four squares around the core.
fn region([x, y, _]: [f64; 3], _: f64) -> f64 {
    let [x, y] = [x, y].map(|t| (t - 0.5).abs());
    match () {
        _ if x.max(y) < 0.15 => 1e-2,
        _ if x.min(y) > 0.2 && x.max(y) < 0.4 => 1e1,
        _ => 1e-1,
    }
}

fn beams([x, y, _]: [f64; 3], contrast: f64) -> f64 {
    if ((3.0 * x) as usize + (2.0 * y) as usize) % 2 == 1 { contrast } else { 1.0 }
}

/// Beams along x: a conducting core and four insulators around it, in a background.
fn layers([_, y, z]: [f64; 3], contrast: f64) -> f64 {
    let [y, z] = [y, z].map(|t| (t - 0.5).abs());
    match () {
        _ if y.max(z) < 0.15 => contrast,
        _ if y.min(z) > 0.2 && y.max(z) < 0.4 => 1.0 / contrast,
        _ => 1.0,
    }
}

fn swirl([x, y, z]: [f64; 3]) -> [f64; 3] {
    [(x - x * x) * (2.0 * y - 1.0), (y - y * y) * (2.0 * x - 1.0), (PI * z).sin()]
}

/// Rods a third of the side long and one cell thick, along random axes.
fn channels(n: usize, contrast: f64, seed: u64) -> Coefficient<[f64; 3]> {
    let (mut random, mut rods) = (fastrand::Rng::with_seed(seed), rustc_hash::FxHashSet::default());
    for _ in 0..(n - 1) * (n - 1) / 12 {
        let (start, axis): (Point, _) = (std::array::from_fn(|_| random.usize(1..n - 2)), random.usize(0..3));
        rods.extend(
            (0..(n - 1) / 3).map(|k| -> Point { std::array::from_fn(|d| start[d] + if d == axis { k } else { 0 }) }),
        );
    }
    Box::new(move |cell| [if rods.contains(&cell) { contrast } else { 1.0 }; 3])
}
