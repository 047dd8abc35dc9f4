//! The multifrontal elimination of one rank's part, which leaves its term −A_Γᵢ Aᵢᵢ⁻¹ AᵢΓ of the root.

use crate::error::{Error, Result};
use crate::kernels::sparse::{
    Analysis, Contribution, EliminatedFront, Input, Pivoting, Remainder, Slabbing, WholeFactor,
};
use crate::kernels::{Breakdown, Csr, Field, Kind, Rank, Scalar, Workers};
use crate::petsc::process::without_subnormals;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// In 32 bits, a pivot below this has lost nearly all its digits. Each costs the iteration about a step, so a part
/// may have only a few.
const POOR_PIVOT: f64 = 5e-6;
const MOST_POOR_PIVOTS: usize = 24;

/// An equilibrated matrix whose leading unknowns are to be eliminated.
pub struct Part<'a, S> {
    pub matrix: &'a Csr<S>,
    /// Dense blocks that are added to it, as in [`Input`].
    pub blocks: Vec<Contribution<S>>,
    pub analysis: &'a Analysis,
    pub kind: Kind,
    pub rank: Rank,
    pub slabbing: Slabbing,
}

impl<S: Field> Part<'_, S> {
    /// Eliminates them, and returns their Schur complement too. `None` if it may give up, and 32 bits are too few.
    ///
    /// A front that needs another factorization gets it, and an unknown with no pivot is left to the root, so no
    /// breakdown here concerns another rank.
    pub fn eliminate(self, may_give_up: bool, workers: &Workers) -> Result<Option<(WholeFactor<S>, Remainder<S>)>> {
        let is_double = size_of::<S>() == size_of::<Scalar>();
        let rank = if is_double && self.kind != Kind::Definite { self.rank } else { Rank::Full };
        let pivoting =
            Pivoting { kind: self.kind, rank, is_adaptive: true, forms_schur: true, replaces_null_pivots: true };
        let poor_pivots = AtomicUsize::new(0);
        let check = |front: &EliminatedFront<S>| {
            if may_give_up && needs_more_bits(front, &poor_pivots) {
                return Err(Breakdown::NoPivot(vec![front.unknowns[0] as usize]));
            }
            Ok(())
        };
        let input = Input::new(pivoting, self.matrix, self.analysis).by_slabs(self.slabbing, self.blocks);
        let workers = workers.within(|work| without_subnormals(work));
        match without_subnormals(|| WholeFactor::new(&input, &workers, &check)) {
            Ok(factor) => Ok(Some(factor)),
            Err(_) if may_give_up => Ok(None),
            Err(_) => Err(Error::numerical(
                "the direct solver's factors have overflowed. Use -pc_ddschur_precision double, or check the matrix's scale.",
            )),
        }
    }
}

/// Whether a front shows that 32 bits are too few. `poor_pivots` counts those of all threads.
fn needs_more_bits<S: Field>(front: &EliminatedFront<S>, poor_pivots: &AtomicUsize) -> bool {
    let poor = front.pivot_values().filter(|pivot| pivot.modulus() < POOR_PIVOT).count();
    let added = if front.pivots.replaced > 0 { MOST_POOR_PIVOTS + 1 } else { poor };
    poor_pivots.fetch_add(added, Relaxed) + added > MOST_POOR_PIVOTS
}
