//! One block Rₚ S Rₚᵀ, held as the terms Rₚ Rⱼᵀ Sⱼ Rⱼ Rₚᵀ of the subdomains j that touch it.

use super::SchurBlock;
use super::schur_block::embedded_entries;
use crate::indices::SubdomainId;
use crate::kernels::dense::Square;
use crate::kernels::{Csr, Field, Kind, Lists};

/// The terms of one equilibrated block, by increasing subdomain, so that their sum does not depend on the ranks.
pub struct AssembledBlock<S> {
    kind: Kind,
    pub order: usize,
    /// For each term, the subdomain that gives it, its positions in the block, and its values.
    pub(super) sources: Vec<SubdomainId>,
    pub(super) at: Lists<u32>,
    pub(super) terms: Vec<SchurBlock<S>>,
}

/// A subdomain and a position in a block, packed into one integer that sorts fast, by subdomain and then by position.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct SortKey(u64);

impl SortKey {
    fn new(SubdomainId(subdomain): SubdomainId, position: usize) -> Self {
        Self((subdomain as u64) << 32 | position as u64)
    }

    fn subdomain(self) -> SubdomainId {
        SubdomainId((self.0 >> 32) as u32)
    }

    fn position(self) -> u32 {
        self.0 as u32
    }
}

impl<S: Field> AssembledBlock<S> {
    /// A block with an empty term for each subdomain that holds some of its unknowns. `holders` gives the subdomains
    /// of each unknown in turn.
    pub(super) fn with_empty_terms<'a>(kind: Kind, holders: impl ExactSizeIterator<Item = &'a [SubdomainId]>) -> Self {
        let order = holders.len();
        let mut keys = Vec::new();
        for (position, subdomains) in holders.enumerate() {
            keys.extend(subdomains.iter().map(|&subdomain| SortKey::new(subdomain, position)));
        }
        keys.sort_unstable();
        let mut sources = Vec::new();
        let mut at = Lists::default();
        for run in keys.chunk_by(|a, b| a.subdomain() == b.subdomain()) {
            sources.push(run[0].subdomain());
            at.push(run.iter().map(|key| key.position()));
        }
        let terms = sources.iter().map(|_| SchurBlock::Dense(Vec::new())).collect();
        Self { kind, order, sources, at, terms }
    }

    /// A block of one term.
    pub fn whole(kind: Kind, order: usize, term: SchurBlock<S>) -> Self {
        let mut at = Lists::default();
        at.push(0..order as u32);
        Self { kind, order, sources: vec![SubdomainId(0)], at, terms: vec![term] }
    }

    /// Writes the sum of the terms into `sum`.
    pub fn dense(&self, sum: &mut Square<S>) {
        sum.clear(self.kind, self.order);
        for (term, at) in self.terms.iter().zip(self.at.iter()) {
            term.add_to(self.kind, sum, at);
        }
    }

    /// The sum, if the terms are sparse. Its pattern is symmetric, and so are its values if the matrix is Hermitian.
    pub fn sparse(&self) -> Option<Csr<S>> {
        let mut matrices = Vec::new();
        for term in &self.terms {
            let SchurBlock::Sparse(matrix) = term else { return None };
            matrices.push(matrix);
        }
        let entries = matrices.iter().zip(self.at.iter()).flat_map(|(matrix, at)| embedded_entries(matrix, at));
        let mut sum = Csr::from_entries(self.order, self.order, entries).with_symmetric_pattern();
        if self.kind.is_hermitian() {
            sum.make_hermitian();
        }
        Some(sum)
    }

    /// The term of the given subdomain.
    pub fn term_of(&self, id: SubdomainId) -> Option<&SchurBlock<S>> {
        let term = self.sources.iter().position(|&source| source == id)?;
        Some(&self.terms[term])
    }
}
