//! Probing: a banded approximation of each face's block, read off a few products with Sᵢ (Giraud and Tuminaro 2006,
//! section 4.1.2). The band is a distance in the graph of the interface, so any mesh will do.
//!
//! A probe vector pₖ is one at some unknowns that lie far apart, and zero elsewhere. If v is one of them and u lies
//! within the band of v, then s_uv ≈ (Sᵢ pₖ)(u).

use super::Parameters;
use crate::decompose::Subdomain;
use crate::error::{Result, refuse};
use crate::interface::topology::{Class, Classes, strengths};
use crate::interior::Eliminated;
use crate::kernels::lists::{count_common, sorted_set};
use crate::kernels::room;
use crate::kernels::{Csr, Field, Kind, Lists, ONE, Scalar};
use crate::settings::{Probing, ProbingForm};

/// How far a definite form's diagonal exceeds the rest of its row, at least.
const MARGIN: f64 = 1e-6;

/// A box has faces in at most three directions, and two in each.
const BOX_DIRECTIONS: usize = 3;
const FACES_PER_DIRECTION: usize = 2;

/// One subdomain's term.
pub fn operator(parameters: &Parameters, kind: Kind, subdomain: &Subdomain, eliminated: &Eliminated) -> Result<Csr> {
    let classes = Classes::new(subdomain);
    let band = band(&classes, &strengths(subdomain), parameters.probing_band);
    let groups = groups(&classes, parameters.probing)?;
    let probe_of = assign_probes(&band, &classes, &groups);
    let probed = Probed::new(probe_of, eliminated, kind, parameters.probing_form);
    let must_dominate = kind == Kind::Definite && parameters.probing_form == ProbingForm::Definite;

    let mut term = Csr::new(band.len());
    for (u, near) in band.iter().enumerate() {
        let mut off_diagonal_sum = 0.0;
        for v in near.iter().map(|&v| v as usize).filter(|&v| v != u) {
            let value = probed.entry(u, v);
            off_diagonal_sum += value.modulus();
            term.add(v, value);
        }
        let mut diagonal = probed.entry(u, u);
        if must_dominate {
            // m_uu = max(|m_uu|, Σ_{v ≠ u} |m_uv|) + MARGIN |s_uu|
            let dominant = diagonal.modulus().max(off_diagonal_sum);
            diagonal = Scalar::from_real(dominant + MARGIN * eliminated.diagonal[u]);
        }
        term.add(u, diagonal);
        term.pattern.close();
    }
    Ok(term)
}

/// The products of Sᵢ with the probe vectors, from which its entries are read.
struct Probed {
    /// For each position in Γᵢ, the probe vector that is one there.
    probe_of: Vec<usize>,
    /// Sᵢ pₖ in column k.
    products: faer::Mat<Scalar>,
    kind: Kind,
    form: ProbingForm,
}

impl Probed {
    fn new(probe_of: Vec<usize>, eliminated: &Eliminated, kind: Kind, form: ProbingForm) -> Self {
        let count = probe_of.iter().max().map_or(0, |last| last + 1);
        let mut probes = room::zeros(probe_of.len(), count);
        for (u, &k) in probe_of.iter().enumerate() {
            probes[(u, k)] = ONE;
        }
        let products = eliminated.multiply_columns(probes.as_ref());
        Self { probe_of, products, kind, form }
    }

    /// The estimate of s_uv. In a Hermitian matrix s̄_vu is a second one, and the two are made into one.
    fn entry(&self, u: usize, v: usize) -> Scalar {
        let direct = self.products[(u, self.probe_of[v])];
        if !self.kind.is_hermitian() {
            return direct;
        }
        let mirrored = self.products[(v, self.probe_of[u])].conjugate();
        match self.form {
            ProbingForm::Average => (direct + mirrored).times(0.5),
            ProbingForm::Definite => {
                // The smaller of the two keeps the diagonal dominance of an M-matrix (Chan and Mathew 1992). A tie
                // is decided alike for (u, v) and for (v, u).
                let is_tie = direct.modulus() == mirrored.modulus();
                let takes_direct = direct.modulus() < mirrored.modulus() || (is_tie && u < v);
                if takes_direct { direct } else { mirrored }
            }
        }
    }
}

/// For each unknown, those of its class within `width` steps, itself included.
fn band(classes: &Classes, graph: &Csr, width: usize) -> Lists<u32> {
    let mut band = Lists::default();
    for u in 0..graph.rows() {
        let class = classes.class_of[u];
        let mut near = vec![u as u32];
        for _ in 0..width {
            let neighbours = near.iter().flat_map(|&v| &graph.pattern[v as usize]);
            let in_class = neighbours.filter(|&&v| classes.class_of[v as usize] == class);
            near = sorted_set(in_class.chain(&near).copied());
        }
        band.push(near);
    }
    band
}

/// For each unknown, the number of its probe vector. There is one for each group of classes and each colour.
fn assign_probes(band: &Lists<u32>, classes: &Classes, groups: &[usize]) -> Vec<usize> {
    // Two unknowns may have the same colour unless some row of the band holds both.
    let mut colours = Vec::with_capacity(band.len());
    for near in band.iter() {
        let conflicts = near.iter().flat_map(|&v| &band[v as usize]).map(|&w| w as usize);
        colours.push(lowest_free_colour(&colours, conflicts));
    }
    let probes: Vec<Probe> =
        (0..band.len()).map(|u| Probe { group: groups[classes.class_of[u]], colour: colours[u] }).collect();
    let distinct = sorted_set(probes.iter().copied());
    probes.iter().map(|probe| distinct.partition_point(|other| other < probe)).collect()
}

/// What the unknowns of one probe vector have in common.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Probe {
    group: usize,
    colour: usize,
}

/// For each class, a number that it shares with those probed along with it.
fn groups(classes: &Classes, scheme: Probing) -> Result<Vec<usize>> {
    // Classes of one subdomain interfere, so a proper colouring of the interface gives each its own probes here.
    let each_by_itself = (0..classes.all.len()).collect();
    if scheme == Probing::Colouring {
        return Ok(each_by_itself);
    }
    let Some(directions) = directions_of_box(&classes.all) else {
        refuse!(
            "probing {scheme} needs box subdomains, whose faces come in parallel pairs. Use -pc_ddschur_probing colouring."
        );
    };
    if scheme == Probing::RedBlack {
        // Of two parallel faces one is red and the other black.
        return Ok(each_by_itself);
    }
    // Parallel faces are probed together, and every other class by itself.
    let mut groups = Vec::new();
    for (c, class) in classes.all.iter().enumerate() {
        groups.push(if class.is_face() { directions[c] } else { BOX_DIRECTIONS + c });
    }
    Ok(groups)
}

/// A direction for each class, such that faces that meet differ in it. `None` if the faces are not those of a box.
fn directions_of_box(classes: &[Class]) -> Option<Vec<usize>> {
    let mut directions = Vec::with_capacity(classes.len());
    let mut faces_in_direction = [0; BOX_DIRECTIONS];
    for (c, class) in classes.iter().enumerate() {
        let conflicts = (0..c).filter(|&earlier| are_adjacent_faces(class, &classes[earlier]));
        let direction = lowest_free_colour(&directions, conflicts);
        if direction >= BOX_DIRECTIONS {
            return None;
        }
        if class.is_face() {
            faces_in_direction[direction] += 1;
        }
        directions.push(direction);
    }
    if faces_in_direction.iter().any(|&faces| faces > FACES_PER_DIRECTION) {
        return None;
    }
    Some(directions)
}

/// Whether both are faces, and some class borders both.
fn are_adjacent_faces(a: &Class, b: &Class) -> bool {
    a.is_face() && b.is_face() && count_common(&a.border, &b.border) > 0
}

/// One step of greedy colouring: the lowest colour that none of the `conflicts` has. `colours` are those so far.
fn lowest_free_colour(colours: &[usize], conflicts: impl Iterator<Item = usize>) -> usize {
    let taken = sorted_set(conflicts.filter_map(|v| colours.get(v).copied()));
    let mut colour = 0;
    while taken.get(colour) == Some(&colour) {
        colour += 1;
    }
    colour
}
