//! A rank's subdomains from one set-up to the next.

use crate::decompose::Subdomain;
use crate::indices::GlobalRow;
use crate::interior::Symbolic;
use crate::kernels::Workers;
use crate::kernels::lists::digest;
use crate::petsc::Layout;
use rustc_hash::FxHashMap;
use std::sync::Arc;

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
    /// Subdomains with equal patterns share one. On a structured grid there are many.
    pub symbolic: Arc<Symbolic>,
    /// A digest of all that it depends on.
    digest: u64,
}

/// A digest of all that a subdomain's analysis depends on.
fn digest_of(subdomain: &Subdomain, forms_schur: bool) -> u64 {
    let pattern = &subdomain.matrix.pattern;
    digest((pattern.offsets(), pattern.items(), subdomain.interior, forms_schur))
}

/// For each subdomain, the place of the first that has its pattern. That may be itself.
fn first_with_equal_pattern(subdomains: &[Subdomain], digests: &[u64], workers: &Workers) -> Vec<usize> {
    let mut first_with_digest = FxHashMap::default();
    for (i, &digest) in digests.iter().enumerate() {
        first_with_digest.entry(digest).or_insert(i);
    }
    workers.map(subdomains.len(), |i| {
        let first = first_with_digest[&digests[i]];
        if first != i && have_equal_patterns(&subdomains[first], &subdomains[i]) { first } else { i }
    })
}

fn have_equal_patterns(a: &Subdomain, b: &Subdomain) -> bool {
    a.interior == b.interior && a.matrix.pattern == b.matrix.pattern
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
        let subdomains = &self.subdomains;
        let old = std::mem::take(&mut self.analyses);
        let digests = workers.map(subdomains.len(), |i| digest_of(&subdomains[i], forms_schur));
        let firsts = first_with_equal_pattern(subdomains, &digests, workers);

        let own_analyses = workers.map(subdomains.len(), |i| match old.get(i) {
            Some(unchanged) if unchanged.digest == digests[i] => Some(unchanged.symbolic.clone()),
            _ if firsts[i] == i => Some(Arc::new(Symbolic::new(&subdomains[i], forms_schur))),
            _ => None,
        });
        for (i, own) in own_analyses.into_iter().enumerate() {
            let symbolic = own.unwrap_or_else(|| self.analyses[firsts[i]].symbolic.clone());
            self.analyses.push(PatternAnalysis { symbolic, digest: digests[i] });
        }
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
