//! The problems by name.

use super::Problem;
use super::coefficients::{self, Pattern, enclosed_beams, flag, laminate, mosfet, region, swirl, vertical_beams};
use super::element::{Coefficient, Differences, Element, PlanarShape};
use super::grid::{GridBox, Point};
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
    ("mosfet3d", "the same, with the conducting beam from wall to wall"),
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
    /// The anisotropy, or the diffusion beside convection.
    pub epsilon: Option<f64>,
    /// The direction of the anisotropy, in units of π.
    pub angle: Option<f64>,
    /// The jump in the coefficients.
    pub contrast: Option<f64>,
    pub seed: u64,
}

/// The longest side that may be asked for.
const MOST_CELLS: usize = 40_000;

/// c h² in the parabolic problem of Carvalho, Giraud and Meurant (2001).
const PARABOLIC_REACTION: f64 = 0.02;
const WAVENUMBER: f64 = 15.0;

/// The body that a problem lives on, with its boundary conditions.
#[derive(Clone, Copy)]
enum Domain {
    /// The unit square, with u = 0 on its boundary.
    Square,
    /// The unit cube, with u = 0 on its boundary.
    Cube,
    /// The unit cube, clamped at x = 0 and free elsewhere.
    ClampedCube,
    /// The same, but 0.01 thick, with four cells across that.
    ClampedPlate,
}

impl Domain {
    fn of(name: &str) -> Self {
        match name {
            "elasticity3d" | "rubber3d" => Self::ClampedCube,
            "plate3d" => Self::ClampedPlate,
            _ if name.contains("2d") => Self::Square,
            _ => Self::Cube,
        }
    }

    fn sides(self) -> [f64; 3] {
        match self {
            Self::ClampedPlate => [1.0, 1.0, 0.01],
            _ => [1.0; 3],
        }
    }

    /// The cells along each axis, with n along the first.
    fn cells(self, n: usize) -> Point {
        match self {
            Self::Square => [n, n, 0],
            Self::Cube | Self::ClampedCube => [n, n, n],
            Self::ClampedPlate => [n, n, 4],
        }
    }

    fn free_nodes(self, n: usize) -> GridBox {
        let [x, y, z] = self.cells(n);
        GridBox(match self {
            Self::Square => [1..x, 1..y, 0..1],
            Self::Cube => [1..x, 1..y, 1..z],
            Self::ClampedCube | Self::ClampedPlate => [1..x + 1, 0..y + 1, 0..z + 1],
        })
    }

    /// The cells along a side that give `scale` times the unknowns of a grid with `nodes` free nodes along x.
    fn scaled_cells(self, nodes: f64, scale: f64) -> usize {
        let refined_axes = match self {
            Self::Square | Self::ClampedPlate => 2.0,
            Self::Cube | Self::ClampedCube => 3.0,
        };
        let scaled_nodes = (nodes * scale.powf(1.0 / refined_axes)).round() as usize;
        match self {
            Self::Square | Self::Cube => scaled_nodes.saturating_add(1),
            Self::ClampedCube | Self::ClampedPlate => scaled_nodes,
        }
    }
}

/// The free nodes along x, at a scale of 1.
fn default_nodes(name: &str) -> f64 {
    match Domain::of(name) {
        Domain::Square if name == "rotated2d" => 1000.0,
        Domain::Square => 255.0,
        Domain::Cube if kind(name) != Kind::Definite => 64.0,
        Domain::Cube => 80.0,
        Domain::ClampedCube => 40.0,
        Domain::ClampedPlate => 120.0,
    }
}

fn kind(name: &str) -> Kind {
    match name {
        "helmholtz3d" => Kind::Indefinite,
        _ if name.starts_with("convection") => Kind::General,
        _ => Kind::Definite,
    }
}

/// Along which axes a pattern's coefficient k acts.
#[derive(Clone, Copy)]
enum Tensor {
    /// K = diag(k, k, k).
    Isotropic,
    /// K = diag(1, k, k).
    Anisotropic,
}

impl Tensor {
    fn diagonal(self, k: f64) -> [f64; 3] {
        match self {
            Self::Isotropic => [k, k, k],
            Self::Anisotropic => [1.0, k, k],
        }
    }
}

/// The parameters on a grid of n cells along a side, from which the elements are made.
struct Model {
    n: usize,
    parameters: Parameters,
}

impl Model {
    fn element(&self, name: &str) -> Element {
        use Tensor::{Anisotropic, Isotropic};
        let domain = Domain::of(name);
        match name {
            "poisson2d" | "poisson3d" => laplacian(0.0),
            "anisotropic2d" => self.rotated(0.0, 0.0, PlanarShape::Triangles),
            "parabolic2d" => self.rotated(0.0, PARABOLIC_REACTION, PlanarShape::Triangles),
            "rotated2d" => self.rotated(0.125, 0.0, PlanarShape::Bilinear),
            "flag2d" => self.diffusion(flag, Isotropic),
            "flag2d_anisotropic" => self.diffusion(flag, Anisotropic),
            "region2d" => self.diffusion(region, Isotropic),
            "region2d_anisotropic" => self.diffusion(region, Anisotropic),
            "jumps3d" => self.diffusion(vertical_beams, Isotropic),
            "beams3d" => self.diffusion(vertical_beams, Anisotropic),
            "layers3d" => self.diffusion(enclosed_beams, Anisotropic),
            "mosfet3d" => self.diffusion(mosfet, Anisotropic),
            "channels3d" => self.channels(),
            "convection3d" => self.convection(vertical_beams, Anisotropic),
            "convection3d_jumps" => self.convection(vertical_beams, Isotropic),
            "convection3d_layers" => self.convection(enclosed_beams, Anisotropic),
            "helmholtz3d" => laplacian(-(WAVENUMBER / self.n as f64).powi(2)),
            "rubber3d" => Element::brick(self.spacing(domain), 0.499, self.sampled(laminate)),
            "elasticity3d" | "plate3d" => Element::brick(self.spacing(domain), 0.3, Box::new(|_| 1.0)),
            _ => unreachable!("every name in NAMES has an element"),
        }
    }

    /// The sides of a cell.
    fn spacing(&self, domain: Domain) -> [f64; 3] {
        let sides = domain.sides();
        let cells = domain.cells(self.n);
        std::array::from_fn(|axis| sides[axis] / cells[axis] as f64)
    }

    /// The pattern's value at the centre of each cell.
    fn sampled(&self, pattern: Pattern) -> Coefficient<f64> {
        let n = self.n;
        let contrast = self.parameters.contrast.unwrap_or(1e3);
        Box::new(move |cell| pattern(centre(cell, n), contrast))
    }

    /// −div(K grad u), with K from a pattern.
    fn diffusion(&self, pattern: Pattern, tensor: Tensor) -> Element {
        let k = self.sampled(pattern);
        let conductivity = Box::new(move |cell| tensor.diagonal(k(cell)));
        Element::Differences(Differences { conductivity, velocity: None, reaction: 0.0 })
    }

    /// −ε div(K grad u) + v · grad u (Giraud, Haidar and Saad 2010).
    fn convection(&self, pattern: Pattern, tensor: Tensor) -> Element {
        let epsilon = self.parameters.epsilon.unwrap_or(1e-4);
        let k = self.sampled(pattern);
        let conductivity = Box::new(move |cell| tensor.diagonal(k(cell)).map(|entry| entry * epsilon));
        Element::Differences(Differences { conductivity, velocity: Some(swirl), reaction: 0.0 })
    }

    /// −div(k grad u), with k large in random rods.
    fn channels(&self) -> Element {
        let contrast = self.parameters.contrast.unwrap_or(1e6);
        let conductivity = coefficients::channels(self.n, contrast, self.parameters.seed);
        Element::Differences(Differences { conductivity, velocity: None, reaction: 0.0 })
    }

    /// Anisotropy at an angle to the grid. The default angle is in units of π.
    fn rotated(&self, default_angle: f64, reaction: f64, shape: PlanarShape) -> Element {
        let epsilon = self.parameters.epsilon.unwrap_or(1e-3);
        let angle = self.parameters.angle.unwrap_or(default_angle) * PI;
        Element::rotated(epsilon, angle, reaction, shape)
    }
}

/// The centre of a cell, in a unit cube with n cells along a side.
fn centre(cell: Point, n: usize) -> [f64; 3] {
    cell.map(|index| (index as f64 + 0.5) / n as f64)
}

/// −Δu + c u, where `reaction` is c h².
fn laplacian(reaction: f64) -> Element {
    Element::Differences(Differences { conductivity: Box::new(|_| [1.0; 3]), velocity: None, reaction })
}

impl Problem {
    /// The problem that has one of the `NAMES`.
    pub fn new(name: &str, parameters: Parameters) -> Result<Self> {
        let names: Vec<&str> = NAMES.iter().map(|&(name, _)| name).collect();
        if !names.contains(&name) {
            refuse!("the gallery has no problem {name}. It has {}.", names.join(", "));
        }
        let domain = Domain::of(name);
        let scale = parameters.scale.unwrap_or(1.0);
        let n = parameters.cells.unwrap_or(domain.scaled_cells(default_nodes(name), scale));
        if !(2..=MOST_CELLS).contains(&n) {
            refuse!("a gallery problem needs from 2 to {MOST_CELLS} cells along a side, not {n}.");
        }
        Ok(Self {
            kind: kind(name),
            cells: domain.cells(n),
            sides: domain.sides(),
            free_nodes: domain.free_nodes(n),
            element: Model { n, parameters }.element(name),
        })
    }
}
