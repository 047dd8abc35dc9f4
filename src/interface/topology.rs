//! Faces, edges and vertices, found from who shares each unknown and from nothing geometric.
//!
//! A class is the unknowns with the same sharers. One class borders another if it has all the other's sharers and
//! more. A face has two sharers, a vertex is bordered by no class, and an edge is any other (Dohrmann and Widlund
//! 2017). What the papers call edges in two dimensions are faces here.

use super::Interface;
use crate::decompose::Subdomain;
use crate::error::Result;
use crate::indices::SubdomainId;
use crate::kernels::lists::count_common;
use crate::kernels::{Csr, Field, Scalar, ZERO};
use crate::petsc::DistCsr;

/// An unknown with more sharers than any mesh gives belongs to a dense row. It borders nothing.
pub const CROWD: usize = 48;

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
}

/// The classes of one Γᵢ. Every sharer finds the same members and border for a class.
pub struct Classes {
    pub all: Vec<Class>,
    /// For each position in Γᵢ, its class.
    pub class_of: Vec<usize>,
}

impl Classes {
    pub fn new(subdomain: &Subdomain) -> Self {
        let sharers = |k: &u32| &subdomain.sharers[*k as usize];
        let mut positions: Vec<u32> = (0..subdomain.sharers.len() as u32).collect();
        positions.sort_by_key(sharers);
        let runs: Vec<&[u32]> = positions.chunk_by(|a, b| sharers(a) == sharers(b)).collect();
        let mut class_of = vec![0; positions.len()];
        runs.iter().enumerate().for_each(|(c, run)| run.iter().for_each(|&k| class_of[k as usize] = c));
        let class = |run: &&[u32]| {
            let own = sharers(&run[0]);
            let borders = |other: &[SubdomainId]| {
                own.len() > 1 && (own.len() + 1..=CROWD).contains(&other.len()) && count_common(own, other) == own.len()
            };
            let border = (0..runs.len()).filter(|&c| borders(sharers(&runs[c][0]))).collect();
            Class { members: run.to_vec(), sharers: own.to_vec(), border }
        };
        Self { all: runs.iter().map(class).collect(), class_of }
    }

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
    let (interior, all) = (0..subdomain.interior, 0..subdomain.rows.len());
    let mut sizes = subdomain.matrix.filtered(|i, j, value| i != j && value != ZERO);
    sizes.update(|_, _, value| Scalar::from_real(value.modulus()));
    let diagonal = subdomain.matrix.diagonal();
    // [|D⁻¹ A_IΓ|; I]
    let mut extension = sizes.block(interior.clone(), interior.end..all.end);
    extension.update(|k, _, value| value.times(1.0 / diagonal[k].modulus().max(value.modulus())));
    (0..all.end - interior.end).for_each(|k| extension.push_row([(k, Scalar::UNIT)]));
    sizes.block(interior.end..all.end, all).product(&extension).filtered(|u, v, _| u != v)
}

/// The pattern of A_ΓΓ on Γᵢ.
fn couplings(subdomain: &Subdomain) -> Csr {
    let boundary = subdomain.interior..subdomain.rows.len();
    subdomain.matrix.block(boundary.clone(), boundary)
}

/// The graph of A_ΓΓ, in which a dense row leads nowhere. Collective.
pub fn coupling_graph(interface: &Interface, subdomains: &[Subdomain]) -> Result<DistCsr> {
    const DENSE: usize = 20;
    let mut graph = graph(interface, subdomains, couplings)?;
    let [edges] = interface.layout().comm.sum([graph.local.values.len()])?;
    let most = DENSE * edges / interface.layout().total().max(1);
    let is_dense: Vec<bool> = graph.local.pattern.iter().map(|row| row.len() > most).collect();
    if is_dense.contains(&true) {
        graph.local.retain(|i, _| !is_dense[i]);
    }
    Ok(graph)
}

/// The graph of the whole interface, from the `edges` that each subdomain sees. Collective.
pub fn graph(interface: &Interface, subdomains: &[Subdomain], edges: fn(&Subdomain) -> Csr) -> Result<DistCsr> {
    let (halo, at) = (&interface.boundaries.halo, &interface.boundaries.at);
    let parts: Vec<Csr> = subdomains.iter().map(edges).collect();
    let entries = parts
        .iter()
        .zip(at.iter())
        .flat_map(|(part, at)| part.entries().map(move |(u, v, s)| (at[u] as usize, at[v] as usize, s)));
    let both = (&halo.layout, &halo.numbering);
    DistCsr::from_terms(both, both, Csr::from_entries(halo.len(), halo.len(), entries))
}
