//! A compact part of a system, on which a method can be tried.

use super::{System, Transform};
use crate::error::Result;
use crate::kernels::Lists;

/// A row with this many times the mean number of entries is not followed, since it would join distant unknowns.
pub const DENSE_ROW_FACTOR: usize = 20;

impl System {
    /// The principal submatrix on a ball with this share of each rank's nodes. It has no null space. Collective.
    pub fn sample(&self, share: f64) -> Result<Self> {
        let rows = ball(&self.matrix.local.pattern, self.block_size, share);
        let select = |values: &[_]| rows.iter().map(|&i| values[i]).collect();
        Ok(Self {
            matrix: self.matrix.principal(&rows)?,
            scaling: self.scaling.select(rows.iter().copied()),
            modes: self.modes.iter().map(|mode| select(mode)).collect(),
            motions: Vec::new(),
            amplitudes: rows.iter().map(|&i| self.amplitudes[i]).collect(),
            stiffnesses: rows.iter().filter_map(|&i| self.stiffnesses.get(i).copied()).collect(),
            null_space: Vec::new(),
            transform: Transform::default(),
            clusters: self.clusters.clone(),
            ..*self
        })
    }
}

/// The increasing rows of the nodes nearest to the middle one. Where its component is too small, others are added.
fn ball(pattern: &Lists<u32>, block_size: usize, share: f64) -> Vec<usize> {
    let nodes = pattern.len() / block_size;
    let wanted = (share * nodes as f64) as usize;
    let longest_row = DENSE_ROW_FACTOR * pattern.items().len() / pattern.len().max(1);
    let rows_of = |node: usize| node * block_size..(node + 1) * block_size;
    let mut is_reached = vec![false; nodes];
    let mut seeds = (nodes / 2..nodes).chain(0..nodes / 2);
    let mut queue = Vec::with_capacity(wanted);
    let mut done = 0;
    while queue.len() < wanted {
        let mut reach = |node: usize, queue: &mut Vec<usize>| {
            if node < nodes && !std::mem::replace(&mut is_reached[node], true) {
                queue.push(node);
            }
        };
        let Some(&node) = queue.get(done) else {
            reach(seeds.next().expect("a share of at most one"), &mut queue);
            continue;
        };
        done += 1;
        for &j in rows_of(node).map(|i| &pattern[i]).filter(|row| row.len() <= longest_row).flatten() {
            reach(j as usize / block_size, &mut queue);
        }
    }
    queue.sort_unstable();
    queue.into_iter().flat_map(rows_of).collect()
}
