//! What a factorization of the whole matrix would take, told from the subdomains before anything is factored.
//!
//! The graph of the subdomains is halved again and again. The unknowns that two halves share stand for a separator
//! of nested dissection, and those that they share with the rest for the other rows of its front.

use crate::decompose::Cover;
use crate::error::Result;
use crate::kernels::Lists;
use crate::kernels::sparse::cholesky_flops;
use crate::kernels::sparse::partition::by_halving;
use crate::petsc::{Halo, Layout, Outbox, Packet};
use rustc_hash::FxHashMap;

/// The graph is halved into at most this many leaves.
const LEAVES: usize = 64;
/// Each rank looks at this many rows, or at the second number for each subdomain. With fewer, contacts would go
/// unseen, and the halves would be cut where they seem to be missing.
const SAMPLES: usize = 30_000;
const SAMPLES_PER_SUBDOMAIN: usize = 200;
/// Consecutive subdomains are grouped into at most this many vertices, which bounds what the first rank gets.
const MOST_VERTICES: usize = 20_000;
/// A leaf with b unknowns around it takes about these multiples of b³ flops and b² entries, in 2D as in 3D.
const LEAF_FLOPS: f64 = 0.25;
const LEAF_ENTRIES: f64 = 0.45;
/// The smallest fronts are dense, which costs each unknown about this many entries.
const ENTRIES_PER_UNKNOWN: f64 = 50.0;

/// Over all ranks, for a Cholesky factorization.
#[derive(Clone, Copy, Debug, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Forecast {
    pub flops: f64,
    pub factor_entries: f64,
    pub largest_front: f64,
    /// Σ |Γᵢ|², to which a step of the iteration is proportional.
    pub interface_squares: f64,
    /// About the number of interface unknowns.
    pub interface_size: f64,
}

/// The unknowns that two subdomains share. One that has h holders counts 1 / (h − 1) for each pair.
type Contacts = FxHashMap<[u32; 2], f64>;

impl Forecast {
    /// `rows` is the number of this rank's rows, and `degree` the mean number of a node's neighbours. Collective.
    pub fn new(cover: &Cover, rows: usize, degree: f64) -> Result<Self> {
        let comm = cover.ids.comm;
        let group = cover.ids.total().div_ceil(MOST_VERTICES).max(1) as u32;
        let samples = SAMPLES.max(SAMPLES_PER_SUBDOMAIN * cover.ids.own().len());
        // The stride has no factor in common with a usual block size.
        let stride = (rows / samples / 6) * 6 + if rows > 3 * samples { 5 } else { 1 };
        let mut contacts = Contacts::default();
        for holders in (0..rows).step_by(stride).map(|row| cover.holders_of(row)) {
            // The unknown of a dense row is in every front, and hardly adds to any.
            for (k, &first) in holders.iter().enumerate().filter(|_| holders.len() <= LEAVES) {
                for &second in &holders[k + 1..] {
                    *contacts.entry([first.0, second.0]).or_default() += stride as f64 / (holders.len() - 1) as f64;
                }
            }
        }
        let boundaries = boundaries(&contacts, &cover.ids)?;
        let squares = boundaries.iter().map(|size| size * size).sum();
        let [interface_squares, twice_interface, unknowns] =
            comm.sum_reals([squares, boundaries.iter().sum(), rows as f64])?;
        let mut between_groups = Contacts::default();
        for (pair, shared) in contacts.into_iter().filter(|(pair, _)| pair[0] / group != pair[1] / group) {
            *between_groups.entry(pair.map(|id| id / group)).or_default() += shared;
        }
        let mut outbox = Outbox::default();
        for (pair, shared) in between_groups {
            outbox.to(0).put_one(pair).put_one(shared);
        }
        let arrived = comm.exchange(outbox)?;
        let vertices = cover.ids.total().div_ceil(group as usize);
        let forecast =
            comm.together(|| Ok((comm.rank == 0).then(|| Self::of_contacts(arrived, vertices, smoothing(degree)))))?;
        let mut packet = Packet::default();
        packet.put_one(forecast.unwrap_or_default());
        let mut forecast: Self = comm.first(Some(packet))?.expect("every rank has one").take_one();
        forecast.factor_entries += ENTRIES_PER_UNKNOWN * unknowns;
        Ok(Self { interface_squares, interface_size: twice_interface / 2.0, ..forecast })
    }

    /// The fronts, from the contacts between the groups of subdomains.
    fn of_contacts(packets: Vec<(usize, Packet)>, vertices: usize, smoothing: f64) -> Self {
        let mut contacts = Contacts::default();
        for (_, mut packet) in packets {
            while packet.has_more() {
                let pair: [u32; 2] = packet.take_one();
                *contacts.entry(pair).or_default() += packet.take_one::<f64>();
            }
        }
        let leaves = 1 << vertices.clamp(1, LEAVES).ilog2();
        let leaf_of = leaves_of(&contacts, vertices, leaves);
        let mut between = vec![vec![0.0; leaves]; leaves];
        for (pair, shared) in &contacts {
            let [a, b] = pair.map(|vertex| leaf_of[vertex as usize] as usize);
            between[a][b] += smoothing * shared;
            between[b][a] += smoothing * shared;
        }
        let mut forecast = Self::default();
        forecast.add_subtree(&between, 0..leaves);
        forecast
    }

    /// Adds the fronts that eliminate the unknowns within some leaves.
    fn add_subtree(&mut self, between: &[Vec<f64>], leaves: std::ops::Range<usize>) {
        let rows = &between[leaves.clone()];
        let around: f64 = rows.iter().flat_map(|row| row[..leaves.start].iter().chain(&row[leaves.end..])).sum();
        if leaves.len() == 1 {
            self.flops += LEAF_FLOPS * around.powi(3);
            self.factor_entries += LEAF_ENTRIES * around.powi(2);
            return;
        }
        let middle = leaves.start.midpoint(leaves.end);
        let separator: f64 = between[leaves.start..middle].iter().flat_map(|row| &row[middle..leaves.end]).sum();
        self.flops += cholesky_flops(separator as usize, around as usize);
        self.factor_entries += separator * (separator / 2.0 + around);
        self.largest_front = self.largest_front.max(separator + around);
        self.add_subtree(between, leaves.start..middle);
        self.add_subtree(between, middle..leaves.end);
    }
}

/// |Γᵢ| for each of this rank's subdomains. Collective.
fn boundaries(contacts: &Contacts, ids: &Layout) -> Result<Vec<f64>> {
    let halo = Halo::new(ids, contacts.keys().flatten().map(|&id| id as usize))?;
    let mut sizes = vec![0.0; halo.len()];
    for (pair, shared) in contacts {
        pair.iter().for_each(|&id| sizes[halo.numbering.local(id as usize)] += shared);
    }
    halo.share_sum(&mut sizes, 1)?;
    sizes.truncate(halo.owned());
    Ok(sizes)
}

/// The size of the best separator between two halves, over that of their interface. The two are alike on a 7-point
/// grid, and with wider stencils the interface is jagged and thick.
fn smoothing(degree: f64) -> f64 {
    (7.0 / degree).powf(0.25).clamp(0.7, 1.0)
}

/// The leaf of each vertex.
fn leaves_of(contacts: &Contacts, vertices: usize, leaves: usize) -> Vec<u32> {
    let both_ways = contacts.iter().flat_map(|(&[a, b], &shared)| [(a, b, shared), (b, a, shared)]);
    let edges = Lists::grouped(vertices, both_ways.map(|(a, b, shared)| (a as usize, (b, shared.ceil() as u32))));
    let graph: Lists<u32> = edges.iter().map(|edges| edges.iter().map(|edge| edge.0)).collect();
    let weights: Vec<u32> = edges.items().iter().map(|edge| edge.1).collect();
    let in_runs = || (0..vertices).map(|vertex| (vertex * leaves / vertices) as u32).collect();
    (leaves > 1).then(|| by_halving(&graph, &weights, leaves)).flatten().unwrap_or_else(in_runs)
}
