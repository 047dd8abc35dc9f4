//! The index sets of the Schwarz preconditioners (Carvalho, Giraud and Meurant 2001, section 2.1; Giraud and
//! Tuminaro 2006, section 5.2).

use crate::decompose::Subdomain;
use crate::error::Result;
use crate::indices::{InterfaceUnknown, SubdomainId};
use crate::interface::topology::{self, Class, Classes};
use crate::interface::{Interface, grow};
use crate::kernels::Lists;
use crate::kernels::lists::{count_common, sorted_set};

/// Two faces share a block if this part of the smaller lies on their common border. Apart they would cost about as
/// much, since each would take the overlap along that border.
const SHARED_BORDER: f64 = 0.25;

/// What one set is grown from. `T` is a position in Γᵢ at first, and then an interface unknown.
struct Seed<T> {
    /// Unknowns that are in the set.
    fixed: Vec<T>,
    /// Unknowns that are in the set with the layers around them.
    growing: Vec<T>,
}

/// The seed of a class, or `None` if that has no set of its own.
type SeedRule = fn(&Classes, &Class) -> Option<Seed<u32>>;

/// S: each Γᵢ.
pub fn subdomain(interface: &Interface) -> Lists<InterfaceUnknown> {
    (0..interface.boundaries.len()).map(|i| interface.boundaries.globals(i)).collect()
}

/// E: each face, edge and vertex by itself.
pub fn edge(interface: &Interface, subdomains: &[Subdomain]) -> Lists<InterfaceUnknown> {
    let seeds = seeds(interface, subdomains, edge_seed);
    seeds.into_iter().map(|seed| seed.fixed).collect()
}

fn edge_seed(_: &Classes, class: &Class) -> Option<Seed<u32>> {
    Some(Seed { fixed: class.members.clone(), growing: Vec::new() })
}

/// Each face with its border, in the subdomain that leads it. Small faces join their neighbours.
///
/// A face lies in one set, where it lies in two Γᵢ, so with overlap these blocks take three quarters of the bytes.
pub fn face(interface: &Interface, subdomains: &[Subdomain]) -> Lists<InterfaceUnknown> {
    let mut sets = Lists::default();
    for (i, id) in interface.subdomain_ids.own_indices().enumerate() {
        let unknowns: Vec<InterfaceUnknown> = interface.boundaries.globals(i).collect();
        let faces = closed_faces(&Classes::new(&subdomains[i]), id);
        for positions in merged(faces) {
            sets.push(positions.into_iter().map(|k| unknowns[k as usize]));
        }
    }
    sets
}

/// The positions of each class that subdomain `id` leads and that borders no face, with those of its border.
fn closed_faces(classes: &Classes, id: SubdomainId) -> Vec<Vec<u32>> {
    let mut faces = Vec::new();
    for (c, class) in classes.all.iter().enumerate() {
        if !class.is_led_by(id) || classes.borders_a_face(c) {
            continue;
        }
        // An unknown that was moved out of the interior, such as a subdomain's mean pressure, acts on all its faces.
        if class.sharers.len() == 1 {
            let whole_boundary = (0..classes.class_of.len() as u32).collect();
            return vec![whole_boundary];
        }
        let members = class.members.iter().copied();
        faces.push(sorted_set(members.chain(classes.border_members(class))));
    }
    faces
}

/// Joins the two sets that share the most, as long as two share enough.
fn merged(mut sets: Vec<Vec<u32>>) -> Vec<Vec<u32>> {
    while let Some(Pair { earlier, later }) = closest_pair(&sets) {
        let absorbed = sets.swap_remove(later);
        sets[earlier] = sorted_set(absorbed.into_iter().chain(sets[earlier].iter().copied()));
    }
    sets
}

/// The places of two sets in a list.
struct Pair {
    earlier: usize,
    later: usize,
}

/// The two sets with the largest |A ∩ B| / min(|A|, |B|), if that is at least [`SHARED_BORDER`].
fn closest_pair(sets: &[Vec<u32>]) -> Option<Pair> {
    let mut best = None;
    let mut best_share = SHARED_BORDER;
    for later in 0..sets.len() {
        for earlier in 0..later {
            let smaller = sets[earlier].len().min(sets[later].len());
            let share = count_common(&sets[earlier], &sets[later]) as f64 / smaller as f64;
            if share >= best_share {
                best = Some(Pair { earlier, later });
                best_share = share;
            }
        }
    }
    best
}

/// The sets with `layers` of their neighbours in A_ΓΓ.
///
/// A divergence-free or gradient field around a node where three subdomains meet lies in no Γᵢ, nor in any face with
/// its border. One layer takes it in. Collective.
pub fn overlapped(
    interface: &Interface,
    subdomains: &[Subdomain],
    sets: Lists<InterfaceUnknown>,
    layers: usize,
) -> Result<Lists<InterfaceUnknown>> {
    if layers == 0 {
        return Ok(sets);
    }
    let mut sets: Vec<Vec<InterfaceUnknown>> = sets.iter().map(|set| set.to_vec()).collect();
    let graph = topology::coupling_graph(interface, subdomains)?;
    grow(&graph, &mut sets, layers)?;
    drop(graph);
    Ok(sets.into_iter().collect())
}

/// VE: each face, with its border and `overlap` layers around that. Collective.
pub fn vertex_edge(interface: &Interface, subdomains: &[Subdomain], overlap: usize) -> Result<Lists<InterfaceUnknown>> {
    grown(interface, subdomains, overlap, vertex_edge_seed)
}

fn vertex_edge_seed(classes: &Classes, class: &Class) -> Option<Seed<u32>> {
    // A class that borders a face lies in that face's set already.
    let number = classes.class_of[class.members[0] as usize];
    if classes.borders_a_face(number) {
        return None;
    }
    Some(Seed { fixed: class.members.clone(), growing: classes.border_members(class).collect() })
}

/// Vertex space: each face by itself, and each edge and vertex with `overlap` layers around it. Collective.
pub fn vertex_space(
    interface: &Interface,
    subdomains: &[Subdomain],
    overlap: usize,
) -> Result<Lists<InterfaceUnknown>> {
    grown(interface, subdomains, overlap, vertex_space_seed)
}

fn vertex_space_seed(_: &Classes, class: &Class) -> Option<Seed<u32>> {
    let members = class.members.clone();
    if class.sharers.len() <= 2 {
        Some(Seed { fixed: members, growing: Vec::new() })
    } else {
        Some(Seed { fixed: Vec::new(), growing: members })
    }
}

/// The seed of each class that one of this rank's subdomains leads.
fn seeds(interface: &Interface, subdomains: &[Subdomain], rule: SeedRule) -> Vec<Seed<InterfaceUnknown>> {
    let mut seeds = Vec::new();
    for (i, id) in interface.subdomain_ids.own_indices().enumerate() {
        let classes = Classes::new(&subdomains[i]);
        let unknowns: Vec<InterfaceUnknown> = interface.boundaries.globals(i).collect();
        for class in &classes.all {
            if class.is_led_by(id)
                && let Some(seed) = rule(&classes, class)
            {
                let fixed = sorted_set(seed.fixed.iter().map(|&k| unknowns[k as usize]));
                let growing = sorted_set(seed.growing.iter().map(|&k| unknowns[k as usize]));
                seeds.push(Seed { fixed, growing });
            }
        }
    }
    seeds
}

/// A set for each seed, whose growing part gets `layers` of its neighbours in the interface. Collective.
fn grown(
    interface: &Interface,
    subdomains: &[Subdomain],
    layers: usize,
    rule: SeedRule,
) -> Result<Lists<InterfaceUnknown>> {
    let mut fixed_parts = Vec::new();
    let mut growing_parts = Vec::new();
    for seed in seeds(interface, subdomains, rule) {
        fixed_parts.push(seed.fixed);
        growing_parts.push(seed.growing);
    }
    let graph = topology::graph(interface, subdomains, topology::strengths)?;
    grow(&graph, &mut growing_parts, layers)?;
    drop(graph);
    let mut sets = Lists::default();
    for (fixed, grown) in fixed_parts.into_iter().zip(growing_parts) {
        sets.push(sorted_set(fixed.into_iter().chain(grown)));
    }
    Ok(sets)
}
