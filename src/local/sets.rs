//! The index sets of the Schwarz preconditioners (Carvalho, Giraud and Meurant 2001, section 2.1; Giraud and
//! Tuminaro 2006, section 5.2).

use crate::decompose::Subdomain;
use crate::error::Result;
use crate::interface::topology::{self, Class, Classes};
use crate::interface::{Interface, grow};
use crate::kernels::Lists;
use crate::kernels::lists::sorted_set;

/// A set in the making: unknowns that are in it, and unknowns that are in it with their surroundings.
type Seed = (Vec<u32>, Vec<u32>);

/// S: each Γᵢ.
pub fn subdomain(interface: &Interface) -> Lists<usize> {
    (0..interface.boundaries.len()).map(|i| interface.boundaries.globals(i)).collect()
}

/// E: each face, edge and vertex by itself.
pub fn edge(interface: &Interface, subdomains: &[Subdomain]) -> Lists<usize> {
    seeds(interface, subdomains, |_, class| Some((class.members.clone(), Vec::new()))).0.into_iter().collect()
}

/// VE: each face, with its border and `overlap` layers around that. Collective.
pub fn vertex_edge(interface: &Interface, subdomains: &[Subdomain], overlap: usize) -> Result<Lists<usize>> {
    grown(interface, subdomains, overlap, |classes, class| {
        // A class that borders a face lies in that face's set already.
        let is_covered = classes
            .all
            .iter()
            .any(|face| face.is_face() && face.border.iter().any(|&c| std::ptr::eq(&classes.all[c], class)));
        (!is_covered).then(|| (class.members.clone(), classes.border_members(class).collect()))
    })
}

/// Vertex space: each face by itself, and each edge and vertex with `overlap` layers around it. Collective.
pub fn vertex_space(interface: &Interface, subdomains: &[Subdomain], overlap: usize) -> Result<Lists<usize>> {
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
) -> (Vec<Vec<usize>>, Vec<Vec<usize>>) {
    let mut all = Vec::new();
    for (i, (id, subdomain)) in interface.subdomain_ids.own().zip(subdomains).enumerate() {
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
) -> Result<Lists<usize>> {
    let (fixed, mut growing) = seeds(interface, subdomains, seed);
    grow(&topology::graph(interface, subdomains)?, &mut growing, layers)?;
    Ok(fixed.into_iter().zip(growing).map(|(fixed, grown)| sorted_set(fixed.into_iter().chain(grown))).collect())
}
