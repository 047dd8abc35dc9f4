//! A rank's subdomains from one set-up to the next.

use crate::decompose::Subdomain;
use crate::indices::GlobalRow;
use crate::interior::Symbolic;
use crate::kernels::Workers;
use crate::kernels::lists::digest;
use crate::petsc::Layout;

/// This rank's subdomains, with the work on their patterns that later set-ups reuse.
pub struct Parts {
    /// The numbers of the subdomains on each rank.
    pub ids: Layout,
    /// With their matrices during a set-up, and empty between set-ups.
    pub subdomains: Vec<Subdomain>,
    /// For each subdomain, the interior rows that have been moved to the interface, in increasing order.
    moved_rows: Vec<Vec<GlobalRow>>,
    /// What [`Self::analyze`] has found for each subdomain.
    pub(super) analyses: Vec<PatternAnalysis>,
}

/// The symbolic factorization of one subdomain.
pub(super) struct PatternAnalysis {
    pub symbolic: Symbolic,
    /// A digest of all that it depends on.
    digest: u64,
}

impl PatternAnalysis {
    /// The `old` analysis if it is still that of the subdomain, and else a new one.
    fn updated(old: Option<Self>, subdomain: &Subdomain, forms_schur: bool) -> Self {
        let pattern = &subdomain.matrix.pattern;
        let digest = digest((pattern.offsets(), pattern.items(), subdomain.interior, forms_schur));
        if let Some(unchanged) = old.filter(|old| old.digest == digest) {
            return unchanged;
        }
        Self { symbolic: Symbolic::new(subdomain, forms_schur), digest }
    }
}

impl Parts {
    /// With no subdomain filled in yet.
    pub fn new(ids: Layout) -> Self {
        let moved_rows = vec![Vec::new(); ids.own().len()];
        Self { ids, subdomains: Vec::new(), moved_rows, analyses: Vec::new() }
    }

    /// Takes the subdomains of a new matrix, and moves the same rows to the interface as before.
    pub fn fill(&mut self, subdomains: Vec<Subdomain>) {
        self.subdomains = subdomains;
        for (i, id) in self.ids.own_indices().enumerate() {
            self.subdomains[i].promote(id, &self.moved_rows[i]);
        }
    }

    /// Moves some increasing interior rows of each subdomain to the interface, in this set-up and in later ones.
    pub(super) fn move_to_interface(&mut self, rows: Vec<Vec<GlobalRow>>) {
        for (i, id) in self.ids.own_indices().enumerate() {
            self.subdomains[i].promote(id, &rows[i]);
            self.moved_rows[i].extend(&rows[i]);
            self.moved_rows[i].sort_unstable();
        }
    }

    /// Whether any row of this rank's subdomains has been moved to the interface.
    pub(super) fn has_moved_rows(&self) -> bool {
        self.moved_rows.iter().any(|rows| !rows.is_empty())
    }

    /// Analyses the patterns that have changed.
    pub(super) fn analyze(&mut self, forms_schur: bool, workers: &Workers) {
        let mut old_analyses = std::mem::take(&mut self.analyses).into_iter();
        let work = self.subdomains.iter().map(|subdomain| (subdomain, old_analyses.next()));
        self.analyses =
            workers.map_with(work, || (), |_, (subdomain, old)| PatternAnalysis::updated(old, subdomain, forms_schur));
    }

    /// The subdomains breadth first, so that those around any one follow it soon.
    pub(super) fn sweep_order(&self) -> Vec<usize> {
        let count = self.ids.own().len();
        let mut order = Vec::with_capacity(count);
        let mut is_queued = vec![false; count];
        let mut visited = 0;
        for seed in 0..count {
            if is_queued[seed] {
                continue;
            }
            is_queued[seed] = true;
            order.push(seed);
            while let Some(&i) = order.get(visited) {
                visited += 1;
                for &sharer in self.subdomains[i].sharers.items() {
                    if let Some(neighbour) = self.ids.place_of(sharer)
                        && !is_queued[neighbour]
                    {
                        is_queued[neighbour] = true;
                        order.push(neighbour);
                    }
                }
            }
        }
        order
    }
}
