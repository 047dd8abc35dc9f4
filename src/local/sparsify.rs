//! Dropping the small entries of a block: s_ij is kept if |s_ij| > ξ (|s_ii| + |s_jj|) (Giraud, Haidar and Watson
//! 2007, eq. 9). The test is made on the block as it was before equilibration, and keeps s_ij and s_ji together.

use crate::kernels::dense::entry;
use crate::kernels::room;
use crate::kernels::{Csr, Field, Kind, Scaling};
use faer::MatRef;

/// The measure that is compared with ξ, for the entries of one equilibrated block.
struct Strength<'a> {
    /// |s_kk| before equilibration.
    diagonal: Vec<f64>,
    scaling: &'a Scaling,
}

impl<'a> Strength<'a> {
    fn new<S: Field>(equilibrated_diagonal: impl IntoIterator<Item = S>, scaling: &'a Scaling) -> Self {
        let entries = equilibrated_diagonal.into_iter().enumerate();
        let diagonal = entries.map(|(k, value)| value.modulus() / scaling.at(k, k)).collect();
        Self { diagonal, scaling }
    }

    /// max(|s_ij|, |s_ji|) / (|s_ii| + |s_jj|), from the two equilibrated entries.
    #[inline]
    fn of<S: Field>(&self, i: usize, j: usize, s_ij: S, s_ji: S) -> f64 {
        let size_ij = s_ij.modulus() / self.scaling.at(i, j);
        let size_ji = s_ji.modulus() / self.scaling.at(j, i);
        let diagonal_sum = self.diagonal[i] + self.diagonal[j];
        size_ij.max(size_ji) / diagonal_sum.max(f64::MIN_POSITIVE)
    }
}

/// The entries s_ij and s_ji, for i > j.
struct Pair {
    strength: f64,
    i: usize,
    j: usize,
}

/// The entries of a dense block that pass the test for ξ = `drop_tol`. ξ is raised if more than the fraction `keep`
/// would pass.
pub fn dense<S: Field>(kind: Kind, block: MatRef<S>, scaling: &Scaling, drop_tol: f64, keep: f64) -> Csr<S> {
    let order = block.nrows();
    let measure = Strength::new((0..order).map(|k| block[(k, k)]), scaling);
    let mut pairs = Vec::new();
    for j in 0..order {
        for i in j + 1..order {
            let strength = measure.of(i, j, block[(i, j)], entry(kind, block, j, i));
            if strength > drop_tol {
                room::reserve(&mut pairs, 1);
                pairs.push(Pair { strength, i, j });
            }
        }
    }

    let most_entries = (keep * (order * order) as f64) as usize;
    let most_pairs = most_entries.saturating_sub(order) / 2;
    if pairs.len() > most_pairs {
        // The strongest come first.
        pairs.select_nth_unstable_by(most_pairs, |a, b| b.strength.total_cmp(&a.strength));
        pairs.truncate(most_pairs);
    }

    let off_diagonal = pairs.iter().flat_map(|pair| [(pair.i, pair.j), (pair.j, pair.i)]);
    let diagonal = (0..order).map(|k| (k, k));
    let entries = off_diagonal.chain(diagonal).map(|(i, j)| (i, j, entry(kind, block, i, j)));
    Csr::from_entries(order, order, entries)
}

/// The entries of a sparse block that pass the test for ξ = `drop_tol`. Its rows are sorted and its pattern symmetric.
pub fn sparse<S: Field>(block: Csr<S>, scaling: &Scaling, drop_tol: f64) -> Csr<S> {
    if drop_tol == 0.0 {
        return block;
    }
    let measure = Strength::new(block.diagonal(), scaling);
    // The adjoint has the same pattern, so its values come in step with the block's.
    let mut mirrored = block.adjoint().values.into_iter();
    block.filtered(|i, j, s_ij| {
        let s_ji = mirrored.next().unwrap_or(s_ij);
        measure.of(i, j, s_ij, s_ji) > drop_tol || i == j
    })
}
