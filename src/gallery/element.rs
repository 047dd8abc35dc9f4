//! The matrix of one cell. Bit d of a corner's number says whether it lies at the far end of axis d.

use super::Point;

/// A function of the cell.
pub type Coefficient<T> = Box<dyn Fn(Point) -> T>;

pub enum Element {
    /// −div(K grad u) + v · grad u + c u with a diagonal K, by centred differences on 5 or 7 points, times h².
    Star { conductivity: Coefficient<[f64; 3]>, velocity: Option<fn([f64; 3]) -> [f64; 3]>, reaction: f64 },
    /// One matrix of `fields` unknowns to a corner, scaled in each cell.
    Scaled { fields: usize, matrix: faer::Mat<f64>, factor: Coefficient<f64> },
}

/// At each Gauss point of a cell, the gradient of each corner's multilinear shape function times the root of the
/// point's weight.
fn gauss_gradients(spacing: &[f64]) -> Vec<Vec<[f64; 3]>> {
    let (corners, sign) = (1 << spacing.len(), |corner: usize, axis: usize| ((corner >> axis) & 1) as f64 * 2.0 - 1.0);
    let root_weight = (spacing.iter().product::<f64>() / corners as f64).sqrt();
    let gradient = |point: usize, corner: usize| {
        let hat = |axis: usize| (1.0 + sign(corner, axis) * sign(point, axis) / 3f64.sqrt()) / 2.0;
        let slope = |axis: usize, h: f64| {
            sign(corner, axis) / h * (0..spacing.len()).filter(|&other| other != axis).map(hat).product::<f64>()
        };
        std::array::from_fn(|axis| spacing.get(axis).map_or(0.0, |&h| slope(axis, h) * root_weight))
    };
    (0..corners).map(|point| (0..corners).map(|corner| gradient(point, corner)).collect()).collect()
}

impl Element {
    /// −div(K grad u) + c u in the plane, with K of eigenvalues ε and 1 turned by `angle`, on a bilinear square or
    /// on two linear triangles.
    pub fn rotated(epsilon: f64, angle: f64, reaction: f64, on_triangles: bool) -> Self {
        let (s, c, w) = (angle.sin(), angle.cos(), 0.5f64.sqrt());
        let k =
            [[epsilon * c * c + s * s, c * s * (1.0 - epsilon)], [c * s * (1.0 - epsilon), c * c + epsilon * s * s]];
        let lower = vec![[-w, 0.0, 0.0], [w, -w, 0.0], [0.0; 3], [0.0, w, 0.0]];
        let upper = vec![[0.0, -w, 0.0], [0.0; 3], [-w, w, 0.0], [w, 0.0, 0.0]];
        let points = if on_triangles { vec![lower, upper] } else { gauss_gradients(&[1.0, 1.0]) };
        let energy = |a: usize, b: usize| {
            points.iter().flat_map(|g| (0..4).map(move |n| g[a][n / 2] * k[n / 2][n % 2] * g[b][n % 2])).sum::<f64>()
        };
        let matrix =
            faer::Mat::from_fn(4, 4, |a, b| energy(a.max(b), a.min(b)) + if a == b { reaction / 4.0 } else { 0.0 });
        Self::Scaled { fields: 1, matrix, factor: Box::new(|_| 1.0) }
    }

    /// Linear elasticity on a trilinear brick.
    pub fn brick(spacing: [f64; 3], poisson_ratio: f64, young: Coefficient<f64>) -> Self {
        let (nu, points) = (poisson_ratio, gauss_gradients(&spacing));
        let (lambda, mu) = (nu / ((1.0 + nu) * (1.0 - 2.0 * nu)), 1.0 / (2.0 * (1.0 + nu)));
        let entry = |row: usize, column: usize| {
            let (a, i, b, j) = (row / 3, row % 3, column / 3, column % 3);
            let at = |g: &Vec<[f64; 3]>| {
                let along = if i == j { (0..3).map(|k| g[a][k] * g[b][k]).sum() } else { 0.0 };
                lambda * g[a][i] * g[b][j] + mu * (g[a][j] * g[b][i] + along)
            };
            points.iter().map(at).sum()
        };
        Self::Scaled { fields: 3, matrix: faer::Mat::from_fn(24, 24, |i, j| entry(i.max(j), i.min(j))), factor: young }
    }

    pub fn fields(&self) -> usize {
        match self {
            Self::Star { .. } => 1,
            Self::Scaled { fields, .. } => *fields,
        }
    }

    /// Passes `add(corner, row's field, column's field, value)` the rows of corner `a` of a cell.
    pub fn row(&self, cells: Point, cell: Point, a: usize, mut add: impl FnMut(usize, usize, usize, f64)) {
        let dimension = if cells[2] == 0 { 2 } else { 3 };
        match self {
            Self::Scaled { fields, matrix, factor } => {
                let factor = factor(cell);
                for (column, f) in (0..matrix.ncols()).flat_map(|column| (0..*fields).map(move |f| (column, f))) {
                    add(column / fields, f, column % fields, factor * matrix[(a * fields + f, column)]);
                }
            }
            Self::Star { conductivity, velocity, reaction } => {
                // An edge is shared by the cells around it, and a node by twice as many.
                let (k, share) = (conductivity(cell), 2.0 / (1 << dimension) as f64);
                let position =
                    std::array::from_fn(|axis| (cell[axis] + ((a >> axis) & 1)) as f64 / cells[axis].max(1) as f64);
                let v = velocity.map_or([0.0; 3], |velocity| velocity(position));
                add(a, 0, 0, reaction * share / 2.0);
                for axis in 0..dimension {
                    let towards = if (a >> axis) & 1 == 0 { 0.5 } else { -0.5 };
                    add(a, 0, 0, k[axis] * share);
                    add(a ^ (1 << axis), 0, 0, (towards * v[axis] / cells[axis] as f64 - k[axis]) * share);
                }
            }
        }
    }
}
