//! The wire basket: every unknown of the edges and vertices is a coarse unknown, and a face takes the mean of its
//! border, field by field (Giraud and Tuminaro 2006, section 5.2). Towards a Dirichlet boundary the mean falls to zero.

use super::harmonic;
use crate::decompose::Subdomain;
use crate::error::Result;
use crate::interface::Substructure;
use crate::interface::topology::Classes;
use crate::kernels::{Field, ONE, ZERO};
use crate::petsc::DistCsr;
use crate::settings::Interpolation;

/// Collective.
pub fn basis(substructure: &Substructure, subdomains: &[Subdomain]) -> Result<DistCsr> {
    let (interface, boundaries) = (&substructure.interface, substructure.boundaries());
    let is_wire = |i: usize, u: usize| subdomains[i].sharers[u].len() > 2;
    let marked = (0..subdomains.len()).flat_map(|i| {
        (0..boundaries.at[i].len()).filter(move |&u| is_wire(i, u)).map(move |u| boundaries.at[i][u] as usize)
    });
    let ((layout, numbers), leaks) =
        (boundaries.halo.number_marked::<usize>(marked)?, harmonic::leaks(substructure, subdomains)?);

    let mut entries = Vec::new();
    substructure.context.comm.together(|| {
        for (i, (id, subdomain)) in interface.subdomain_ids.own_indices().zip(subdomains).enumerate() {
            let (classes, rows) = (Classes::new(subdomain), boundaries.globals(i).collect::<Vec<_>>());
            let column = |u: usize| numbers[boundaries.at[i][u] as usize].expect("marked above");
            let field = |u: usize| subdomain.boundary()[u].0 % interface.block_size;
            let ones = faer::Mat::from_fn(rows.len(), 1, |u, _| if is_wire(i, u) { ONE } else { ZERO });
            let place = (subdomain, &classes, &leaks[boundaries.at.span(i)]);
            let fading = harmonic::extend(
                place,
                interface.block_size,
                Interpolation::Operator,
                |c| classes.all[c].sharers.len() > 2,
                ones,
            )?;
            for class in classes.all.iter().filter(|class| class.is_led_by(id)) {
                for u in class.members.iter().map(|&u| u as usize) {
                    let sources: Vec<usize> = match is_wire(i, u) {
                        true => vec![u],
                        false => classes
                            .border_members(class)
                            .map(|v| v as usize)
                            .filter(|&v| field(v) == field(u))
                            .collect(),
                    };
                    entries.extend(
                        sources
                            .iter()
                            .map(|&v| (rows[u].0, column(v), fading[(u, 0)].times(1.0 / sources.len() as f64))),
                    );
                }
            }
        }
        Ok(())
    })?;
    DistCsr::from_entries(interface.layout(), &layout, entries.into_iter())
}
