//! The discrete gradient G: a column for each vertex whose gradient has little energy, and one for each conductor.

use super::Galerkin;
use super::connect::{Connected, Link};
use super::stars::{self, SOFT_ENERGY};
use super::surroundings::Surroundings;
use crate::decompose::System;
use crate::error::{Result, refuse};
use crate::kernels::{Field, Scalar, ZERO};
use crate::petsc::{DistCsr, Halo, Layout, Mat};

/// The edges of a star are at most so many steps apart.
const STAR_WIDTH: usize = 4;

/// `None` unless most edges that lie in a star lie in two. Collective.
pub fn from_matrix(matrix: &DistCsr) -> Result<Option<DistCsr>> {
    let layout = &matrix.columns.layout;
    let rows = Surroundings::with_layers(matrix, STAR_WIDTH)?;
    let found = layout.comm.together(|| Ok(stars::find_all(&rows)))?;
    // A star belongs to the rank of its first edge.
    let is_own = |star: &&[(usize, f64)]| star.iter().all(|&(i, _)| rows.global(i) >= layout.own().start);
    let own: Vec<&[(usize, f64)]> = found.iter().filter(is_own).collect();
    let vertices = Layout::new(layout.comm, own.len())?;
    let mut entries = Vec::with_capacity(found.items().len());
    for (vertex, star) in vertices.own().zip(own) {
        entries.extend(star.iter().map(|&(i, value)| (rows.global(i), vertex, Scalar::from_real(value))));
    }
    let mut gradient = DistCsr::from_entries(layout, &vertices, entries.iter().copied())?;
    let with_ends = |ends: usize| gradient.local.pattern.iter().filter(|row| row.len() == ends).count();
    let [open, closed] = layout.comm.sum([with_ends(1), with_ends(2)])?;
    if closed <= open {
        return Ok(None);
    }
    orient(&mut gradient)?;
    Ok(Some(gradient))
}

/// Scales the columns so that a constant potential has no gradient. Collective.
fn orient(gradient: &mut DistCsr) -> Result<()> {
    let mut links = Vec::with_capacity(gradient.local.rows());
    for (i, ends) in gradient.local.pattern.iter().enumerate() {
        if let [from, to] = *ends {
            let values = &gradient.local.values[gradient.local.pattern.span(i)];
            let ratio = -values[0].real_part() / values[1].real_part();
            links.push(Link { from: from as usize, to: to as usize, ratio });
        }
    }
    let factors = Connected::new(&gradient.columns, &links)?.values;
    let factors = gradient.columns.extended(&factors[..gradient.columns.owned()], 1)?;
    gradient.local.update(|_, vertex, value| value.times(factors[vertex]));
    Ok(())
}

/// The application's G on the inner rows, without the vertices on a wall or in a conductor. Collective.
pub fn from_application(system: &System, given: &Mat) -> Result<Option<DistCsr>> {
    let comm = system.layout().comm;
    let rows = system.clusters.of_row.len();
    if comm.any(given.local_size()?.0 != rows)? || given.comm()?.size != comm.size {
        refuse!("the discrete gradient must have the rows of the matrix, divided among the ranks in the same way.");
    }
    let gradient = given.read(comm)?;
    if !comm.all(gradient.local.values.iter().all(|value| value.modulus().is_finite()))? {
        refuse!("the discrete gradient has an entry that is not finite.");
    }
    let gradient = system.transform.basis(gradient)?;
    let Galerkin { terms, mut sizes } = Galerkin::new(&system.matrix, &gradient)?;
    let mut energies: Vec<f64> = terms.local.diagonal().iter().map(|energy| energy.real_part()).collect();
    terms.columns.share_sum(&mut energies, 1)?;
    terms.columns.share_sum(&mut sizes, 1)?;
    // A star has about ten times the size of its seed.
    let kept = (0..gradient.columns.owned()).filter(|&v| energies[v].abs() < SOFT_ENERGY / 10.0 * sizes[v]);
    let (vertices, numbers) = gradient.columns.number_marked(kept)?;
    if vertices.total() == 0 {
        return Ok(None);
    }
    let first = system.layout().own().start;
    let entries = gradient.local.entries().filter(|&(_, _, value)| value != ZERO);
    let entries = entries.filter_map(|(i, v, value)| Some((first + i, numbers[v]?, value)));
    DistCsr::from_entries(system.layout(), &vertices, entries).map(Some)
}

/// Adds the gradient of a potential that is one on a conductor or a wall, for each but the largest.
///
/// It lives on the edges with one end in a star, and those that touch one another end on the same body. Collective.
pub fn with_conductors(matrix: &DistCsr, gradient: DistCsr) -> Result<DistCsr> {
    let halo = &matrix.columns;
    let ends: Vec<usize> = gradient.local.pattern.iter().map(<[u32]>::len).collect();
    let ends = halo.extended(&ends, 1)?;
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
    let mut pattern = crate::kernels::Lists::default();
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
