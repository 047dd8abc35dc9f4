//! Neumann-Dirichlet: z = Σ Rᵢᵀ Sᵢ⁻¹ Rᵢ r over the black subdomains of a two-colouring (Giraud and Tuminaro 2006,
//! eq. 19). This file finds the colouring; the blocks are Neumann-Neumann's.

use crate::decompose::Subdomain;
use crate::error::{Result, refuse};
use crate::indices::SubdomainId;
use crate::interface::Interface;
use crate::kernels::lists::sorted_set;
use crate::petsc::Halo;

/// What a subdomain has learnt of the graph of faces: the lowest subdomain that it can reach, and whether a path to
/// that has an even length. Both are packed in one word, as twice the former plus the parity, to travel in a halo.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
struct Label(usize);

impl Label {
    /// The label of a subdomain that has reached only itself.
    fn start(subdomain: usize) -> Self {
        Self(2 * subdomain)
    }

    fn lowest_reached(self) -> usize {
        self.0 / 2
    }

    fn is_black(self) -> bool {
        self.0.is_multiple_of(2)
    }

    /// The label for a path that is one step longer.
    fn across_face(self) -> Self {
        Self(self.0 ^ 1)
    }
}

/// Which of this rank's subdomains are black, when no two of a colour share a face. Collective.
pub fn black(interface: &Interface, subdomains: &[Subdomain]) -> Result<Vec<bool>> {
    let ids = &interface.subdomain_ids;
    let all_sharers = subdomains.iter().flat_map(|subdomain| subdomain.sharers.items());
    let halo = Halo::new(ids, all_sharers.copied())?;
    let mut neighbours = Vec::new();
    for (id, subdomain) in ids.own_indices().zip(subdomains) {
        neighbours.push(neighbours_across_faces(id, subdomain));
    }
    let labels = propagate_labels(&halo, &neighbours)?;
    let is_black: Vec<bool> = labels.iter().map(|label| label.is_black()).collect();

    // Neighbours must differ in colour, and every unknown of Γ must lie in a black subdomain.
    let mut is_valid = true;
    for (i, subdomain) in subdomains.iter().enumerate() {
        is_valid &= neighbours[i].iter().all(|&other| is_black[halo.numbering.local(other)] != is_black[i]);
        for sharers in subdomain.sharers.iter() {
            is_valid &= sharers.iter().any(|&id| is_black[halo.numbering.local(id)]);
        }
    }
    if ids.comm.any(!is_valid)? {
        refuse!(
            "local neumann_dirichlet needs a two-colouring of the subdomains, as strips or a checkerboard have, \
             and these have none. Use -pc_ddschur_local neumann."
        );
    }
    Ok(is_black[..halo.owned()].to_vec())
}

/// The subdomains with which subdomain `id` shares a face.
fn neighbours_across_faces(id: SubdomainId, subdomain: &Subdomain) -> Vec<SubdomainId> {
    let on_faces = subdomain.sharers.iter().filter(|sharers| sharers.len() == 2);
    sorted_set(on_faces.flatten().copied().filter(|&other| other != id))
}

/// The label of each local subdomain of the halo, once each has reached the lowest one that it can. Collective.
fn propagate_labels(halo: &Halo, neighbours: &[Vec<SubdomainId>]) -> Result<Vec<Label>> {
    let mut labels: Vec<Label> = (0..halo.len()).map(|i| Label::start(halo.numbering.global(i))).collect();
    loop {
        let mut has_changed = false;
        for (i, others) in neighbours.iter().enumerate() {
            for &other in others {
                let offered = labels[halo.numbering.local(other)].across_face();
                if offered.lowest_reached() < labels[i].lowest_reached() {
                    labels[i] = offered;
                    has_changed = true;
                }
            }
        }
        halo.spread(&mut labels, 1)?;
        if !halo.comm().any(has_changed)? {
            return Ok(labels);
        }
    }
}
