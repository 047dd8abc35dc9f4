//! A coarse picture of a graph: its vertices in small compact clusters, and the graph of those.

use crate::kernels::lists::NONE;
use crate::kernels::{Lists, room};

/// A cluster stops growing at so many vertices. From 16 to 64, the separators that follow are equally good.
const SIZE: usize = 48;
/// One that ends with no more than these joins a neighbour.
const FRAGMENT: usize = SIZE / 4;

pub struct Clusters {
    /// The cluster of each vertex.
    pub labels: Vec<u32>,
    /// The neighbours of each cluster, with the number of edges to them.
    pub graph: Lists<(u32, u32)>,
}

impl Clusters {
    /// Of the first `count` vertices.
    pub fn new(graph: &Lists<u32>, count: usize) -> Self {
        let (labels, clusters) = grown(graph, count);
        let members = Lists::grouped(clusters, labels.iter().zip(0u32..).map(|(&cluster, v)| (cluster as usize, v)));
        // One more cluster stands for the other vertices.
        let mut edges = vec![0; clusters + 1];
        let mut neighbours = vec![0; clusters + 2];
        let mut between = Lists::default();
        for (cluster, members) in members.iter().enumerate() {
            let mut found = 0;
            for &v in members {
                for &u in &graph[v as usize] {
                    let other = labels.get(u as usize).map_or(clusters, |&other| other as usize);
                    neighbours[found] = other;
                    found += (edges[other] == 0) as usize;
                    edges[other] += 1;
                }
            }
            for &other in &neighbours[..found] {
                let count = std::mem::take(&mut edges[other]);
                if other != cluster && other < clusters {
                    between.add((other as u32, count));
                }
            }
            between.close();
        }
        Self { labels, graph: between }
    }
}

/// The labels, and their number. Each vertex that is still free begins a cluster, which grows breadth first.
fn grown(graph: &Lists<u32>, count: usize) -> (Vec<u32>, usize) {
    let mut labels = room::filled(NONE, count);
    let mut members = Vec::new();
    let mut clusters = 0;
    for seed in 0..count {
        if labels[seed] != NONE {
            continue;
        }
        labels[seed] = clusters;
        members.clear();
        members.push(seed);
        let (mut done, mut beside) = (0, clusters);
        while done < members.len() && members.len() < SIZE {
            for &u in &graph[members[done]] {
                match labels.get_mut(u as usize) {
                    Some(label @ &mut NONE) => {
                        *label = clusters;
                        members.push(u as usize);
                    }
                    Some(&mut label) if beside == clusters => beside = label,
                    _ => (),
                }
            }
            done += 1;
        }
        if members.len() <= FRAGMENT && beside != clusters {
            members.iter().for_each(|&v| labels[v] = beside);
        } else {
            clusters += 1;
        }
    }
    (labels, clusters as usize)
}
