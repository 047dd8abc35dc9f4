//! Aggregation for a scalar field: the modes, cut to each part of a subdomain that is strongly connected within itself.
//!
//! A stiff inclusion, or a plane of a strongly anisotropic material, moves as a whole at little cost, and so gets a
//! coarse vector of its own. On such problems these are nearly GenEO's vectors, without an eigenproblem.
//!
//! Couplings are measured in the units in which the mode is one. An equilibrated matrix, as a coarse one is, shows only
//! the root of a contrast.

use crate::decompose::{Amplitude, Subdomain};
use crate::kernels::lists::NONE;
use crate::kernels::room;
use crate::kernels::{Field, Scalar};
use faer::{Mat, MatRef};

/// A coupling is weak below this part of the largest in either of its rows.
pub const WEAK: f64 = 0.02;
/// A component is loose, and counts as a part, only if the couplings that leave it are less than this of its diagonal.
const LOOSE: f64 = 0.3;
/// The most parts of one subdomain. The lightest are put together.
pub(super) const MOST_PARTS: usize = 24;

/// A division of one Γᵢ into the parts that move by themselves.
#[derive(Clone, Default)]
pub struct Aggregates {
    /// For each position in Γᵢ, its part.
    pub part_of: Vec<usize>,
    pub count: usize,
}

impl Aggregates {
    /// Each vector on each part, and zero elsewhere. The columns go part after part.
    pub(super) fn cut(&self, vectors: MatRef<Scalar>) -> Mat<Scalar> {
        let per_part = vectors.ncols();
        let mut cut = room::zeros(vectors.nrows(), self.count * per_part);
        for (k, &part) in self.part_of.iter().enumerate() {
            cut.row_mut(k).subcols_mut(part * per_part, per_part).copy_from(vectors.row(k));
        }
        cut
    }
}

/// A connected component of the graph of the strong couplings.
struct Component {
    /// Its number, in the order of discovery.
    number: usize,
    /// The sum of the diagonal of Sᵢ over it, or zero if it is not loose.
    weight: f64,
}

/// A depth-first search for the components in one subdomain.
struct Search<'a> {
    subdomain: &'a Subdomain,
    amplitudes: &'a [Amplitude],
    /// The diagonal of Sᵢ.
    diagonal: &'a [f64],
    /// For each row, its largest coupling.
    largest: Vec<f64>,
    /// For each row, the number of its component, or `NONE` until it is reached.
    component_of: Vec<u32>,
    stack: Vec<usize>,
}

impl Search<'_> {
    /// Gives a number to all rows that strong couplings join to the row `seed`.
    fn grow(&mut self, seed: usize, number: usize) -> Component {
        let Self { subdomain, amplitudes, diagonal, largest, component_of, stack } = self;
        let label = number as u32;
        let mut weight = 0.0;
        let mut leaving = 0.0;
        component_of[seed] = label;
        stack.push(seed);
        while let Some(i) = stack.pop() {
            if let Some(position) = i.checked_sub(subdomain.interior) {
                weight += diagonal[position] * amplitudes[i].of_primal().powi(2);
            }
            for (j, coupling) in couplings(subdomain, amplitudes, i) {
                if component_of[j] == NONE && coupling >= WEAK * largest[i].max(largest[j]) {
                    component_of[j] = label;
                    stack.push(j);
                } else if component_of[j] != label {
                    leaving += coupling;
                }
            }
        }
        let is_loose = leaving < LOOSE * weight;
        Component { number, weight: if is_loose { weight } else { 0.0 } }
    }
}

/// j and |mᵢ aᵢⱼ mⱼ| for j ≠ i, where m are the amplitudes.
fn couplings(subdomain: &Subdomain, amplitudes: &[Amplitude], i: usize) -> impl Iterator<Item = (usize, f64)> {
    let (others, own) = (subdomain.matrix.row(i).filter(move |&(j, _)| j != i), amplitudes[i].of_primal());
    others.map(move |(j, value)| (j, own * value.modulus() * amplitudes[j].of_primal()))
}

/// The loose components that meet Γᵢ, heaviest first. The last part also takes all other unknowns. `diagonal` is that
/// of Sᵢ.
pub fn aggregates(subdomain: &Subdomain, amplitudes: &[Amplitude], diagonal: &[f64]) -> Aggregates {
    let size = subdomain.rows.len();
    let largest =
        (0..size).map(|i| couplings(subdomain, amplitudes, i).fold(0.0, |most, (_, one)| one.max(most))).collect();
    let mut search =
        Search { subdomain, amplitudes, diagonal, largest, component_of: vec![NONE; size], stack: Vec::new() };
    let mut components = Vec::new();
    for seed in subdomain.interior..size {
        if search.largest[seed] > 0.0 && search.component_of[seed] == NONE {
            components.push(search.grow(seed, components.len()));
        }
    }

    components.sort_by(|a, b| b.weight.total_cmp(&a.weight));
    let loose = components.partition_point(|component| component.weight > 0.0);
    let count = loose.clamp(1, MOST_PARTS);
    let last_part = count - 1;
    let mut part_of_component = vec![last_part; components.len()];
    for (part, component) in components.iter().take(count).enumerate() {
        part_of_component[component.number] = part;
    }
    let on_boundary = search.component_of[subdomain.interior..].iter();
    let part_of = on_boundary.map(|&label| if label == NONE { last_part } else { part_of_component[label as usize] });
    Aggregates { part_of: part_of.collect(), count }
}
