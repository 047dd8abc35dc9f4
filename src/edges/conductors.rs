//! Conductors and walls, in which no star is found. The edges that end on them are *open*: they lie in one star only.
//!
//! A conductor's potential floats, and its gradient has as little energy as any other.

use super::connect::{Connected, Link};
use super::gradient::Found;
use crate::error::Result;
use crate::kernels::{Csr, Lists, ONE, ZERO};
use crate::petsc::{DistCsr, Halo, Layout};

/// There are conductors if so many edges with no star lie near each open one. Walls have a few, in their corners.
const STARLESS_SHARE: f64 = 0.05;
/// With this share of all unknowns they are no surface, but the higher orders of a hierarchical basis.
const MOST_STARLESS: f64 = 0.3;
/// The skin reaches so many edges into a conductor, or into a gap that is too narrow to have vertices.
const SKIN_LAYERS: usize = 5;

/// For each local column of the matrix, the stars that it lies in. Collective.
fn ends_of(matrix: &DistCsr, gradient: &DistCsr) -> Result<Vec<usize>> {
    let ends: Vec<usize> = gradient.local.pattern.iter().map(<[u32]>::len).collect();
    matrix.columns.extended(&ends, 1)
}

/// For each own edge, one if it is open, or has no star and is near one that is open. Collective.
fn near_open_edges(matrix: &DistCsr, ends: &[usize]) -> Result<Vec<usize>> {
    let rows = matrix.local.rows();
    let mut marks: Vec<usize> = ends.iter().map(|&ends| (ends == 1) as usize).collect();
    for _ in 0..SKIN_LAYERS {
        let is_reached = |i: &usize| matrix.local.row(*i).any(|(j, value)| marks[j] == 1 && value != ZERO);
        let reached: Vec<usize> = (0..rows).filter(|&i| ends[i] == 0).filter(is_reached).collect();
        reached.into_iter().for_each(|i| marks[i] = 1);
        matrix.columns.spread(&mut marks, 1)?;
    }
    marks.truncate(rows);
    Ok(marks)
}

/// A unit vector for each open edge, and for each edge with no star near one; `None` if there are no conductors.
///
/// Two bodies with one element between them get one potential, since their open edges touch. The gradient between them
/// lies within this skin, which is a surface and so is cheap to factor. Collective.
pub fn skin(matrix: &DistCsr, found: &Found) -> Result<Option<DistCsr>> {
    let comm = matrix.columns.comm();
    let rows = matrix.local.rows();
    let ends = ends_of(matrix, &found.gradient)?;
    let open = ends[..rows].iter().filter(|&&ends| ends == 1).count();
    let [open, near] = comm.sum([open, near_open_edges(matrix, &ends)?.iter().sum()])?;
    let starless = (near - open) as f64;
    if starless <= STARLESS_SHARE * open as f64 || starless > MOST_STARLESS * matrix.columns.layout.total() as f64 {
        return Ok(None);
    }
    // A conductor with soft stars at some of its vertices must lie in the skin as a whole.
    let marks = near_open_edges(matrix, &matrix.columns.extended(&found.exact_ends, 1)?)?;
    let count = marks.iter().sum();
    let mut local = Csr::new(count);
    for &mark in &marks {
        local.push_row((mark == 1).then_some((local.values.len(), ONE)));
    }
    Ok(Some(DistCsr { local, columns: Halo::empty(&Layout::new(comm, count)?) }))
}

/// Adds the gradient of a potential that is one on a conductor or a wall, for each but the largest.
///
/// It lives on the open edges, and those that touch one another end on the same body. Collective.
pub fn with_bodies(matrix: &DistCsr, gradient: DistCsr) -> Result<DistCsr> {
    let halo = &matrix.columns;
    let ends = ends_of(matrix, &gradient)?;
    let open: Vec<usize> = (0..halo.owned()).filter(|&i| ends[i] == 1).collect();
    let mut links = Vec::new();
    for &from in &open {
        let neighbours = matrix.local.row(from).filter(|&(j, value)| ends[j] == 1 && value != ZERO);
        links.extend(neighbours.map(|(to, _)| Link { from, to, ratio: 1.0 }));
    }
    let labels = Connected::new(halo, &links)?.labels;

    let bodies = Halo::new(&halo.layout, open.iter().map(|&i| labels[i]))?;
    let mut sizes = vec![0.0; bodies.len()];
    for &i in &open {
        sizes[bodies.numbering.local(labels[i])] += 1.0;
    }
    bodies.share_sum(&mut sizes, 1)?;
    let [largest] = halo.comm().max_reals([sizes.iter().copied().fold(0.0, f64::max)])?;
    let floating: Vec<usize> = (0..bodies.owned()).filter(|&b| sizes[b] > 0.0 && sizes[b] < largest).collect();

    // On each rank the bodies follow the vertices.
    let vertices = gradient.columns.owned();
    let potentials = Layout::new(halo.comm(), vertices + floating.len())?;
    let of_vertex: Vec<usize> = potentials.own().take(vertices).collect();
    let of_vertex = gradient.columns.extended(&of_vertex, 1)?;
    let mut of_body = vec![usize::MAX; bodies.owned()];
    for (&body, number) in floating.iter().zip(potentials.own().skip(vertices)) {
        of_body[body] = number;
    }
    let of_body = bodies.extended(&of_body, 1)?;
    let mut pattern = Lists::default();
    let mut values = Vec::with_capacity(2 * halo.owned());
    for i in 0..halo.owned() {
        for (vertex, value) in gradient.local.row(i) {
            pattern.add(of_vertex[vertex]);
            values.push(value);
            let body = if ends[i] == 1 { of_body[bodies.numbering.local(labels[i])] } else { usize::MAX };
            if body != usize::MAX {
                pattern.add(body);
                values.push(-value);
            }
        }
        pattern.close();
    }
    DistCsr::from_global(&potentials, &pattern, values)
}
