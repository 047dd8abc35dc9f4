//! Faces, edges and vertices, found from who shares each unknown and from nothing geometric.
//!
//! A class is the unknowns with the same sharers. One class borders another if it has all the other's sharers and
//! more. A face has two sharers, a vertex is bordered by no class, and an edge is any other (Dohrmann and Widlund
//! 2017). What the papers call edges in two dimensions are faces here.

use super::Interface;
use super::schur_block::embedded_entries;
use crate::decompose::Subdomain;
use crate::error::Result;
use crate::indices::SubdomainId;
use crate::kernels::lists::count_common;
use crate::kernels::{Csr, Field, Scalar, ZERO};
use crate::petsc::DistCsr;

/// An unknown with more sharers than any mesh gives belongs to a dense row. It borders nothing.
pub const MOST_SHARERS: usize = 48;

/// A row of A_ΓΓ is dense if it has more than this times the mean number of entries.
const DENSE_ROW: usize = 20;

/// The unknowns of Γᵢ that the same subdomains share.
pub struct Class {
    /// Positions in Γᵢ.
    pub members: Vec<u32>,
    pub sharers: Vec<SubdomainId>,
    /// The classes that border it.
    pub border: Vec<usize>,
}

impl Class {
    pub fn is_face(&self) -> bool {
        self.sharers.len() == 2
    }

    /// A face that nothing borders, as between two strips, is also a vertex.
    pub fn is_vertex(&self) -> bool {
        self.border.is_empty()
    }

    pub fn is_edge(&self) -> bool {
        !self.is_face() && !self.is_vertex()
    }

    /// Whether it falls to this subdomain to build what belongs to the class.
    pub fn is_led_by(&self, id: SubdomainId) -> bool {
        self.sharers[0] == id
    }

    /// Whether it has all the other's sharers and more. Nothing borders a class that one subdomain holds alone.
    fn borders(&self, other: &Class) -> bool {
        let own_count = self.sharers.len();
        let other_count = other.sharers.len();
        if other_count <= 1 || own_count <= other_count || own_count > MOST_SHARERS {
            return false;
        }
        count_common(&other.sharers, &self.sharers) == other_count
    }
}

/// The classes of one Γᵢ. Every sharer finds the same members and border for a class.
pub struct Classes {
    pub all: Vec<Class>,
    /// For each position in Γᵢ, its class.
    pub class_of: Vec<usize>,
}

impl Classes {
    pub fn new(subdomain: &Subdomain) -> Self {
        let sharers = &subdomain.sharers;
        let mut positions: Vec<u32> = (0..sharers.len() as u32).collect();
        positions.sort_by_key(|&k| &sharers[k as usize]);

        let mut all: Vec<Class> = Vec::new();
        let mut class_of = vec![0; positions.len()];
        for members in positions.chunk_by(|&k, &l| sharers[k as usize] == sharers[l as usize]) {
            for &k in members {
                class_of[k as usize] = all.len();
            }
            let first = members[0] as usize;
            all.push(Class { members: members.to_vec(), sharers: sharers[first].to_vec(), border: Vec::new() });
        }
        for c in 0..all.len() {
            all[c].border = (0..all.len()).filter(|&other| all[other].borders(&all[c])).collect();
        }
        Self { all, class_of }
    }

    /// Whether a class lies on the border of any face.
    pub fn borders_a_face(&self, class: usize) -> bool {
        self.all.iter().any(|face| face.is_face() && face.border.contains(&class))
    }

    /// The positions of the classes that border one.
    pub fn border_members<'a>(&'a self, class: &'a Class) -> impl Iterator<Item = u32> + 'a {
        class.border.iter().flat_map(|&c| self.all[c].members.iter().copied())
    }
}

/// How strongly the unknowns of Γᵢ are joined: |a_uv| directly, plus |a_uk a_kv / a_kk| through each interior k.
/// Without the second term a separator that runs diagonally through a grid would have no edges at all.
pub fn strengths(subdomain: &Subdomain) -> Csr {
    let interior = 0..subdomain.interior;
    let boundary = subdomain.interior..subdomain.rows.len();
    let diagonal = subdomain.matrix.diagonal();

    // |A|, without its diagonal D.
    let mut moduli = subdomain.matrix.filtered(|i, j, value| i != j && value != ZERO);
    moduli.update(|_, _, value| Scalar::from_real(value.modulus()));

    // E = [|D⁻¹ A_IΓ|; I], with no entry above one.
    let mut extension = moduli.block(interior, boundary.clone());
    extension.update(|k, _, value| {
        let divisor = diagonal[k].modulus().max(value.modulus());
        value.times(1.0 / divisor)
    });
    for k in 0..boundary.len() {
        extension.push_row([(k, Scalar::UNIT)]);
    }

    // [|A_ΓI| |A_ΓΓ|] E, without its diagonal.
    let boundary_rows = moduli.block(boundary, 0..subdomain.rows.len());
    boundary_rows.product(&extension).filtered(|u, v, _| u != v)
}

/// The pattern of A_ΓΓ on Γᵢ.
fn couplings(subdomain: &Subdomain) -> Csr {
    let boundary = subdomain.interior..subdomain.rows.len();
    subdomain.matrix.block(boundary.clone(), boundary)
}

/// The graph of A_ΓΓ, in which a dense row leads nowhere. Collective.
pub fn coupling_graph(interface: &Interface, subdomains: &[Subdomain]) -> Result<DistCsr> {
    let mut graph = graph(interface, subdomains, couplings)?;
    let [edges] = interface.layout().comm.sum([graph.local.values.len()])?;
    let longest_row = DENSE_ROW * edges / interface.layout().total().max(1);
    let is_dense: Vec<bool> = graph.local.pattern.iter().map(|row| row.len() > longest_row).collect();
    if is_dense.contains(&true) {
        graph.local.retain(|i, _| !is_dense[i]);
    }
    Ok(graph)
}

/// The graph of the whole interface, from the `edges` that each subdomain sees. Collective.
pub fn graph(interface: &Interface, subdomains: &[Subdomain], edges: fn(&Subdomain) -> Csr) -> Result<DistCsr> {
    let halo = &interface.boundaries.halo;
    let at = &interface.boundaries.at;
    let parts: Vec<Csr> = subdomains.iter().map(edges).collect();
    // Σᵢ Rᵢᵀ Gᵢ Rᵢ, first over this rank's subdomains and then over the ranks.
    let entries = parts.iter().zip(at.iter()).flat_map(|(part, at)| embedded_entries(part, at));
    let own_sum = Csr::from_entries(halo.len(), halo.len(), entries);
    let space = halo.indexing();
    DistCsr::from_terms(space, space, own_sum)
}
