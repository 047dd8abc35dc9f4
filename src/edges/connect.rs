//! The connected components of a distributed graph whose links say how the values at their ends compare.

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

/// For each local index, the last global index of its component, and its value if that one's is one.
pub struct Connected {
    pub labels: Vec<usize>,
    pub values: Vec<f64>,
}

impl Connected {
    /// Each rank follows its own links, and the largest label then spreads from rank to rank. Collective.
    pub fn new(halo: &Halo, links: &[Link]) -> Result<Self> {
        let (components, mut values) = local_components(halo, links);
        let mut labels = vec![0.0; halo.len()];
        for members in components.iter() {
            members.iter().for_each(|&v| labels[v] = halo.numbering.global(members[0]) as f64);
        }
        loop {
            let mut largest = labels.clone();
            halo.share_max(&mut largest)?;
            // The sum and the count of the values of the copies that have the largest label.
            let mut sums = vec![[0.0; 2]; halo.len()];
            for v in (0..halo.len()).filter(|&v| labels[v] == largest[v]) {
                sums[v] = [values[v], 1.0];
            }
            halo.share_sum(sums.as_flattened_mut(), 2)?;
            let mut has_changed = false;
            for members in components.iter() {
                let best = *members.iter().max_by(|&&a, &&b| largest[a].total_cmp(&largest[b])).expect("a member");
                if largest[best] > labels[best] {
                    let factor = sums[best][0] / sums[best][1] / values[best];
                    for &v in members {
                        labels[v] = largest[best];
                        values[v] *= factor;
                    }
                    has_changed = true;
                }
            }
            if !halo.comm().any(has_changed)? {
                return Ok(Self { labels: labels.into_iter().map(|label| label as usize).collect(), values });
            }
        }
    }
}

/// The members of each component of this rank's links, its last global index first, and the values.
fn local_components(halo: &Halo, links: &[Link]) -> (Lists<usize>, Vec<f64>) {
    let forth = links.iter().map(|link| (link.from, (link.to, link.ratio)));
    let back = links.iter().map(|link| (link.to, (link.from, 1.0 / link.ratio)));
    let neighbours = Lists::grouped(halo.len(), forth.chain(back));
    let mut roots: Vec<usize> = (0..halo.len()).collect();
    roots.sort_by_key(|&v| halo.numbering.global(v));
    let mut values = vec![1.0; halo.len()];
    let mut is_reached = vec![false; halo.len()];
    let mut components = Lists::default();
    for root in roots.into_iter().rev() {
        if std::mem::replace(&mut is_reached[root], true) {
            continue;
        }
        let mut done = components.items().len();
        components.add(root);
        while let Some(&v) = components.items().get(done) {
            done += 1;
            for &(u, ratio) in &neighbours[v] {
                if !std::mem::replace(&mut is_reached[u], true) {
                    values[u] = ratio * values[v];
                    components.add(u);
                }
            }
        }
        components.close();
    }
    (components, values)
}
