//! Values on the vertices of a distributed graph, from links that say how the values at their ends compare.

use crate::error::Result;
use crate::kernels::Lists;
use crate::petsc::Halo;

/// The value at `to` is `ratio` times that at `from`. Both are local indices.
#[derive(Clone, Copy)]
pub struct Link {
    pub from: usize,
    pub to: usize,
    pub ratio: f64,
}

/// A value for each local index that agrees with the links of a spanning forest. It is one at the last global index of
/// each connected component.
///
/// Each rank follows its own links. The values of the part with the largest global index then spread from rank to rank,
/// and the parts that they reach are scaled to match. Collective.
pub fn consistent_values(halo: &Halo, links: &[Link]) -> Result<Vec<f64>> {
    let mut parts = LocalParts::new(halo, links);
    loop {
        let has_changed = parts.match_other_ranks(halo)?;
        if !halo.comm().any(has_changed)? {
            return Ok(parts.values);
        }
    }
}

/// The connected components of this rank's links.
struct LocalParts {
    /// The local indices in each.
    members: Lists<usize>,
    /// For each local index, the largest global index that it is known to be connected to.
    labels: Vec<usize>,
    /// For each local index, its value if that of its label is one.
    values: Vec<f64>,
}

/// A link, as one of its ends sees it.
#[derive(Clone, Copy, Default)]
struct Neighbour {
    index: usize,
    ratio: f64,
}

/// The sum of the values in some copies of an index, and their number.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Copies {
    sum: f64,
    count: f64,
}

impl LocalParts {
    /// By a breadth-first search from the last global index of each part.
    fn new(halo: &Halo, links: &[Link]) -> Self {
        let forth = links.iter().map(|link| (link.from, Neighbour { index: link.to, ratio: link.ratio }));
        let back = links.iter().map(|link| (link.to, Neighbour { index: link.from, ratio: 1.0 / link.ratio }));
        let neighbours = Lists::grouped(halo.len(), forth.chain(back));
        let mut in_global_order: Vec<usize> = (0..halo.len()).collect();
        in_global_order.sort_by_key(|&v| halo.numbering.global(v));

        let mut members = Lists::default();
        let mut labels = vec![0; halo.len()];
        let mut values = vec![1.0; halo.len()];
        let mut is_reached = vec![false; halo.len()];
        for root in in_global_order.into_iter().rev() {
            if is_reached[root] {
                continue;
            }
            // The list under construction is the queue of the search.
            let mut next = members.items().len();
            members.add(root);
            is_reached[root] = true;
            while let Some(&v) = members.items().get(next) {
                next += 1;
                labels[v] = halo.numbering.global(root);
                for neighbour in &neighbours[v] {
                    if !is_reached[neighbour.index] {
                        is_reached[neighbour.index] = true;
                        values[neighbour.index] = neighbour.ratio * values[v];
                        members.add(neighbour.index);
                    }
                }
            }
            members.close();
        }
        Self { members, labels, values }
    }

    /// Gives each part the largest label that any copy of its members has, and scales its values to match that copy.
    /// Returns whether a part of this rank has changed. Collective.
    fn match_other_ranks(&mut self, halo: &Halo) -> Result<bool> {
        let mut largest = self.labels.clone();
        halo.share_largest_index(&mut largest)?;
        // Several copies may have the largest label, and the mean of their values is taken.
        let mut leading = vec![Copies::default(); halo.len()];
        for v in (0..halo.len()).filter(|&v| self.labels[v] == largest[v]) {
            leading[v] = Copies { sum: self.values[v], count: 1.0 };
        }
        halo.share_sum(bytemuck::cast_slice_mut(&mut leading), 2)?;

        let mut has_changed = false;
        for members in self.members.iter() {
            let best = *members.iter().max_by_key(|&&v| largest[v]).expect("a member");
            if largest[best] > self.labels[best] {
                let mean = leading[best].sum / leading[best].count;
                let factor = mean / self.values[best];
                for &v in members {
                    self.labels[v] = largest[best];
                    self.values[v] *= factor;
                }
                has_changed = true;
            }
        }
        Ok(has_changed)
    }
}
