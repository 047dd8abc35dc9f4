//! The matrix of one cell.

use super::grid::{self, Corner, Point};
use super::stencil::Stencil;
use std::array::from_fn;

/// A function of the cell.
pub type Coefficient<T> = Box<dyn Fn(Point) -> T>;

/// A velocity as a function of the position in the unit cube.
pub type Velocity = fn([f64; 3]) -> [f64; 3];

/// At one quadrature point, the gradient of each corner's shape function, times the root of the point's weight.
type Gradients = Vec<[f64; 3]>;

/// The rule that gives each cell its matrix.
pub enum Element {
    Differences(Differences),
    Finite(FiniteElement),
}

/// −div(K grad u) + v · grad u + c u with a diagonal K, by centred differences on 5 or 7 points, times h².
pub struct Differences {
    /// The diagonal of K.
    pub conductivity: Coefficient<[f64; 3]>,
    pub velocity: Option<Velocity>,
    /// c h².
    pub reaction: f64,
}

/// One element matrix, which each cell multiplies by a factor of its own.
pub struct FiniteElement {
    /// The unknowns at a corner, which are numbered together.
    fields: usize,
    matrix: faer::Mat<f64>,
    factor: Coefficient<f64>,
}

/// The shape functions on a square cell.
#[derive(Clone, Copy)]
pub enum PlanarShape {
    /// Linear on each side of the diagonal from (0, 0) to (1, 1).
    Triangles,
    Bilinear,
}

impl Element {
    /// The unknowns at a node.
    pub fn fields(&self) -> usize {
        match self {
            Self::Differences(_) => 1,
            Self::Finite(element) => element.fields,
        }
    }

    /// Adds a cell's rows for one corner to that corner's stencil. The grid has `cells` along each axis.
    pub fn add_rows(&self, cells: Point, cell: Point, corner: Corner, stencil: &mut Stencil) {
        match self {
            Self::Differences(differences) => differences.add_row(cells, cell, corner, stencil),
            Self::Finite(element) => element.add_rows(grid::dimension(cells), cell, corner, stencil),
        }
    }

    /// −div(K grad u) + c u in the plane, with K of eigenvalues ε and 1 turned by `angle`, and a lumped mass matrix.
    /// `reaction` is c h².
    pub fn rotated(epsilon: f64, angle: f64, reaction: f64, shape: PlanarShape) -> Self {
        let conductivity = rotated_conductivity(epsilon, angle);
        let quadrature = match shape {
            PlanarShape::Triangles => triangle_gradients(),
            PlanarShape::Bilinear => gauss_gradients(&[1.0, 1.0]),
        };
        let mut matrix = symmetric(4, |a, b| diffusion_entry(&quadrature, &conductivity, a, b));
        for a in 0..4 {
            matrix[(a, a)] += reaction / 4.0;
        }
        Self::Finite(FiniteElement { fields: 1, matrix, factor: Box::new(|_| 1.0) })
    }

    /// Linear elasticity on a trilinear brick with the given sides.
    pub fn brick(spacing: [f64; 3], poisson_ratio: f64, young_modulus: Coefficient<f64>) -> Self {
        let lame = Lame::of_unit_modulus(poisson_ratio);
        let quadrature = gauss_gradients(&spacing);
        let matrix = symmetric(24, |row, column| lame.stiffness_entry(&quadrature, row, column));
        Self::Finite(FiniteElement { fields: 3, matrix, factor: young_modulus })
    }
}

impl Differences {
    /// Along each axis the row is k (uᵢ − uᵢ₊₁) + k (uᵢ − uᵢ₋₁) + v h (uᵢ₊₁ − uᵢ₋₁) / 2. This adds one cell's share.
    fn add_row(&self, cells: Point, cell: Point, corner: Corner, stencil: &mut Stencil) {
        let dimension = grid::dimension(cells);
        // An edge is shared by the cells around it, and a node by twice as many.
        let edge_share = 2.0 / (1 << dimension) as f64;
        let k = (self.conductivity)(cell);
        let position = from_fn(|axis| (cell[axis] + corner.offset(axis)) as f64 / cells[axis].max(1) as f64);
        let v = self.velocity.map_or([0.0; 3], |velocity| velocity(position));
        stencil.block(corner, corner)[0][0] += self.reaction * edge_share / 2.0;
        for axis in 0..dimension {
            let neighbour = corner.across(axis);
            let convection = 0.5 * neighbour.sign(axis) * v[axis] / cells[axis] as f64;
            stencil.block(corner, corner)[0][0] += k[axis] * edge_share;
            stencil.block(corner, neighbour)[0][0] += (convection - k[axis]) * edge_share;
        }
    }
}

impl FiniteElement {
    /// Adds the rows of the element matrix for one corner, times the cell's factor.
    fn add_rows(&self, dimension: usize, cell: Point, corner: Corner, stencil: &mut Stencil) {
        let factor = (self.factor)(cell);
        for other in Corner::all(dimension) {
            let block = stencil.block(corner, other);
            for (row_field, sums) in block[..self.fields].iter_mut().enumerate() {
                for (column_field, sum) in sums[..self.fields].iter_mut().enumerate() {
                    let row = corner.number * self.fields + row_field;
                    let column = other.number * self.fields + column_field;
                    *sum += factor * self.matrix[(row, column)];
                }
            }
        }
    }
}

/// The matrix whose lower triangle `entry` gives. It is symmetric to the last bit.
fn symmetric(order: usize, entry: impl Fn(usize, usize) -> f64) -> faer::Mat<f64> {
    faer::Mat::from_fn(order, order, |i, j| entry(i.max(j), i.min(j)))
}

/// K = Qᵀ diag(ε, 1) Q, where Q turns the plane by `angle`.
fn rotated_conductivity(epsilon: f64, angle: f64) -> [[f64; 2]; 2] {
    let sin = angle.sin();
    let cos = angle.cos();
    let xx = epsilon * cos * cos + sin * sin;
    let xy = cos * sin * (1.0 - epsilon);
    let yy = cos * cos + epsilon * sin * sin;
    [[xx, xy], [xy, yy]]
}

/// ∫ ∇φₐ · K ∇φᵦ over a square cell.
fn diffusion_entry(quadrature: &[Gradients], conductivity: &[[f64; 2]; 2], a: usize, b: usize) -> f64 {
    let mut sum = 0.0;
    for gradients in quadrature {
        for (i, row) in conductivity.iter().enumerate() {
            for (j, k_ij) in row.iter().enumerate() {
                sum += gradients[a][i] * k_ij * gradients[b][j];
            }
        }
    }
    sum
}

/// Lamé's parameters.
struct Lame {
    lambda: f64,
    mu: f64,
}

impl Lame {
    /// For a Young's modulus of 1 and Poisson's ratio ν.
    fn of_unit_modulus(nu: f64) -> Self {
        let lambda = nu / ((1.0 + nu) * (1.0 - 2.0 * nu));
        let mu = 1.0 / (2.0 * (1.0 + nu));
        Self { lambda, mu }
    }

    /// ∫ λ ∂ᵢφₐ ∂ⱼφᵦ + μ (∂ⱼφₐ ∂ᵢφᵦ + δᵢⱼ ∇φₐ · ∇φᵦ), which couples displacement i of corner a to j of corner b.
    fn stiffness_entry(&self, quadrature: &[Gradients], row: usize, column: usize) -> f64 {
        let i = row % 3;
        let j = column % 3;
        let mut sum = 0.0;
        for gradients in quadrature {
            let grad_a = gradients[row / 3];
            let grad_b = gradients[column / 3];
            let dot = if i == j { (0..3).map(|k| grad_a[k] * grad_b[k]).sum() } else { 0.0 };
            sum += self.lambda * grad_a[i] * grad_b[j] + self.mu * (grad_a[j] * grad_b[i] + dot);
        }
        sum
    }
}

/// The gradients on the two triangles of the unit square, each of which is one quadrature point of weight ½.
fn triangle_gradients() -> Vec<Gradients> {
    let w = 0.5f64.sqrt();
    let lower = vec![[-w, 0.0, 0.0], [w, -w, 0.0], [0.0; 3], [0.0, w, 0.0]];
    let upper = vec![[0.0, -w, 0.0], [0.0; 3], [-w, w, 0.0], [w, 0.0, 0.0]];
    vec![lower, upper]
}

/// The gradients of the multilinear shape functions at each Gauss point of a cell with the given sides. The rule has
/// two points along each axis, so one lies near each corner.
fn gauss_gradients(spacing: &[f64]) -> Vec<Gradients> {
    let dimension = spacing.len();
    let volume: f64 = spacing.iter().product();
    let root_weight = (volume / (1 << dimension) as f64).sqrt();
    let mut quadrature = Vec::new();
    for gauss_point in Corner::all(dimension) {
        let mut gradients = Vec::new();
        for corner in Corner::all(dimension) {
            let gradient = shape_gradient(spacing, corner, gauss_point);
            gradients.push(gradient.map(|slope| slope * root_weight));
        }
        quadrature.push(gradients);
    }
    quadrature
}

/// ∇φ for φ = Πₖ (1 + sₖ ξₖ) / 2, where s has the signs of `corner`, at the point ξ = ±1/√3 near `gauss_point`.
fn shape_gradient(spacing: &[f64], corner: Corner, gauss_point: Corner) -> [f64; 3] {
    let mut gradient = [0.0; 3];
    for (axis, h) in spacing.iter().enumerate() {
        let mut other_factors = 1.0;
        for other in (0..spacing.len()).filter(|&other| other != axis) {
            let xi = gauss_point.sign(other) / 3f64.sqrt();
            other_factors *= (1.0 + corner.sign(other) * xi) / 2.0;
        }
        gradient[axis] = corner.sign(axis) / h * other_factors;
    }
    gradient
}
