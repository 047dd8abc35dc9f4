//! The null space of a dense semidefinite matrix, by faer's Cholesky with diagonal pivoting.

use super::both_triangles;
use crate::kernels::room;
use crate::kernels::{Field, Kind, ONE, Scalar, ZERO};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt_pivoting::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_solve::solve_upper_triangular_in_place;
use faer::{Mat, MatRef, Par};

/// A pivot of an equilibrated matrix this small is rounding error.
const NULL_PIVOT: f64 = 1e-12;
/// A N vanishes to rounding if A is semidefinite. Above this fraction of N, it shows a negative eigenvalue.
const LARGEST_RESIDUAL: f64 = 1e-8;

/// The null space of a semidefinite matrix.
pub struct NullSpace {
    /// One vector for each entry of `pins`, which is one at that unknown and zero at the other pins.
    pub basis: Mat<Scalar>,
    /// Unknowns without which the matrix is definite.
    pub pins: Vec<usize>,
}

/// The null space of an equilibrated Hermitian matrix, given by its lower triangle, or `None` if the matrix has a
/// clearly negative eigenvalue.
pub fn null_space(lower: MatRef<Scalar>) -> Option<NullSpace> {
    let n = lower.nrows();
    let matrix = both_triangles(Kind::Definite, lower);
    let PivotedCholesky { l, order, rank } = PivotedCholesky::new(matrix.as_ref())?;

    // In the pivot order, the null vectors are N = [−L₁₁⁻ᴴ L₂₁ᴴ; I].
    let l11 = l.get(..rank, ..rank);
    let l21 = l.get(rank.., ..rank);
    let mut top = -l21.adjoint();
    solve_upper_triangular_in_place(l11.adjoint(), top.as_mut(), Par::Seq);
    let pins = order[rank..].to_vec();
    let mut basis = room::zeros::<Scalar>(n, pins.len());
    for (column, &pin) in pins.iter().enumerate() {
        for k in 0..rank {
            basis[(order[k], column)] = top[(k, column)];
        }
        basis[(pin, column)] = ONE;
    }

    let residual = &matrix * &basis;
    let is_semidefinite = residual.norm_max() <= LARGEST_RESIDUAL * basis.norm_max();
    if is_semidefinite { Some(NullSpace { basis, pins }) } else { None }
}

/// P A Pᵀ = L Lᴴ, stopped where the pivots are rounding error (Higham 2002, section 10.3).
struct PivotedCholesky {
    /// L is the lower trapezoid of the first `rank` columns.
    l: Mat<Scalar>,
    /// Row k of P A is row `order[k]` of A.
    order: Vec<usize>,
    rank: usize,
}

impl PivotedCholesky {
    /// `None` if a pivot is not a number.
    fn new(matrix: MatRef<Scalar>) -> Option<Self> {
        let n = matrix.nrows();
        room::claim_for::<Scalar>(n * n);
        let mut l = matrix.to_owned();
        let mut order: Vec<usize> = (0..n).collect();
        // faer takes its first pivot even if that is zero.
        if (0..n).all(|i| l[(i, i)].real_part() <= NULL_PIVOT) {
            return Some(Self { l, order, rank: 0 });
        }
        // faer refuses a negative diagonal entry, even one that is rounding error. The residual A N judges those.
        for i in 0..n {
            if l[(i, i)].real_part() < 0.0 {
                l[(i, i)] = ZERO;
            }
        }
        let mut inverse_order = vec![0; n];
        let mut work = MemBuffer::new(cholesky_in_place_scratch::<usize, Scalar>(n, Par::Seq, Default::default()));
        let stack = MemStack::new(&mut work);
        let (found, _) =
            cholesky_in_place(l.as_mut(), &mut order, &mut inverse_order, Par::Seq, stack, Default::default()).ok()?;
        // faer goes on to pivots of n ε times the largest. The pivots decrease, so those to discard are the last.
        let rank = (0..found.rank).take_while(|&k| l[(k, k)].modulus_squared() > NULL_PIVOT).count();
        Some(Self { l, order, rank })
    }
}
