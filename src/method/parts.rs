//! A rank's subdomains from one set-up to the next.

use crate::decompose::Subdomain;
use crate::indices::{GlobalIndex, GlobalRow};
use crate::interior::Symbolic;
use crate::kernels::Workers;
use crate::petsc::Layout;

/// This rank's subdomains, with the work on their patterns that later set-ups reuse.
pub struct Parts {
    pub ids: Layout,
    /// With their matrices during a set-up, and empty between set-ups.
    pub subdomains: Vec<Subdomain>,
    /// For each subdomain, the global rows moved to the interface.
    pub(super) promoted: Vec<Vec<GlobalRow>>,
    /// Each analysis, with a digest of the pattern that it is for.
    pub(super) symbolic: Vec<Symbolic>,
    digests: Vec<u64>,
}

impl Parts {
    pub fn new(ids: Layout) -> Self {
        Self {
            promoted: vec![Vec::new(); ids.own().len()],
            ids,
            subdomains: Vec::new(),
            symbolic: Vec::new(),
            digests: Vec::new(),
        }
    }

    fn promote(&mut self, rows: &[Vec<GlobalRow>]) {
        self.subdomains
            .iter_mut()
            .zip(self.ids.own_indices())
            .zip(rows)
            .for_each(|((subdomain, id), rows)| subdomain.promote(id, rows));
    }

    /// Moves interior rows to the interface, in this set-up and in later ones.
    pub(super) fn move_to_interface(&mut self, rows: Vec<Vec<GlobalRow>>) {
        self.promote(&rows);
        for (all, new) in self.promoted.iter_mut().zip(rows) {
            all.extend(new);
            all.sort_unstable();
        }
    }

    /// Takes the subdomains of a new matrix.
    pub fn fill(&mut self, subdomains: Vec<Subdomain>) {
        self.subdomains = subdomains;
        self.promote(&self.promoted.clone());
    }

    /// Analyses the patterns that have changed.
    pub(super) fn analyze(&mut self, forms_schur: bool, workers: &Workers) {
        let mut old = std::mem::take(&mut self.symbolic).into_iter().zip(std::mem::take(&mut self.digests));
        let work = self.subdomains.iter().map(|subdomain| (subdomain, old.next()));
        let analyze = |(): &mut (), (subdomain, old): (&Subdomain, Option<(Symbolic, u64)>)| {
            let pattern = &subdomain.matrix.pattern;
            let digest =
                crate::kernels::lists::digest((pattern.offsets(), pattern.items(), subdomain.interior, forms_schur));
            old.filter(|old| old.1 == digest).unwrap_or_else(|| (Symbolic::new(subdomain, forms_schur), digest))
        };
        (self.symbolic, self.digests) = workers.map_with(work, || (), analyze).into_iter().unzip();
    }

    /// The subdomains breadth first, so that those around any one follow it soon.
    pub(super) fn sweep_order(&self) -> Vec<usize> {
        let own = self.ids.own();
        let mut order = Vec::with_capacity(own.len());
        let mut is_queued = vec![false; own.len()];
        let mut done = 0;
        for seed in 0..own.len() {
            if !std::mem::replace(&mut is_queued[seed], true) {
                order.push(seed);
            }
            while let Some(&i) = order.get(done) {
                done += 1;
                for id in self.subdomains[i].sharers.items().iter().map(|id| id.number()) {
                    if own.contains(&id) && !std::mem::replace(&mut is_queued[id - own.start], true) {
                        order.push(id - own.start);
                    }
                }
            }
        }
        order
    }
}
