//! Conductors and walls, in which no star is found. The edges that end on them are *open*: they lie in one star only.
//!
//! A conductor's potential floats, and its gradient has as little energy as any other.

use super::gradient::Found;
use crate::decompose::connected::Forest;
use crate::error::Result;
use crate::kernels::{Csr, Lists, ONE, ZERO};
use crate::petsc::{DistCsr, Halo, Layout};

/// There are conductors if so many edges with no star lie near each open one. Walls have a few, in their corners.
const STARLESS_SHARE: f64 = 0.05;
/// With this share of all unknowns they are no surface, but the higher orders of a hierarchical basis.
const MOST_STARLESS: f64 = 0.3;
/// The skin reaches so many edges into a conductor, or into a gap that is too narrow to have vertices.
const SKIN_LAYERS: usize = 5;
/// The number of a body that gets no potential.
const NO_POTENTIAL: usize = usize::MAX;

/// For each local column of the matrix, the number of stars that it lies in. Collective.
fn star_counts(matrix: &DistCsr, gradient: &DistCsr) -> Result<Vec<usize>> {
    let own: Vec<usize> = gradient.local.pattern.iter().map(|vertices| vertices.len()).collect();
    matrix.columns.extended(&own, 1)
}

/// The own edges that are open, or have no star and are near one that is open. Collective.
fn near_open_edges(matrix: &DistCsr, star_counts: &[usize]) -> Result<Vec<usize>> {
    let rows = matrix.local.rows();
    // The mark of an edge is 1 once it has been reached. A halo carries no booleans.
    let mut marks: Vec<usize> = star_counts.iter().map(|&count| (count == 1) as usize).collect();
    for _ in 0..SKIN_LAYERS {
        let mut layer = Vec::new();
        for i in (0..rows).filter(|&i| star_counts[i] == 0) {
            if matrix.local.row(i).any(|(j, value)| marks[j] == 1 && value != ZERO) {
                layer.push(i);
            }
        }
        for i in layer {
            marks[i] = 1;
        }
        matrix.columns.spread(&mut marks, 1)?;
    }
    Ok((0..rows).filter(|&i| marks[i] == 1).collect())
}

/// A unit vector for each open edge, and for each edge with no star near one; `None` if there are no conductors.
///
/// Two bodies with one element between them get one potential, since their open edges touch. The gradient between them
/// lies within this skin, which is a surface and so is cheap to factor. Collective.
pub fn skin(matrix: &DistCsr, found: &Found) -> Result<Option<DistCsr>> {
    let comm = matrix.columns.comm();
    let rows = matrix.local.rows();
    let counts = star_counts(matrix, &found.gradient)?;
    let open = counts[..rows].iter().filter(|&&count| count == 1).count();
    let near = near_open_edges(matrix, &counts)?.len();
    let [open, near] = comm.sum([open, near])?;
    let starless = (near - open) as f64;
    if starless <= STARLESS_SHARE * open as f64 || starless > MOST_STARLESS * matrix.columns.layout.total() as f64 {
        return Ok(None);
    }

    // A conductor with soft stars at some of its vertices must lie in the skin as a whole.
    let exact_counts = matrix.columns.extended(&found.exact_star_counts, 1)?;
    let skin_edges = near_open_edges(matrix, &exact_counts)?;
    let unit_entries = skin_edges.iter().enumerate().map(|(column, &edge)| (edge, column, ONE));
    let local = Csr::from_entries(rows, skin_edges.len(), unit_entries);
    let columns = Layout::new(comm, skin_edges.len())?;
    Ok(Some(DistCsr { local, columns: Halo::empty(&columns) }))
}

/// Adds the gradient of a potential that is one on a conductor or a wall, for each but the largest.
///
/// It lives on the open edges, and those that touch one another end on the same body. Collective.
pub fn with_bodies(matrix: &DistCsr, gradient: DistCsr) -> Result<DistCsr> {
    let halo = &matrix.columns;
    let counts = star_counts(matrix, &gradient)?;
    let bodies = Bodies::new(matrix, &counts)?;

    // On each rank the potentials of the bodies follow those of the vertices.
    let vertices = gradient.columns.owned();
    let potentials = Layout::new(halo.comm(), vertices + bodies.floating.len())?;
    let of_own_vertices: Vec<usize> = potentials.own().take(vertices).collect();
    let potential_of_vertex = gradient.columns.extended(&of_own_vertices, 1)?;
    let potential_of_body = bodies.numbers_from(potentials.own().start + vertices)?;

    let mut pattern = Lists::default();
    let mut values = Vec::with_capacity(2 * halo.owned());
    for (i, &count) in counts[..halo.owned()].iter().enumerate() {
        let other_end = if count == 1 { potential_of_body[bodies.of_edge(i)] } else { NO_POTENTIAL };
        for (vertex, value) in gradient.local.row(i) {
            pattern.add(potential_of_vertex[vertex]);
            values.push(value);
            if other_end != NO_POTENTIAL {
                pattern.add(other_end);
                values.push(-value);
            }
        }
        pattern.close();
    }
    DistCsr::from_global(&potentials, &pattern, values)
}

/// The connected sets of open edges. A body is named by its last global edge, and belongs to that edge's rank.
struct Bodies {
    /// For each own edge that is open, the name of its body.
    names: Vec<usize>,
    /// Over the edges, with a ghost for each name that another rank owns.
    halo: Halo,
    /// The own names, as local indices, of the bodies that are smaller than the largest.
    floating: Vec<usize>,
}

impl Bodies {
    /// Collective.
    fn new(matrix: &DistCsr, star_counts: &[usize]) -> Result<Self> {
        let edges = &matrix.columns;
        let open: Vec<usize> = (0..edges.owned()).filter(|&i| star_counts[i] == 1).collect();
        let mut forest = Forest::new(edges.len());
        for &i in &open {
            let mut root = forest.root(i);
            for (j, value) in matrix.local.row(i) {
                if star_counts[j] == 1 && value != ZERO {
                    root = forest.join(root, j);
                }
            }
        }
        let names = forest.into_trees().global_labels(edges)?;

        let halo = Halo::new(&edges.layout, open.iter().map(|&i| names[i]))?;
        // The sizes are reals, since a halo does not sum integers.
        let mut sizes = vec![0.0; halo.len()];
        for &i in &open {
            sizes[halo.numbering.local(names[i])] += 1.0;
        }
        halo.share_sum(&mut sizes, 1)?;
        let largest_here = sizes.iter().copied().fold(0.0, f64::max);
        let [largest] = halo.comm().max_reals([largest_here])?;
        let floating = (0..halo.owned()).filter(|&body| sizes[body] > 0.0 && sizes[body] < largest).collect();
        Ok(Self { names, halo, floating })
    }

    /// The local index of the body that an own open edge ends on.
    fn of_edge(&self, edge: usize) -> usize {
        self.halo.numbering.local(self.names[edge])
    }

    /// The number of each local body's potential, if this rank's are numbered from `first`. Collective.
    fn numbers_from(&self, first: usize) -> Result<Vec<usize>> {
        let mut own = vec![NO_POTENTIAL; self.halo.owned()];
        for (k, &body) in self.floating.iter().enumerate() {
            own[body] = first + k;
        }
        self.halo.extended(&own, 1)
    }
}
