//! The Schur complement on unknowns Γ that the application has chosen, on one rank and in 64 bits:
//!
//! ```text
//! S = A_ΓΓ − A_ΓI A_II⁻¹ A_IΓ
//! ```
//!
//! The fronts eliminate the other unknowns I, but for some D whose pivots are weak beside their couplings to Γ. They
//! leave T on D and Γ. Since Γ offers no pivots, D is then eliminated as it is: S = T_ΓΓ − T_ΓD T_DD⁻¹ T_DΓ.

use super::part::Part;
use crate::decompose::Equilibrated;
use crate::error::{Error, Result};
use crate::indices::GlobalRow;
use crate::kernels::lists::digest;
use crate::kernels::sparse::{Analysis, Dissected, Remainder, Slabbing, WholeFactor};
use crate::kernels::vectors::{gather, scale_rows, scatter};
use crate::kernels::{Field, Pass, Rank, Scalar, Scaling, Scratch, Workers, room};
use crate::petsc::DistCsr;
use faer::linalg::solvers::{PartialPivLu, Solve};
use faer::{Mat, MatMut};

/// The unknowns in the order I, Γ, and the symbolic work that is kept while the pattern stays the same.
pub struct Splitting {
    /// The application's number of each unknown.
    order: Vec<u32>,
    interior: usize,
    /// With a digest of its pattern.
    analysis: Option<(u64, Analysis)>,
}

impl Splitting {
    /// Of `size` unknowns, the distinct ones `chosen` are Γ, in that order.
    pub fn new(size: usize, chosen: &[u32]) -> Self {
        let mut is_chosen = vec![false; size];
        for &unknown in chosen {
            is_chosen[unknown as usize] = true;
        }
        let others = (0..size as u32).filter(|&unknown| !is_chosen[unknown as usize]);
        Self { order: others.chain(chosen.iter().copied()).collect(), interior: size - chosen.len(), analysis: None }
    }

    /// The unknowns I.
    pub fn interior(&self) -> &[u32] {
        &self.order[..self.interior]
    }

    /// Factors A_II, and returns S beside the factors.
    pub fn eliminate(&mut self, matrix: DistCsr) -> Result<(PartialFactorization, Mat<Scalar>)> {
        let Equilibrated { matrix: unordered, scaling, kind } = Equilibrated::new(matrix)?;
        let matrix = unordered.local.principal(&self.order);
        drop(unordered);
        let scaling = scaling.select(self.order.iter().map(|&unknown| unknown as usize));

        let workers = &Workers::default();
        let key = digest((matrix.pattern.offsets(), matrix.pattern.items()));
        self.analysis.take_if(|(known, _)| *known != key);
        let (_, analysis) = self
            .analysis
            .get_or_insert_with(|| (key, Dissected::new(&matrix.pattern, self.interior, 1, workers).analysis()));
        let part =
            Part { matrix: &matrix, blocks: Vec::new(), analysis, kind, rank: Rank::Full, slabbing: Slabbing::EXACT };
        let (part, remainder) = part.eliminate(false, workers)?.expect("it may not give up");
        if let Some(place) = part.tally.null_pivot {
            return Err(self.zero_pivot(place));
        }

        let (delayed, mut schur) = Delayed::eliminate(remainder, self.interior);
        if let Some(place) = delayed.null_pivot() {
            return Err(self.zero_pivot(place));
        }
        // The equilibrated matrix has left R_Γ S C_Γ.
        for j in 0..schur.ncols() {
            for i in 0..schur.nrows() {
                schur[(i, j)] = schur[(i, j)].times(1.0 / scaling.at(self.interior + i, self.interior + j));
            }
        }
        Ok((PartialFactorization { order: self.order.clone(), interior: self.interior, scaling, part, delayed }, schur))
    }

    fn zero_pivot(&self, place: usize) -> Error {
        let row = GlobalRow(self.order[place] as usize);
        let message = format!(
            "there is no Schur complement, because the block of the other unknowns is singular: it has a zero pivot \
             at row {row}. Add that unknown to the set of MatFactorSetSchurIS()."
        );
        Error::at_row(row, message)
    }
}

/// The dense elimination of D.
struct Delayed {
    /// Those of the columns of T_DD, and of its rows.
    unknowns: Vec<u32>,
    equations: Vec<u32>,
    /// Of T_DD.
    factors: PartialPivLu<Scalar>,
    /// T_ΓD and T_DΓ.
    below: Mat<Scalar>,
    beside: Mat<Scalar>,
}

impl Delayed {
    /// Returns the Schur complement too. Γ are the unknowns from `interior` on.
    fn eliminate(remainder: Remainder<Scalar>, interior: usize) -> (Self, Mat<Scalar>) {
        let remaining = &remainder.unknowns;
        let mut places: Vec<usize> = (0..remaining.len()).collect();
        places.sort_by_key(|&k| remaining[k]);
        let (delayed, chosen) = places.split_at(places.partition_point(|&k| (remaining[k] as usize) < interior));
        // The four blocks, and the factors and products that are made of them.
        room::claim_for::<Scalar>(3 * remaining.len().pow(2));
        let entry = remainder.entries.into_entries();
        let block = |rows: &[usize], columns: &[usize]| {
            Mat::from_fn(rows.len(), columns.len(), |i, j| entry(rows[i], columns[j]))
        };
        let elimination = Self {
            unknowns: delayed.iter().map(|&k| remaining[k]).collect(),
            equations: delayed.iter().map(|&k| remainder.equations[k]).collect(),
            factors: block(delayed, delayed).partial_piv_lu(),
            below: block(chosen, delayed),
            beside: block(delayed, chosen),
        };
        let mut schur = block(chosen, chosen);
        if !delayed.is_empty() {
            schur -= &elimination.below * elimination.factors.solve(&elimination.beside);
        }
        (elimination, schur)
    }

    /// The first unknown whose pivot is zero but for rounding.
    fn null_pivot(&self) -> Option<usize> {
        let upper = self.factors.U();
        let smallest = Rank::Deficient.null_pivot::<Scalar>();
        (0..self.unknowns.len()).find(|&k| upper[(k, k)].modulus() <= smallest).map(|k| self.unknowns[k] as usize)
    }

    /// y_D ← T_DD⁻¹ y_D and y_Γ ← y_Γ − T_ΓD y_D, or the same with Tᴴ.
    fn condense(&self, mut on_delayed: MatMut<Scalar>, mut on_chosen: MatMut<Scalar>, pass: Pass) {
        if pass.adjoint {
            self.factors.solve_adjoint_in_place(&mut on_delayed);
            on_chosen -= self.beside.adjoint() * on_delayed;
        } else {
            self.factors.solve_in_place(&mut on_delayed);
            on_chosen -= &self.below * on_delayed;
        }
    }

    /// x_D ← y_D − T_DD⁻¹ T_DΓ x_Γ, or the same with Tᴴ.
    fn expand(&self, mut on_delayed: MatMut<Scalar>, on_chosen: MatMut<Scalar>, pass: Pass) {
        on_delayed -= if pass.adjoint {
            self.factors.solve_adjoint(self.below.adjoint() * on_chosen)
        } else {
            self.factors.solve(&self.beside * on_chosen)
        };
    }
}

/// The factors of A_II, with their rows and columns in Γ.
pub struct PartialFactorization {
    order: Vec<u32>,
    interior: usize,
    /// The equilibration, in that order.
    scaling: Scaling,
    part: WholeFactor<Scalar>,
    delayed: Delayed,
}

impl PartialFactorization {
    /// x ← A⁻¹ b or A⁻ᴴ b, where `solve_with_schur` replaces a block g by S⁻¹ g or S⁻ᴴ g.
    pub fn solve(
        &self,
        b: &[Scalar],
        x: &mut [Scalar],
        pass: Pass,
        solve_with_schur: impl FnOnce(&mut [Scalar]) -> Result<()>,
    ) -> Result<()> {
        let width = pass.width;
        let (input_factors, output_factors) = pass.order(&self.scaling.rows, &self.scaling.columns);
        let inverses_on_chosen = |factors: &[f64]| factors[self.interior..].iter().map(|f| 1.0 / f).collect::<Vec<_>>();
        let delayed = &self.delayed;
        let (equations, unknowns) = pass.order(&delayed.equations, &delayed.unknowns);
        let mut y = Scratch::stale(b.len());
        let mut on_delayed = Scratch::stale(unknowns.len() * width);

        // g = b_Γ − A_ΓI A_II⁻¹ b_I
        gather(b, &self.order, &mut y, width);
        scale_rows(&mut y, input_factors, width);
        let after_forward = self.part.forward(&mut y, pass);
        gather(&y, equations, &mut on_delayed, width);
        let on_chosen = &mut y[self.interior * width..];
        delayed.condense(as_matrix(&mut on_delayed, width), as_matrix(on_chosen, width), pass);

        // x_Γ = S⁻¹ g, in the application's units
        scale_rows(on_chosen, &inverses_on_chosen(input_factors), width);
        solve_with_schur(on_chosen)?;
        scale_rows(on_chosen, &inverses_on_chosen(output_factors), width);

        // x_I = A_II⁻¹ (b_I − A_IΓ x_Γ)
        delayed.expand(as_matrix(&mut on_delayed, width), as_matrix(on_chosen, width), pass);
        scatter(&on_delayed, unknowns, &mut y, width);
        self.part.backward(&after_forward, &mut y, pass);
        scale_rows(&mut y, output_factors, width);
        scatter(&y, &self.order, x, width);
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        let below = &self.delayed.below;
        self.part.bytes() + below.ncols() * (below.ncols() + 2 * below.nrows()) * size_of::<Scalar>()
    }
}

/// A block of vectors as a matrix with a column for each.
fn as_matrix(block: &mut [Scalar], width: usize) -> MatMut<'_, Scalar> {
    let rows = block.len() / width;
    MatMut::from_row_major_slice_mut(block, rows, width)
}
