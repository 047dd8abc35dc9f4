//! The wire basket: every unknown of the edges and vertices is a coarse unknown, and a face takes the mean of its
//! border, field by field (Giraud and Tuminaro 2006, section 5.2). Towards a Dirichlet boundary the mean falls to zero.

use super::harmonic::{Diffusion, relative_row_sums};
use crate::decompose::Subdomain;
use crate::error::Result;
use crate::indices::{CoarseUnknown, GlobalIndex, InterfaceUnknown, SubdomainId};
use crate::interface::topology::{Class, Classes};
use crate::interface::{Patches, Substructure};
use crate::kernels::{Field, ONE, Scalar, ZERO};
use crate::petsc::{DistCsr, Subset};
use crate::settings::Interpolation;
use faer::Mat;

/// Z, whose row u takes φᵤ times the mean of some coarse unknowns. Here φ is the extension of one from the wire basket.
/// Collective.
pub fn basis(substructure: &Substructure, subdomains: &[Subdomain]) -> Result<DistCsr> {
    let interface = &substructure.interface;
    let boundaries = substructure.boundaries();
    let Subset { layout, numbers: coarse_unknowns } =
        boundaries.halo.number_marked::<CoarseUnknown>(wire_basket(boundaries, subdomains))?;
    let row_sums = relative_row_sums(substructure, subdomains)?;

    let mut entries = Vec::new();
    substructure.context.comm.together(|| {
        for (i, id) in interface.subdomain_ids.own_indices::<SubdomainId>().enumerate() {
            let classes = Classes::new(&subdomains[i]);
            let rows: Vec<InterfaceUnknown> = boundaries.globals(i).collect();
            let diffusion = Diffusion {
                subdomain: &subdomains[i],
                classes: &classes,
                row_sums: &row_sums[boundaries.at.span(i)],
                block_size: interface.block_size,
                interpolation: Interpolation::Operator,
            };
            let extension = extension_of_one(&diffusion)?;
            for class in classes.all.iter().filter(|class| class.is_led_by(id)) {
                for u in class.members.iter().map(|&u| u as usize) {
                    let averaged = averaged_unknowns(&diffusion, class, u);
                    for &v in &averaged {
                        let column = coarse_unknowns[boundaries.at[i][v] as usize].expect("marked above");
                        let value = extension[(u, 0)].times(1.0 / averaged.len() as f64);
                        entries.push((rows[u].number(), column.number(), value));
                    }
                }
            }
        }
        Ok(())
    })?;
    DistCsr::from_entries(interface.layout(), &layout, entries.into_iter())
}

/// Whether an unknown with these sharers lies in the wire basket. One of a face has two.
fn is_in_wire_basket(sharers: &[SubdomainId]) -> bool {
    sharers.len() > 2
}

/// The local indices of the unknowns in the wire basket, once for each of this rank's subdomains that holds them.
fn wire_basket(boundaries: &Patches, subdomains: &[Subdomain]) -> Vec<usize> {
    let mut unknowns = Vec::new();
    for (boundary, subdomain) in boundaries.at.iter().zip(subdomains) {
        for (&local, sharers) in boundary.iter().zip(subdomain.sharers.iter()) {
            if is_in_wire_basket(sharers) {
                unknowns.push(local as usize);
            }
        }
    }
    unknowns
}

/// φ on Γᵢ, as one column. It is one on the wire basket, and falls on a face towards a Dirichlet boundary.
fn extension_of_one(diffusion: &Diffusion) -> Result<Mat<Scalar>> {
    let sharers = &diffusion.subdomain.sharers;
    let ones = Mat::from_fn(sharers.len(), 1, |u, _| if is_in_wire_basket(&sharers[u]) { ONE } else { ZERO });
    diffusion.extend(|class| is_in_wire_basket(&class.sharers), ones)
}

/// The positions in Γᵢ whose mean the member u of a class takes: itself in the wire basket, and else the unknowns of
/// its field on the border.
fn averaged_unknowns(diffusion: &Diffusion, class: &Class, u: usize) -> Vec<usize> {
    if is_in_wire_basket(&class.sharers) {
        return vec![u];
    }
    let border = diffusion.classes.border_members(class).map(|v| v as usize);
    border.filter(|&v| diffusion.is_same_field(u, v)).collect()
}
