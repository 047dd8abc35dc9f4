//! The multifrontal elimination of one rank's part, which leaves its term −A_Γᵢ Aᵢᵢ⁻¹ AᵢΓ of the root.

use crate::kernels::sparse::{Analysis, EliminatedFront, Fronts, Pivoting, Supernodes};
use crate::kernels::{Breakdown, Csr, Field, Kind, Rank, Scalar};
use crate::petsc::process::without_subnormals;

/// In 32 bits, a pivot below this has lost nearly all its digits. Each costs the iteration about a step, so a part
/// may have only a few.
const POOR_PIVOT: f64 = 5e-6;
const MOST_POOR_PIVOTS: usize = 24;
/// 32 bits are also taken to be too few if more unknowns than this, and over a quarter of a front, find no pivot.
const MOST_DELAYED: usize = 500;

/// Eliminates the part, and leaves its Schur complement in the fronts. `None` if it gave up.
///
/// A front that needs another factorization gets it, and an unknown with no pivot is left to the root, so no breakdown
/// here concerns another rank.
pub fn eliminate<S: Field>(
    matrix: &Csr<S>,
    analysis: &Analysis,
    kind: Kind,
    may_give_up: bool,
    fronts: &mut Fronts<S>,
) -> Option<Supernodes<S>> {
    let is_double = size_of::<S>() == size_of::<Scalar>();
    let rank = if is_double && kind != Kind::Definite { Rank::Deficient } else { Rank::Full };
    let pivoting = Pivoting { kind, rank, is_adaptive: true, forms_schur: true };
    let mut growing = GrowingFactor { supernodes: Supernodes::default(), poor_pivots: 0, may_give_up };
    without_subnormals(|| fronts.eliminate_all(pivoting, matrix, analysis, |front| growing.append(front))).ok()?;
    Some(growing.supernodes)
}

/// The factor of the fronts that have been eliminated so far.
struct GrowingFactor<S> {
    supernodes: Supernodes<S>,
    poor_pivots: usize,
    may_give_up: bool,
}

impl<S: Field> GrowingFactor<S> {
    /// Stores an eliminated front, or stops the elimination if the front shows that 32 bits are too few.
    fn append(&mut self, front: EliminatedFront<S>) -> Result<(), Breakdown> {
        self.poor_pivots += front.pivots_below(POOR_PIVOT);
        let has_many_poor = self.poor_pivots > MOST_POOR_PIVOTS;
        let has_many_delayed = front.delayed > MOST_DELAYED.max(front.unknowns.len() / 4);
        let has_null_pivot = front.pivots.null_pivot.is_some();
        if self.may_give_up && (has_many_poor || has_many_delayed || has_null_pivot) {
            return Err(Breakdown::NoPivot(vec![front.unknowns[0] as usize]));
        }
        self.supernodes.append(front);
        Ok(())
    }
}
