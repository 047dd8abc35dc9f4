//! A family of overlapping index sets, and the sums Σᵢ Rᵢᵀ Fᵢ Rᵢ over it.

use crate::error::Result;
use crate::indices::{GlobalIndex, InterfaceUnknown};
use crate::kernels::vectors::{gather, scatter_add};
use crate::kernels::{Lists, Lookahead, Pass, Scalar, Scratch, Workers, ZERO};
use crate::petsc::{Halo, Layout};
use std::marker::PhantomData;

/// This rank's sets of indices of the space `I`. A *stacked* vector holds one part for each set, one after another.
pub struct Patches<I = InterfaceUnknown> {
    pub halo: Halo,
    /// The local indices of each set, in increasing global order.
    pub at: Lists<u32>,
    schedule: Schedule,
    pub workers: Workers,
    space: PhantomData<I>,
}

/// A square operator Fᵢ on each set.
pub trait LocalOperators: Sync {
    /// y ← Fᵢ x, or Fᵢᴴ x.
    fn apply(&self, i: usize, x: &[Scalar], y: &mut [Scalar], pass: Pass);
    /// Announces the arrays that an application of Fᵢ reads.
    fn announce(&self, i: usize, lookahead: &mut Lookahead);
}

/// The order in which [`Patches::sum`] takes the sets, so that its messages travel while it computes.
struct Schedule {
    /// Half of the sets that touch no ghost. They are worked on while the ghosts' values arrive.
    while_receiving: Vec<usize>,
    /// The sets that touch a ghost.
    with_ghosts: Vec<usize>,
    /// The other half, worked on while the ghosts' sums leave.
    while_sending: Vec<usize>,
}

impl Schedule {
    /// For sets of local indices, of which those from `owned` on are ghosts.
    fn new(at: &Lists<u32>, owned: usize) -> Self {
        let mut without_ghosts = Vec::new();
        let mut with_ghosts = Vec::new();
        for (patch, indices) in at.iter().enumerate() {
            if indices.iter().all(|&i| (i as usize) < owned) {
                without_ghosts.push(patch);
            } else {
                with_ghosts.push(patch);
            }
        }
        let second_half = without_ghosts.split_off(without_ghosts.len() / 2);
        Self { while_receiving: without_ghosts, with_ghosts, while_sending: second_half }
    }
}

/// One set's part of a stacked vector, for a thread to write.
struct Part<'a> {
    patch: usize,
    values: &'a mut [Scalar],
}

impl Patches {
    /// One set's part of a stacked vector.
    pub fn part<'a, T>(at: &Lists<u32>, patch: usize, stacked: &'a [T], width: usize) -> &'a [T] {
        let span = at.span(patch);
        &stacked[span.start * width..span.end * width]
    }
}

impl<I: GlobalIndex> Patches<I> {
    /// From sets of increasing global indices. Collective.
    pub fn new(layout: &Layout, sets: &Lists<I>, workers: &Workers) -> Result<Self> {
        let halo = Halo::new(layout, sets.items().iter().copied())?;
        let numbering = &halo.numbering;
        let globals = sets.items();
        let locals = workers.map_rows(globals.len(), |k| numbering.local(globals[k]) as u32);
        let at = sets.with_items(locals);
        let schedule = Schedule::new(&at, halo.owned());
        Ok(Self { halo, at, schedule, workers: workers.clone(), space: PhantomData })
    }

    /// The number of this rank's sets.
    pub fn len(&self) -> usize {
        self.at.len()
    }

    /// The global indices of one set.
    pub fn globals(&self, patch: usize) -> impl ExactSizeIterator<Item = I> + '_ {
        self.at[patch].iter().map(|&i| I::from_number(self.halo.numbering.global(i as usize)))
    }

    /// y ← Σᵢ Rᵢᵀ Fᵢ Rᵢ x. Collective.
    pub fn sum(&self, operators: &impl LocalOperators, x: &[Scalar], y: &mut [Scalar], pass: Pass) -> Result<()> {
        let width = pass.width;
        let mut local = Scratch::stale(self.halo.len() * width);
        let mut sums = Scratch::zeros(self.halo.len() * width);
        local[..x.len()].copy_from_slice(x);
        let Schedule { while_receiving, with_ghosts, while_sending } = &self.schedule;
        self.halo.spread_during(&mut local, width, |own_x| {
            self.add_terms(while_receiving, operators, own_x, &mut sums, pass);
        })?;
        self.add_terms(with_ghosts, operators, &local, &mut sums, pass);
        self.halo.sum_during(&mut sums, width, |own_sums| {
            self.add_terms(while_sending, operators, &local, own_sums, pass);
        })?;
        y.copy_from_slice(&sums[..y.len()]);
        Ok(())
    }

    /// sums ← sums + Σᵢ Rᵢᵀ Fᵢ Rᵢ x over the given sets. Both vectors have local indices.
    fn add_terms(
        &self,
        patches: &[usize],
        operators: &impl LocalOperators,
        x: &[Scalar],
        sums: &mut [Scalar],
        pass: Pass,
    ) {
        let width = pass.width;
        let at = &self.at;
        if self.workers.count() == 1 || patches.len() <= 1 {
            // One thread adds each term while it is in cache.
            for (k, &patch) in patches.iter().enumerate() {
                Lookahead::restart(|lookahead| {
                    if let Some(&next) = patches.get(k + 1) {
                        lookahead.announce(&at[next]);
                        operators.announce(next, lookahead);
                    }
                });
                let mut values = Scratch::stale(at[patch].len() * width);
                Part { patch, values: &mut values }.compute(at, operators, x, pass);
                scatter_add(&values, &at[patch], sums, width);
            }
            return;
        }
        // Several threads compute all terms first. The terms are added in the same order, so the sum is the same.
        let rows: usize = patches.iter().map(|&patch| at[patch].len()).sum();
        let mut stacked = Scratch::stale(rows * width);
        let mut parts = self.split_into_parts(patches.iter().copied(), &mut stacked, width);
        self.workers.for_each(&mut parts, |part| part.compute(at, operators, x, pass));
        for part in &parts {
            scatter_add(part.values, &at[part.patch], sums, width);
        }
    }

    /// Splits a vector that stacks the given sets.
    fn split_into_parts<'a>(
        &self,
        patches: impl ExactSizeIterator<Item = usize>,
        mut stacked: &'a mut [Scalar],
        width: usize,
    ) -> Vec<Part<'a>> {
        let mut parts = Vec::with_capacity(patches.len());
        for patch in patches {
            let len = self.at[patch].len() * width;
            let values = stacked.split_off_mut(..len).expect("a part for each set");
            parts.push(Part { patch, values });
        }
        parts
    }

    /// `work(i, part i)` on each part of a stacked vector.
    pub fn for_each(&self, stacked: &mut [Scalar], width: usize, work: impl Fn(usize, &mut [Scalar]) + Sync + Send) {
        let mut parts = self.split_into_parts(0..self.len(), stacked, width);
        self.workers.for_each(&mut parts, |part| work(part.patch, part.values));
    }

    /// The length of a stacked vector.
    pub fn stacked_len(&self) -> usize {
        self.at.items().len()
    }

    /// The stacked vector of the Rᵢ x. Collective.
    pub fn stack(&self, x: &[Scalar], width: usize) -> Result<Scratch> {
        let mut stacked = Scratch::stale(self.stacked_len() * width);
        if !self.halo.has_ghosts() {
            gather(x, self.at.items(), &mut stacked, width);
            return Ok(stacked);
        }
        let mut local = Scratch::stale(self.halo.len() * width);
        local[..x.len()].copy_from_slice(x);
        self.halo.spread(&mut local, width)?;
        gather(&local, self.at.items(), &mut stacked, width);
        Ok(stacked)
    }

    /// y ← Σᵢ Rᵢᵀ (part i). Collective.
    pub fn unstack(&self, stacked: &[Scalar], y: &mut [Scalar], width: usize) -> Result<()> {
        if !self.halo.has_ghosts() {
            y.fill(ZERO);
            scatter_add(stacked, self.at.items(), y, width);
            return Ok(());
        }
        let mut sums = Scratch::zeros(self.halo.len() * width);
        scatter_add(stacked, self.at.items(), &mut sums, width);
        self.halo.sum(&mut sums, width)?;
        y.copy_from_slice(&sums[..y.len()]);
        Ok(())
    }

    /// For each stacked number, the sum of those at the same index in all sets. Collective.
    pub fn totals(&self, stacked: &[f64]) -> Result<Vec<f64>> {
        let mut sums = vec![0.0; self.halo.len()];
        for (&i, value) in self.at.items().iter().zip(stacked) {
            sums[i as usize] += value;
        }
        self.halo.share_sum(&mut sums, 1)?;
        Ok(self.at.items().iter().map(|&i| sums[i as usize]).collect())
    }

    /// For each set, the largest of some numbers that are not negative, of which there is one for each own index.
    /// Collective.
    pub fn largest(&self, own: &[f64]) -> Result<Vec<f64>> {
        let local = self.halo.extended(own, 1)?;
        Ok(self.at.iter().map(|at| at.iter().map(|&i| local[i as usize]).fold(0.0, f64::max)).collect())
    }

    /// For each set, the root mean square of a number for each own unknown. Collective.
    pub fn root_mean_squares(&self, own: &[f64]) -> Result<Vec<f64>> {
        let local = self.halo.extended(own, 1)?;
        let sum_of_squares = |at: &[u32]| at.iter().map(|&i| local[i as usize].powi(2)).sum::<f64>();
        Ok(self.at.iter().map(|at| (sum_of_squares(at) / at.len().max(1) as f64).sqrt()).collect())
    }

    /// The partition of unity Dᵢ(k) = ρᵢ(k) / Σⱼ ρⱼ(k), for positive stacked `sizes` ρ. Collective.
    pub fn partition_of_unity(&self, sizes: &[f64]) -> Result<Vec<f64>> {
        let totals = self.totals(sizes)?;
        Ok(sizes.iter().zip(totals).map(|(size, total)| size / total).collect())
    }

    /// For each set, the given vectors restricted to it, as columns. Collective.
    pub fn columns(&self, vectors: &[Vec<Scalar>]) -> Result<Vec<faer::Mat<Scalar>>> {
        let mut local = Vec::with_capacity(vectors.len());
        for vector in vectors {
            local.push(self.halo.extended(vector, 1)?);
        }
        let at = &self.at;
        Ok(self.workers.map(at.len(), |patch| {
            let at = &at[patch];
            faer::Mat::from_fn(at.len(), local.len(), |i, k| local[k][at[i] as usize])
        }))
    }
}

impl Part<'_> {
    /// Fills the part with Fᵢ Rᵢ x.
    #[inline]
    fn compute(&mut self, at: &Lists<u32>, operators: &impl LocalOperators, x: &[Scalar], pass: Pass) {
        let mut restricted = Scratch::stale(self.values.len());
        gather(x, &at[self.patch], &mut restricted, pass.width);
        operators.apply(self.patch, &restricted, self.values, pass);
    }
}
