//! The discrete gradient G, found from the matrix or given by the application.

use super::connect::{Link, consistent_values};
use super::pursuit::{ENERGY_FLOOR_OF_GAINS, NULL_ENERGY, StarEntry};
use super::stars;
use super::surroundings::Surroundings;
use crate::decompose::System;
use crate::error::{Result, refuse};
use crate::kernels::room;
use crate::kernels::{Field, Scalar, ZERO};
use crate::petsc::{DistCsr, Layout, Mat, Subset};

/// The edges of a star are at most so many steps apart.
const STAR_WIDTH: usize = 4;
/// A star with this many times a neighbour's energy touches a conductor, however little energy that is.
const JUMP: f64 = 100.0;

/// A gradient that was found from the matrix.
pub struct Found {
    pub gradient: DistCsr,
    /// For each own edge, the number of exact stars that it lies in.
    pub exact_star_counts: Vec<usize>,
}

/// G, with a column for each star. `None` unless most edges that lie in a star lie in two. Collective.
pub fn from_matrix(matrix: &DistCsr) -> Result<Option<Found>> {
    let layout = &matrix.columns.layout;
    let rows = Surroundings::with_layers(matrix, STAR_WIDTH)?;
    let stars = layout.comm.together(|| Ok(stars::find_all(&rows)))?;
    let all = stars.all.iter().zip(stars.energies);
    let (own_stars, energies): (Vec<&[StarEntry]>, Vec<f64>) =
        all.filter(|(star, _)| is_own(star, &rows, layout)).unzip();

    let vertices = Layout::new(layout.comm, own_stars.len())?;
    let mut entries = room::with_capacity(stars.all.items().len());
    for (vertex, star) in vertices.own().zip(own_stars) {
        for entry in star {
            entries.push((rows.global(entry.edge), vertex, Scalar::from_real(entry.value)));
        }
    }
    let mut gradient = DistCsr::from_entries(layout, &vertices, entries.iter().copied())?;

    let pattern = &gradient.local.pattern;
    let in_one_star = pattern.iter().filter(|ends| ends.len() == 1).count();
    let in_two_stars = pattern.iter().filter(|ends| ends.len() == 2).count();
    let [in_one_star, in_two_stars] = layout.comm.sum([in_one_star, in_two_stars])?;
    if in_two_stars <= in_one_star {
        return Ok(None);
    }
    orient(&mut gradient)?;
    let exact_star_counts = count_exact_stars(&gradient, &energies)?;
    Ok(Some(Found { gradient, exact_star_counts }))
}

/// Whether a star belongs to this rank, which is so if its first edge does. Each star that is found here holds an own
/// edge, so it is enough that none lies on a lower rank.
fn is_own(star: &[StarEntry], rows: &Surroundings, layout: &Layout) -> bool {
    star.iter().all(|entry| rows.global(entry.edge) >= layout.own().start)
}

/// For each own edge, the number of exact stars that it lies in, given the energies of the own stars. Collective.
fn count_exact_stars(gradient: &DistCsr, energies: &[f64]) -> Result<Vec<usize>> {
    let energies = gradient.columns.extended(energies, 1)?;
    let mut softness: Vec<f64> = energies.iter().map(|energy| energy / NULL_ENERGY).collect();
    for ends in gradient.local.pattern.iter() {
        let least = ends.iter().map(|&vertex| energies[vertex as usize]).fold(f64::INFINITY, f64::min);
        for vertex in ends.iter().map(|&vertex| vertex as usize) {
            softness[vertex] = softness[vertex].max(energies[vertex] / (JUMP * least.max(ENERGY_FLOOR_OF_GAINS)));
        }
    }
    gradient.columns.share_max(&mut softness)?;
    let exact_ends = |ends: &[u32]| ends.iter().filter(|&&vertex| softness[vertex as usize] < 1.0).count();
    Ok(gradient.local.pattern.iter().map(exact_ends).collect())
}

/// Scales the columns so that a constant potential has no gradient. Collective.
fn orient(gradient: &mut DistCsr) -> Result<()> {
    let mut links = Vec::with_capacity(gradient.local.rows());
    for (i, ends) in gradient.local.pattern.iter().enumerate() {
        if let [from, to] = *ends {
            // The factors f of the two columns must give g₀ f₀ + g₁ f₁ = 0.
            let values = &gradient.local.values[gradient.local.pattern.span(i)];
            let ratio = -values[0].real_part() / values[1].real_part();
            links.push(Link { from: from as usize, to: to as usize, ratio });
        }
    }
    let factors = consistent_values(&gradient.columns, &links)?;
    // The owner of a column decides its factor.
    let factors = gradient.columns.extended(&factors[..gradient.columns.owned()], 1)?;
    gradient.local.update(|_, vertex, value| value.times(factors[vertex]));
    Ok(())
}

/// The application's G on the inner rows, without the columns that have no free edge. Collective.
pub fn from_application(system: &System, given: &Mat) -> Result<Option<DistCsr>> {
    let comm = system.layout().comm;
    let rows = system.clusters.of_row.len();
    let given_rows = given.local_size()?.rows;
    if comm.any(given_rows != rows)? || given.comm()?.size != comm.size {
        refuse!("the discrete gradient must have the rows of the matrix, divided among the ranks in the same way.");
    }
    let gradient = given.read(comm)?;
    if !comm.all(gradient.local.values.iter().all(|value| value.modulus().is_finite()))? {
        refuse!("the discrete gradient has an entry that is not finite.");
    }
    let gradient = system.transform.basis(gradient)?;
    let nonzero = gradient.local.entries().filter(|&(_, _, value)| value != ZERO);
    let used_vertices = nonzero.clone().map(|(_, vertex, _)| vertex);
    let Subset { layout: vertices, numbers } = gradient.columns.number_marked(used_vertices)?;
    if vertices.total() == 0 {
        return Ok(None);
    }
    let first = system.layout().own().start;
    let entries = nonzero.filter_map(|(i, vertex, value)| Some((first + i, numbers[vertex]?, value)));
    DistCsr::from_entries(system.layout(), &vertices, entries).map(Some)
}
