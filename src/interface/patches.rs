//! A family of overlapping index sets, and the sums Σᵢ Rᵢᵀ Fᵢ Rᵢ over it.

use crate::error::Result;
use crate::indices::{GlobalIndex, InterfaceUnknown};
use crate::kernels::vectors::{gather, scatter_add};
use crate::kernels::{Lists, Scalar, Scratch, Workers};
use crate::petsc::{DistCsr, Halo, Layout};
use std::marker::PhantomData;

/// This rank's sets of indices of the space `I`. A *stacked* vector holds one part for each set, one after another.
pub struct Patches<I = InterfaceUnknown> {
    pub halo: Halo,
    /// The local indices of each set, in increasing global order.
    pub at: Lists<u32>,
    /// The sets in three groups. Only the middle one touches ghosts, so the first is worked on while they arrive,
    /// and the last while their sums leave.
    groups: [Vec<usize>; 3],
    pub workers: Workers,
    space: PhantomData<I>,
}

impl Patches {
    /// One set's part of a stacked vector.
    pub fn part<'a, T>(at: &Lists<u32>, patch: usize, stacked: &'a [T], width: usize) -> &'a [T] {
        &stacked[at.span(patch).start * width..at.span(patch).end * width]
    }
}

impl<I: GlobalIndex> Patches<I> {
    /// From sets of increasing global indices. Collective.
    pub fn new(layout: &Layout, sets: &Lists<I>, workers: &Workers) -> Result<Self> {
        let halo = Halo::new(layout, sets.items().iter().copied())?;
        let at: Lists<u32> = sets.iter().map(|set| set.iter().map(|&i| halo.numbering.local(i) as u32)).collect();
        let (mut first, middle): (Vec<_>, Vec<_>) =
            (0..at.len()).partition(|&p| at[p].iter().all(|&i| (i as usize) < halo.owned()));
        let last = first.split_off(first.len() / 2);
        Ok(Self { halo, at, groups: [first, middle, last], workers: workers.clone(), space: PhantomData })
    }

    pub fn len(&self) -> usize {
        self.at.len()
    }

    /// The global indices of one set.
    pub fn globals(&self, patch: usize) -> impl ExactSizeIterator<Item = I> + '_ {
        self.at[patch].iter().map(|&i| I::from_number(self.halo.numbering.global(i as usize)))
    }

    /// y ← Σᵢ Rᵢᵀ yᵢ, where `operator(i, xᵢ, yᵢ)` fills yᵢ from xᵢ = Rᵢ x. Collective.
    pub fn sum(
        &self,
        x: &[Scalar],
        y: &mut [Scalar],
        width: usize,
        operator: impl Fn(usize, &[Scalar], &mut [Scalar]) + Sync,
    ) -> Result<()> {
        let (mut local, mut sums) = (Scratch::stale(self.halo.len() * width), Scratch::zeros(self.halo.len() * width));
        local[..x.len()].copy_from_slice(x);
        let at = &self.at;
        let one = |patch: usize, x: &[Scalar], part: &mut [Scalar]| {
            let mut restricted = Scratch::stale(part.len());
            gather(x, &at[patch], &mut restricted, width);
            operator(patch, &restricted, part);
        };
        let work = |group: &[usize], x: &[Scalar], sums: &mut [Scalar]| {
            // One thread adds each part while it is in cache. Several fill theirs first, and add in the same order.
            for batch in group.chunks(if self.workers.count() == 1 { 1 } else { group.len().max(1) }) {
                let mut stacked = Scratch::stale(batch.iter().map(|&patch| at[patch].len() * width).sum());
                if let [patch] = *batch {
                    one(patch, x, &mut stacked);
                    scatter_add(&stacked, &at[patch], sums, width);
                } else {
                    let mut parts = self.parts(batch.iter().copied(), &mut stacked, width);
                    self.workers.for_each(&mut parts, |(patch, part)| one(*patch, x, part));
                    parts.iter().for_each(|(patch, part)| scatter_add(part, &at[*patch], sums, width));
                }
            }
        };
        self.halo.spread_during(&mut local, width, |own| work(&self.groups[0], own, &mut sums))?;
        work(&self.groups[1], &local, &mut sums);
        self.halo.sum_during(&mut sums, width, |own| work(&self.groups[2], &local, own))?;
        y.copy_from_slice(&sums[..y.len()]);
        Ok(())
    }

    fn parts<'a>(
        &self,
        patches: impl Iterator<Item = usize>,
        mut stacked: &'a mut [Scalar],
        width: usize,
    ) -> Vec<(usize, &'a mut [Scalar])> {
        patches
            .map(|patch| (patch, stacked.split_off_mut(..self.at[patch].len() * width).expect("a part for each set")))
            .collect()
    }

    /// `work(i, part i)` on each part of a stacked vector.
    pub fn for_each(&self, stacked: &mut [Scalar], width: usize, work: impl Fn(usize, &mut [Scalar]) + Sync + Send) {
        self.workers.for_each(&mut self.parts(0..self.len(), stacked, width), |(patch, part)| work(*patch, part));
    }

    /// The length of a stacked vector.
    pub fn stacked_len(&self) -> usize {
        self.at.items().len()
    }

    /// The stacked vector of the Rᵢ x. Collective.
    pub fn stack(&self, x: &[Scalar], width: usize) -> Result<Scratch> {
        let (mut local, mut stacked) =
            (Scratch::stale(self.halo.len() * width), Scratch::stale(self.stacked_len() * width));
        local[..x.len()].copy_from_slice(x);
        self.halo.spread(&mut local, width)?;
        gather(&local, self.at.items(), &mut stacked, width);
        Ok(stacked)
    }

    /// y ← Σᵢ Rᵢᵀ (part i). Collective.
    pub fn unstack(&self, stacked: &[Scalar], y: &mut [Scalar], width: usize) -> Result<()> {
        let mut sums = Scratch::zeros(self.halo.len() * width);
        scatter_add(stacked, self.at.items(), &mut sums, width);
        self.halo.sum(&mut sums, width)?;
        y.copy_from_slice(&sums[..y.len()]);
        Ok(())
    }

    /// For each stacked number, the sum of those at the same index in all sets. Collective.
    pub fn totals(&self, stacked: &[f64]) -> Result<Vec<f64>> {
        let mut sums = vec![0.0; self.halo.len()];
        self.at.items().iter().zip(stacked).for_each(|(&i, value)| sums[i as usize] += value);
        self.halo.share_sum(&mut sums, 1)?;
        Ok(self.at.items().iter().map(|&i| sums[i as usize]).collect())
    }

    /// The partition of unity in proportion to positive stacked `sizes`. Collective.
    pub fn partition_of_unity(&self, sizes: &[f64]) -> Result<Vec<f64>> {
        Ok(sizes.iter().zip(self.totals(sizes)?).map(|(size, total)| size / total).collect())
    }

    /// For each set, the given vectors restricted to it, as columns. Collective.
    pub fn columns(&self, vectors: &[Vec<Scalar>]) -> Result<Vec<faer::Mat<Scalar>>> {
        let local: Vec<Vec<Scalar>> =
            vectors.iter().map(|vector| self.halo.extended(vector, 1)).collect::<Result<_>>()?;
        let entry = |at: &[u32], i: usize, k: usize| local[k][at[i] as usize];
        Ok(self.at.iter().map(|at| faer::Mat::from_fn(at.len(), local.len(), |i, k| entry(at, i, k))).collect())
    }
}

/// Adds to each increasing set its neighbours in a graph, `layers` times. Collective.
pub fn grow<I: GlobalIndex>(graph: &DistCsr, sets: &mut [Vec<I>], layers: usize) -> Result<()> {
    let mut frontiers = sets.to_vec();
    for _ in 0..layers {
        let halo = Halo::new(&graph.columns.layout, frontiers.iter().flatten().copied())?;
        let DistCsr { local, columns } = graph.with_ghost_rows(&halo)?;
        let mut last_set = vec![usize::MAX; columns.len()];
        for (number, (set, frontier)) in sets.iter_mut().zip(&mut frontiers).enumerate() {
            for member in set.iter().filter_map(|&i| columns.numbering.find(i)) {
                last_set[member] = number;
            }
            let neighbours = frontier.iter().flat_map(|&i| &local.pattern[halo.numbering.local(i)]);
            let new = neighbours.filter(|&&j| std::mem::replace(&mut last_set[j as usize], number) != number);
            *frontier = new.map(|&j| I::from_number(columns.numbering.global(j as usize))).collect();
            set.extend(frontier.iter());
            set.sort_unstable();
        }
    }
    Ok(())
}
