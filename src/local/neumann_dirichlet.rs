//! Neumann-Dirichlet: z = Σ Rᵢᵀ Sᵢ⁻¹ Rᵢ r over the black subdomains of a two-colouring (Giraud and Tuminaro 2006,
//! eq. 19). This file finds the colouring; the blocks are Neumann-Neumann's.

use crate::decompose::Subdomain;
use crate::error::{Result, refuse};
use crate::indices::GlobalIndex;
use crate::interface::Interface;
use crate::kernels::lists::sorted_set;
use crate::petsc::Halo;

/// Which of this rank's subdomains are black, when no two of a colour share a face. Collective.
pub fn black(interface: &Interface, subdomains: &[Subdomain]) -> Result<Vec<bool>> {
    let ids = &interface.subdomain_ids;
    let across_faces = |(id, subdomain): (usize, &Subdomain)| {
        let faces = subdomain.sharers.iter().filter(|sharers| sharers.len() == 2);
        sorted_set(faces.flatten().map(|other| other.number()).filter(|&other| other != id))
    };
    let neighbours: Vec<Vec<usize>> = ids.own().zip(subdomains).map(across_faces).collect();
    let halo = Halo::new(ids, subdomains.iter().flat_map(|subdomain| subdomain.sharers.items()).copied())?;
    // Twice the lowest subdomain reached so far, plus the parity of a path to it.
    let mut labels: Vec<usize> = (0..halo.len()).map(|i| 2 * halo.numbering.global(i)).collect();
    loop {
        let mut changed = false;
        for (i, others) in neighbours.iter().enumerate() {
            for &other in others {
                let offered = labels[halo.numbering.local(other)] ^ 1;
                if offered / 2 < labels[i] / 2 {
                    (labels[i], changed) = (offered, true);
                }
            }
        }
        halo.spread(&mut labels, 1)?;
        if !ids.comm.any(changed)? {
            break;
        }
    }
    let is_black = |id: usize| labels[halo.numbering.local(id)].is_multiple_of(2);
    let clashes =
        ids.own().zip(&neighbours).any(|(id, others)| others.iter().any(|&other| is_black(id) == is_black(other)));
    let has_gap = subdomains
        .iter()
        .flat_map(|subdomain| subdomain.sharers.iter())
        .any(|sharers| !sharers.iter().any(|&id| is_black(id.number())));
    if ids.comm.any(clashes || has_gap)? {
        refuse!(
            "local neumann_dirichlet needs a two-colouring of the subdomains, as strips or a checkerboard have, \
             and these have none. Use -pc_ddschur_local neumann."
        );
    }
    Ok(ids.own().map(is_black).collect())
}
