//! The coarse space of BPS: for each vertex, its hat function over the edges and faces that it borders, times each
//! of the modes (Carvalho, Giraud and Meurant 2001, section 2.3).

use super::harmonic;
use crate::decompose::Subdomain;
use crate::error::Result;
use crate::interface::Substructure;
use crate::interface::topology::Classes;
use crate::kernels::{Field, ONE, ZERO};
use crate::petsc::{DistCsr, Layout};
use crate::settings::Interpolation;
use faer::Mat;

/// Collective.
pub fn basis(substructure: &Substructure, subdomains: &[Subdomain], interpolation: Interpolation) -> Result<DistCsr> {
    let (interface, boundaries, comm) = (&substructure.interface, substructure.boundaries(), substructure.context.comm);
    let (classes, leaks): (Vec<Classes>, _) =
        (subdomains.iter().map(Classes::new).collect(), harmonic::leaks(substructure, subdomains)?);
    let vertices = |i: usize| (0..classes[i].all.len()).filter(|&c| classes[i].all[c].is_vertex()).collect::<Vec<_>>();
    // A vertex is numbered by its first unknown.
    let first = |i: usize, c: usize| boundaries.at[i][classes[i].all[c].members[0] as usize] as usize;
    let marked = (0..subdomains.len()).flat_map(|i| vertices(i).into_iter().map(move |c| first(i, c)));
    let (layout, numbers) = boundaries.halo.number_marked::<usize>(marked)?;
    let [modes] = comm.max_reals([interface.modes.first().map_or(0, Mat::ncols) as f64])?.map(|count| count as usize);

    let mut entries = Vec::new();
    comm.together(|| {
        for (i, subdomain) in subdomains.iter().enumerate() {
            let (classes, own) = (&classes[i], vertices(i));
            let ones =
                Mat::from_fn(
                    classes.class_of.len(),
                    own.len(),
                    |u, k| if classes.class_of[u] == own[k] { ONE } else { ZERO },
                );
            let place = (subdomain, classes, &leaks[boundaries.at.span(i)]);
            let hats =
                harmonic::extend(place, interface.block_size, interpolation, |c| classes.all[c].is_vertex(), ones)?;
            for (u, row) in boundaries.globals(i).enumerate() {
                let (c, weight) = (classes.class_of[u], substructure.weights[boundaries.at.span(i)][u]);
                for (k, &vertex) in own
                    .iter()
                    .enumerate()
                    .filter(|&(_, &vertex)| vertex == c || classes.all[c].border.contains(&vertex))
                {
                    let column = modes * numbers[first(i, vertex)].expect("marked above");
                    let values = (0..modes)
                        .map(|m| (row.0, column + m, (hats[(u, k)] * interface.modes[i][(u, m)]).times(weight)));
                    entries.extend(values.filter(|entry| entry.2 != ZERO));
                }
            }
        }
        Ok(())
    })?;
    DistCsr::from_entries(interface.layout(), &Layout::new(comm, modes * layout.own().len())?, entries.into_iter())
}
