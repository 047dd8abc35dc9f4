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

/// A set in the making: unknowns that are in it, and unknowns that are in it with their surroundings.
type Seed = (Vec<u32>, Vec<u32>);

/// S: each Γᵢ.
pub fn subdomain(interface: &Interface) -> Lists<InterfaceUnknown> {
    (0..interface.boundaries.len()).map(|i| interface.boundaries.globals(i)).collect()
}

/// E: each face, edge and vertex by itself.
pub fn edge(interface: &Interface, subdomains: &[Subdomain]) -> Lists<InterfaceUnknown> {
    seeds(interface, subdomains, |_, class| Some((class.members.clone(), Vec::new()))).0.into_iter().collect()
}

/// Each face with its border, in the subdomain that leads it. Small faces join their neighbours.
///
/// A face lies in one set, where it lies in two Γᵢ, so with overlap these blocks take three quarters of the bytes.
pub fn face(interface: &Interface, subdomains: &[Subdomain]) -> Lists<InterfaceUnknown> {
    let mut sets = Lists::default();
    for (i, (id, subdomain)) in interface.subdomain_ids.own_indices().zip(subdomains).enumerate() {
        let unknowns: Vec<InterfaceUnknown> = interface.boundaries.globals(i).collect();
        for positions in merged(closed_faces(&Classes::new(subdomain), id)) {
            sets.push(positions.into_iter().map(|k| unknowns[k as usize]));
        }
    }
    sets
}

/// The positions of each class that subdomain `id` leads and that borders no face, with those of its border.
fn closed_faces(classes: &Classes, id: SubdomainId) -> Vec<Vec<u32>> {
    let led = (0..classes.all.len()).filter(|&c| classes.all[c].is_led_by(id) && !classes.borders_a_face(c));
    let mut faces = Vec::new();
    for class in led.map(|c| &classes.all[c]) {
        // An unknown that was moved out of the interior, such as a subdomain's mean pressure, acts on all its faces.
        if class.sharers.len() == 1 {
            return vec![(0..classes.class_of.len() as u32).collect()];
        }
        faces.push(sorted_set(class.members.iter().copied().chain(classes.border_members(class))));
    }
    faces
}

/// Joins the two sets that share the most, as long as two share enough.
fn merged(mut sets: Vec<Vec<u32>>) -> Vec<Vec<u32>> {
    loop {
        let mut best = None;
        let mut best_share = SHARED_BORDER;
        for later in 0..sets.len() {
            for earlier in 0..later {
                let smaller = sets[earlier].len().min(sets[later].len());
                let share = count_common(&sets[earlier], &sets[later]) as f64 / smaller as f64;
                if share >= best_share {
                    best = Some((earlier, later));
                    best_share = share;
                }
            }
        }
        let Some((earlier, later)) = best else { return sets };
        let absorbed = sets.swap_remove(later);
        sets[earlier] = sorted_set(absorbed.into_iter().chain(sets[earlier].iter().copied()));
    }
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
    let mut sets: Vec<Vec<InterfaceUnknown>> = sets.iter().map(<[InterfaceUnknown]>::to_vec).collect();
    grow(&topology::coupling_graph(interface, subdomains)?, &mut sets, layers)?;
    Ok(sets.into_iter().collect())
}

/// VE: each face, with its border and `overlap` layers around that. Collective.
pub fn vertex_edge(interface: &Interface, subdomains: &[Subdomain], overlap: usize) -> Result<Lists<InterfaceUnknown>> {
    grown(interface, subdomains, overlap, |classes, class| {
        // A class that borders a face lies in that face's set already.
        let is_covered = classes.borders_a_face(classes.class_of[class.members[0] as usize]);
        (!is_covered).then(|| (class.members.clone(), classes.border_members(class).collect()))
    })
}

/// Vertex space: each face by itself, and each edge and vertex with `overlap` layers around it. Collective.
pub fn vertex_space(
    interface: &Interface,
    subdomains: &[Subdomain],
    overlap: usize,
) -> Result<Lists<InterfaceUnknown>> {
    grown(interface, subdomains, overlap, |_, class| {
        Some(if class.sharers.len() <= 2 {
            (class.members.clone(), Vec::new())
        } else {
            (Vec::new(), class.members.clone())
        })
    })
}

/// The seed of each class that this rank leads, in global numbers.
fn seeds(
    interface: &Interface,
    subdomains: &[Subdomain],
    seed: impl Fn(&Classes, &Class) -> Option<Seed>,
) -> (Vec<Vec<InterfaceUnknown>>, Vec<Vec<InterfaceUnknown>>) {
    let mut all = Vec::new();
    for (i, (id, subdomain)) in interface.subdomain_ids.own_indices().zip(subdomains).enumerate() {
        let (classes, unknowns) = (Classes::new(subdomain), interface.boundaries.globals(i).collect::<Vec<_>>());
        let global = |positions: Vec<u32>| sorted_set(positions.into_iter().map(|k| unknowns[k as usize]));
        let led = classes.all.iter().filter(|class| class.is_led_by(id));
        all.extend(
            led.filter_map(|class| seed(&classes, class)).map(|(fixed, growing)| (global(fixed), global(growing))),
        );
    }
    all.into_iter().unzip()
}

fn grown(
    interface: &Interface,
    subdomains: &[Subdomain],
    layers: usize,
    seed: impl Fn(&Classes, &Class) -> Option<Seed>,
) -> Result<Lists<InterfaceUnknown>> {
    let (fixed, mut growing) = seeds(interface, subdomains, seed);
    grow(&topology::graph(interface, subdomains, topology::strengths)?, &mut growing, layers)?;
    Ok(fixed.into_iter().zip(growing).map(|(fixed, grown)| sorted_set(fixed.into_iter().chain(grown))).collect())
}
