//! Vertex separators of subgraphs, for nested dissection.
//!
//! METIS cuts the graph of a set's `clusters`, and the separator is the smallest in a `band` around that cut. METIS's own
//! separators take over three times as long, since it coarsens each subgraph anew. Over 14 meshes and grids, ours lead
//! to 0.89 of their flops: 0.75 on tetrahedra, and 1.2 on bricks, where only a perfect plane is thin.

use super::band::Band;
use super::clusters::Clusters;
use super::partition::{Balance, Side, edge_bisection, vertex_bisection};
use crate::kernels::lists::NONE;
use crate::kernels::{Lists, room};

/// Where a larger share of a set lies on the cut, as in a graph with no geometry, there is no room for a band.
const LARGEST_CUT: f64 = 0.6;
/// On each side, a band has so many layers of a cube, but no more than a multiple of the cut, or a share of the set.
const LAYERS: f64 = 4.0;
const WIDTH_PER_CUT: f64 = 6.0;
const WIDEST: f64 = 0.25;
/// In a set of this weight, a new band is laid around each separator that is lighter than the last by this factor.
const REPEATED_FROM: f64 = 16_000.0;
const LEAST_GAIN: f64 = 0.97;
const MOST_BANDS: usize = 8;

/// The weights of the two halves.
type Halves = [f64; 2];

/// The workspace for bisections of one symmetric graph.
pub struct Bisector<'a> {
    graph: &'a Lists<u32>,
    weights: &'a [u32],
    clusters: &'a Clusters,
    /// Where each vertex lies. Those outside the set count as part of the separator.
    sides: Vec<Side>,
    /// The numbers of vertices in a subgraph, and of clusters. Otherwise they are `NONE`.
    numbers: Vec<u32>,
    cluster_numbers: Vec<u32>,
}

impl<'a> Bisector<'a> {
    pub fn new(graph: &'a Lists<u32>, weights: &'a [u32], clusters: &'a Clusters) -> Self {
        let (sides, numbers) = (room::filled(Side::Separator, weights.len()), room::filled(NONE, weights.len()));
        Self { graph, weights, clusters, sides, numbers, cluster_numbers: room::filled(NONE, clusters.graph.len()) }
    }

    /// Some vertices in three sets, by [`Side`]. No edge joins the first two.
    pub fn bisect(&mut self, vertices: &[u32], balance: Balance) -> [Vec<u32>; 3] {
        match self.cut(vertices, balance).filter(|cut| cut.len() as f64 <= LARGEST_CUT * vertices.len() as f64) {
            Some(cut) => self.refine(vertices, cut, balance),
            None => {
                let weights: Vec<u32> = vertices.iter().map(|&v| self.weights[v as usize]).collect();
                let sides = vertex_bisection(&self.graph.subgraph(vertices, &mut self.numbers), &weights, balance);
                self.assign(vertices, sides);
            }
        }
        let mut sets: [Vec<u32>; 3] = Default::default();
        for &v in vertices {
            sets[std::mem::replace(&mut self.sides[v as usize], Side::Separator) as usize].push(v);
        }
        sets
    }

    fn assign(&mut self, vertices: &[u32], sides: Vec<Side>) {
        vertices.iter().zip(sides).for_each(|(&v, side)| self.sides[v as usize] = side);
    }

    /// Gives each vertex the side of its cluster, and returns those with a neighbour on the other.
    fn cut(&mut self, vertices: &[u32], balance: Balance) -> Option<Vec<u32>> {
        let Clusters { labels, graph: between } = self.clusters;
        let (mut clusters, mut weights) = (Vec::new(), Vec::new());
        for &v in vertices {
            let number = &mut self.cluster_numbers[labels[v as usize] as usize];
            if *number == NONE {
                *number = clusters.len() as u32;
                clusters.push(labels[v as usize] as usize);
                weights.push(0);
            }
            weights[*number as usize] += self.weights[v as usize];
        }
        let (mut graph, mut edge_weights) = (Lists::default(), Vec::new());
        for &cluster in &clusters {
            for &(other, edges) in &between[cluster] {
                if self.cluster_numbers[other as usize] != NONE {
                    graph.add(self.cluster_numbers[other as usize]);
                    edge_weights.push(edges);
                }
            }
            graph.close();
        }
        let cut = edge_bisection(&graph, &weights, &edge_weights, balance).map(|sides| {
            let is_on_cut: Vec<bool> =
                (0..sides.len()).map(|k| graph[k].iter().any(|&other| sides[other as usize] != sides[k])).collect();
            let cluster_of = |v: u32| self.cluster_numbers[labels[v as usize] as usize] as usize;
            vertices.iter().for_each(|&v| self.sides[v as usize] = sides[cluster_of(v)]);
            let touches = |v: usize| self.graph[v].iter().any(|&u| self.sides[u as usize] == self.sides[v].opposite());
            vertices.iter().copied().filter(|&v| is_on_cut[cluster_of(v)] && touches(v as usize)).collect()
        });
        clusters.iter().for_each(|&cluster| self.cluster_numbers[cluster] = NONE);
        cut
    }

    /// Puts a separator in the place of the cut through the `middle` vertices.
    fn refine(&mut self, vertices: &[u32], mut middle: Vec<u32>, balance: Balance) {
        let count = vertices.len() as f64;
        let mut halves = self.halves(vertices);
        let total = halves[0] + halves[1];
        let mut width = total * (LAYERS / count.cbrt()).min(WIDTH_PER_CUT * middle.len() as f64 / count).min(WIDEST);
        let slack = total * if balance == Balance::Equal { balance.tolerance() / 2.0 } else { WIDEST };
        let mut last_weight = f64::INFINITY;
        for _ in 0..MOST_BANDS {
            let (members, sides, new_halves) = loop {
                let found = self.search(middle.clone(), halves, width);
                // No half can pass the mean by more than the width.
                if width <= slack || excess(found.2) <= slack {
                    break found;
                }
                width = (width / 2.0).max(slack);
            };
            self.assign(&members, sides);
            halves = new_halves;
            middle = members.into_iter().filter(|&v| self.sides[v as usize] == Side::Separator).collect();
            let weight = total - halves[0] - halves[1];
            if total < REPEATED_FROM || weight >= LEAST_GAIN * last_weight {
                break;
            }
            last_weight = weight;
        }
    }

    /// The vertices within `width` of an even division, their sides under the best separator there, and its halves.
    fn search(&mut self, middle: Vec<u32>, halves: Halves, width: f64) -> (Vec<u32>, Vec<Side>, Halves) {
        let (in_middle, mean) = (self.halves(&middle), halves[0].midpoint(halves[1]));
        let room = [0, 1].map(|k| (width + halves[k] - mean - in_middle[k]).max(0.0) as usize);
        let (members, band) = self.band_around(middle, room);
        let old = self.halves(&members);
        let with_halves = |sides: Vec<Side>| {
            let new = self.halves_under(&members, sides.iter().copied());
            (sides, [0, 1].map(|k| halves[k] - old[k] + new[k]))
        };
        let [first, second] = band.separators().map(with_halves);
        let (sides, halves) = if excess(first.1) <= excess(second.1) { first } else { second };
        (members, sides, halves)
    }

    /// The weights of those among some vertices that lie in each half.
    fn halves(&self, vertices: &[u32]) -> Halves {
        self.halves_under(vertices, vertices.iter().map(|&v| self.sides[v as usize]))
    }

    fn halves_under(&self, vertices: &[u32], sides: impl Iterator<Item = Side>) -> Halves {
        let mut sums = [0; 3];
        vertices.iter().zip(sides).for_each(|(&v, side)| sums[side as usize] += self.weights[v as usize] as u64);
        [sums[0] as f64, sums[1] as f64]
    }

    /// The band that grows breadth first from some vertices, until it has taken `room` more of the weight of each half.
    fn band_around(&mut self, mut members: Vec<u32>, mut room: [usize; 2]) -> (Vec<u32>, Band) {
        (0..).zip(&members).for_each(|(number, &v)| self.numbers[v as usize] = number);
        let mut band = Band { graph: Lists::default(), rims: Vec::new() };
        while let Some(&v) = members.get(band.rims.len()) {
            let mut rim = Side::Separator;
            band.graph.add(self.numbers[v as usize]);
            for &u in &self.graph[v as usize] {
                let (number, side) = (&mut self.numbers[u as usize], self.sides[u as usize]);
                if *number == NONE && side != Side::Separator {
                    // A vertex of the last separator takes in all its neighbours, or it would be on both rims.
                    if room[side as usize] == 0 && self.sides[v as usize] != Side::Separator {
                        rim = side;
                        continue;
                    }
                    room[side as usize] = room[side as usize].saturating_sub(self.weights[u as usize] as usize);
                    *number = members.len() as u32;
                    members.push(u);
                }
                if *number != NONE && u != v {
                    band.graph.add(*number);
                }
            }
            band.graph.close();
            band.rims.push(rim);
        }
        members.iter().for_each(|&v| self.numbers[v as usize] = NONE);
        (members, band)
    }
}

/// By how much the heavier half passes the mean.
fn excess(halves: Halves) -> f64 {
    (halves[0] - halves[1]).abs() / 2.0
}
