//! The discrete gradient G, found from the matrix or given by the application.

use super::connect::{Connected, Link};
use super::stars;
use super::surroundings::Surroundings;
use crate::decompose::System;
use crate::error::{Result, refuse};
use crate::kernels::{Field, Scalar, ZERO};
use crate::petsc::{DistCsr, Layout, Mat};

/// The edges of a star are at most so many steps apart.
const STAR_WIDTH: usize = 4;

pub struct Found {
    pub gradient: DistCsr,
    /// For each own edge, the exact stars that it lies in.
    pub exact_ends: Vec<usize>,
}

/// `None` unless most edges that lie in a star lie in two. Collective.
pub fn from_matrix(matrix: &DistCsr) -> Result<Option<Found>> {
    let layout = &matrix.columns.layout;
    let rows = Surroundings::with_layers(matrix, STAR_WIDTH)?;
    let found = layout.comm.together(|| Ok(stars::find_all(&rows)))?;
    // A star belongs to the rank of its first edge.
    let is_own = |star: &&[(usize, f64)]| star.iter().all(|&(i, _)| rows.global(i) >= layout.own().start);
    let own: Vec<&[(usize, f64)]> = found.all.iter().filter(is_own).collect();
    let own_exact = found.all.iter().take(found.exact).filter(is_own).count();
    let vertices = Layout::new(layout.comm, own.len())?;
    let mut entries = Vec::with_capacity(found.all.items().len());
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
    let is_exact: Vec<usize> = (0..vertices.own().len()).map(|vertex| (vertex < own_exact) as usize).collect();
    let is_exact = gradient.columns.extended(&is_exact, 1)?;
    let exact_ends =
        gradient.local.pattern.iter().map(|ends| ends.iter().map(|&v| is_exact[v as usize]).sum()).collect();
    Ok(Some(Found { gradient, exact_ends }))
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

/// The application's G on the inner rows, without the columns that have no free edge. Collective.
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
    let nonzero = gradient.local.entries().filter(|&(_, _, value)| value != ZERO);
    let (vertices, numbers) = gradient.columns.number_marked(nonzero.clone().map(|(_, vertex, _)| vertex))?;
    if vertices.total() == 0 {
        return Ok(None);
    }
    let first = system.layout().own().start;
    let entries = nonzero.filter_map(|(i, vertex, value)| Some((first + i, numbers[vertex]?, value)));
    DistCsr::from_entries(system.layout(), &vertices, entries).map(Some)
}
