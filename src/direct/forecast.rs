//! What a factorization of the whole matrix would take, told from the subdomains before anything is factored.
//!
//! The graph of the subdomains is halved again and again. The unknowns that two halves share stand for a separator
//! of nested dissection, and those that they share with the rest for the other rows of its front.

use crate::decompose::Cover;
use crate::error::Result;
use crate::indices::{GlobalIndex, SubdomainId};
use crate::kernels::Lists;
use crate::kernels::sparse::cholesky_flops;
use crate::kernels::sparse::partition::recursive_bisection;
use crate::petsc::{Comm, Halo, Layout, Outbox, Packet};
use rustc_hash::FxHashMap;
use std::ops::Range;

/// The graph is halved into at most this many leaves.
const LEAVES: usize = 64;
/// Each rank looks at this many rows, or at the second number for each subdomain. With fewer, contacts would go
/// unseen, and the halves would be cut where they seem to be missing.
const SAMPLES: usize = 30_000;
const SAMPLES_PER_SUBDOMAIN: usize = 200;
/// On P ranks, consecutive subdomains of each are grouped into at most this many over P² vertices, or into one. So the
/// more ranks there are, the less each sends.
const MOST_VERTICES: usize = 20_000;
/// On their way to the first rank, the contacts are summed on one of so many ranks at a time.
const FAN_IN: usize = 8;
/// A leaf with b unknowns around it takes about these multiples of b³ flops and b² entries, in 2D as in 3D.
const LEAF_FLOPS: f64 = 0.25;
const LEAF_ENTRIES: f64 = 0.45;
/// The smallest fronts are dense, which costs each unknown about this many entries.
const ENTRIES_PER_UNKNOWN: f64 = 50.0;
/// On a grid with this stencil, the interface between two halves is as small as their best separator.
const NARROW_STENCIL: f64 = 7.0;
/// With a wider one, the best separator is smaller, but no less than this share of the interface.
const LEAST_SEPARATOR_SHARE: f64 = 0.7;

/// The sizes of a Cholesky factorization of the whole matrix, and of the interface. All are over all ranks.
#[derive(Clone, Copy, Debug, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Forecast {
    pub flops: f64,
    pub factor_entries: f64,
    /// The parts of those two that lie in the separators between the ranks' parts.
    pub root_flops: f64,
    pub root_entries: f64,
    /// The order of the largest front.
    pub largest_front: f64,
    /// Σ |Γᵢ|², to which a step of the iteration is proportional.
    pub interface_squares: f64,
    /// About the number of interface unknowns.
    pub interface_size: f64,
}

/// For each pair of subdomains, or of groups of them, the unknowns that they share. An unknown that h subdomains hold
/// counts 1 / (h − 1) for each pair, so that the contacts of subdomain i sum to |Γᵢ|.
type Contacts = FxHashMap<[u32; 2], f64>;

impl Forecast {
    /// `rows` is the number of this rank's rows, and `degree` the mean number of a node's neighbours. The direct solver
    /// would have so many `parts`. Collective.
    pub fn new(cover: &Cover, rows: usize, degree: f64, parts: usize) -> Result<Self> {
        let comm = cover.ids.comm;
        let contacts = sample_contacts(cover, rows);
        let boundaries = boundaries(&contacts, &cover.ids)?;
        let own_squares = boundaries.iter().map(|size| size * size).sum();
        let own_boundaries = boundaries.iter().sum();
        let [interface_squares, all_boundaries, unknowns] =
            comm.sum_reals([own_squares, own_boundaries, rows as f64])?;

        // The first rank dissects the graph of the groups, and tells the others.
        let vertices = Layout::new(comm, cover.ids.own().len().min((MOST_VERTICES / comm.size.pow(2)).max(1)))?;
        let groups = vertices.total();
        let gathered = gather_on_first_rank(between_groups(contacts, &cover.ids, &vertices), comm)?;
        let fronts = comm.together(|| {
            Ok(if comm.rank == 0 { Self::of_dissection(&gathered, groups, degree, parts) } else { Self::default() })
        })?;
        let mut packet = Packet::default();
        packet.put_one(fronts);
        let fronts: Self = comm.first(Some(packet))?.expect("every rank has one").take_one();

        Ok(Self {
            factor_entries: fronts.factor_entries + ENTRIES_PER_UNKNOWN * unknowns,
            interface_squares,
            // Most interface unknowns lie on the boundaries of two subdomains.
            interface_size: all_boundaries / 2.0,
            ..fronts
        })
    }

    /// The fronts of a nested dissection (George 1973) of the graph that has these contacts between its vertices.
    fn of_dissection(contacts: &Contacts, vertices: usize, degree: f64, parts: usize) -> Self {
        let leaves = 1 << vertices.clamp(1, LEAVES).ilog2();
        let leaf_of = leaves_of(contacts, vertices, leaves);
        let share = separator_share(degree);
        let mut between = vec![vec![0.0; leaves]; leaves];
        for (&[first, second], shared) in contacts {
            let a = leaf_of[first as usize] as usize;
            let b = leaf_of[second as usize] as usize;
            between[a][b] += share * shared;
            between[b][a] += share * shared;
        }
        let mut forecast = Self::default();
        forecast.add_subtree(&between, 0..leaves, parts);
        forecast
    }

    /// Adds the fronts that eliminate the unknowns within some leaves. `between[a][b]` has the unknowns that separate
    /// leaf a from leaf b. So many of the direct solver's `parts` would share these leaves.
    fn add_subtree(&mut self, between: &[Vec<f64>], leaves: Range<usize>, parts: usize) {
        let mut around = 0.0;
        for row in &between[leaves.clone()] {
            for (other, shared) in row.iter().enumerate() {
                if !leaves.contains(&other) {
                    around += shared;
                }
            }
        }
        if leaves.len() == 1 {
            self.flops += LEAF_FLOPS * around.powi(3);
            self.factor_entries += LEAF_ENTRIES * around.powi(2);
            return;
        }
        // The front has the separator of the two halves as its pivots, and the unknowns around both as its other rows.
        let middle = leaves.start.midpoint(leaves.end);
        let separator: f64 = between[leaves.start..middle].iter().flat_map(|row| &row[middle..leaves.end]).sum();
        let flops = cholesky_flops(separator as usize, around as usize);
        let entries = separator * (separator / 2.0 + around);
        self.flops += flops;
        self.factor_entries += entries;
        if parts > 1 {
            self.root_flops += flops;
            self.root_entries += entries;
        }
        self.largest_front = self.largest_front.max(separator + around);
        self.add_subtree(between, leaves.start..middle, parts / 2);
        self.add_subtree(between, middle..leaves.end, parts.div_ceil(2));
    }
}

/// The contacts in this rank's `rows` rows, estimated from a sample of them.
fn sample_contacts(cover: &Cover, rows: usize) -> Contacts {
    let samples = SAMPLES.max(SAMPLES_PER_SUBDOMAIN * cover.ids.own().len());
    // The stride is 1 or 5 modulo 6, so that it has no factor in common with a usual block size.
    let remainder = if rows > 3 * samples { 5 } else { 1 };
    let stride = (rows / samples / 6) * 6 + remainder;
    let mut contacts = Contacts::default();
    for row in (0..rows).step_by(stride) {
        let holders = cover.holders_of(row);
        // The unknown of a dense row is in every front, and hardly adds to any.
        if holders.len() > LEAVES {
            continue;
        }
        for (k, first) in holders.iter().enumerate() {
            for second in &holders[k + 1..] {
                let pair = [first.number() as u32, second.number() as u32];
                *contacts.entry(pair).or_default() += stride as f64 / (holders.len() - 1) as f64;
            }
        }
    }
    contacts
}

/// |Γᵢ| for each of this rank's subdomains. Collective.
fn boundaries(contacts: &Contacts, ids: &Layout) -> Result<Vec<f64>> {
    let halo = Halo::new(ids, contacts.keys().flatten().map(|&id| SubdomainId(id)))?;
    let mut sizes = vec![0.0; halo.len()];
    for (pair, shared) in contacts {
        for &id in pair {
            sizes[halo.numbering.local(SubdomainId(id))] += shared;
        }
    }
    halo.share_sum(&mut sizes, 1)?;
    sizes.truncate(halo.owned());
    Ok(sizes)
}

/// The contacts between the `vertices`, each of which is a group of consecutive subdomains of one rank.
fn between_groups(of_subdomains: Contacts, ids: &Layout, vertices: &Layout) -> Contacts {
    let vertex_of = |id: u32| {
        let rank = ids.owner(SubdomainId(id));
        let (ids, vertices) = (ids.range_of(rank), vertices.range_of(rank));
        (vertices.start + (id as usize - ids.start) * vertices.len() / ids.len()) as u32
    };
    let mut of_groups = Contacts::default();
    for (pair, shared) in of_subdomains {
        let [first, second] = pair.map(vertex_of);
        if first != second {
            *of_groups.entry([first, second]).or_default() += shared;
        }
    }
    of_groups
}

/// The sum of all ranks' contacts on the first rank, and nothing on the others. Collective.
fn gather_on_first_rank(mut contacts: Contacts, comm: Comm) -> Result<Contacts> {
    let mut stride = 1;
    while stride < comm.size {
        stride *= FAN_IN;
        let mut outbox = Outbox::default();
        for (pair, shared) in std::mem::take(&mut contacts) {
            outbox.to(comm.rank / stride * stride).put_one(pair).put_one(shared);
        }
        for (_sender, mut packet) in comm.exchange(outbox)? {
            while packet.has_more() {
                let pair: [u32; 2] = packet.take_one();
                *contacts.entry(pair).or_default() += packet.take_one::<f64>();
            }
        }
    }
    Ok(contacts)
}

/// The size of the best separator between two halves, over that of their interface. With wide stencils the interface
/// is jagged and thick.
fn separator_share(degree: f64) -> f64 {
    (NARROW_STENCIL / degree).powf(0.25).clamp(LEAST_SEPARATOR_SHARE, 1.0)
}

/// An edge of the graph of contacts, as one of its ends sees it.
#[derive(Clone, Copy, Default)]
struct Edge {
    neighbour: u32,
    weight: u32,
}

/// The leaf of each vertex, by recursive bisection. If that fails, each leaf is a run of consecutive vertices.
fn leaves_of(contacts: &Contacts, vertices: usize, leaves: usize) -> Vec<u32> {
    let mut edges = Vec::new();
    for (&[first, second], shared) in contacts {
        let weight = shared.ceil() as u32;
        edges.push((first as usize, Edge { neighbour: second, weight }));
        edges.push((second as usize, Edge { neighbour: first, weight }));
    }
    let edges_of = Lists::grouped(vertices, edges.iter().copied());
    let graph: Lists<u32> = edges_of.iter().map(|edges| edges.iter().map(|edge| edge.neighbour)).collect();
    let weights: Vec<u32> = edges_of.items().iter().map(|edge| edge.weight).collect();
    if leaves > 1
        && let Some(leaf_of) = recursive_bisection(&graph, &weights, leaves)
    {
        return leaf_of;
    }
    (0..vertices).map(|vertex| (vertex * leaves / vertices) as u32).collect()
}
