//! The coarse problem: its matrix is equilibrated, moved to fewer ranks, and solved under the prefix `ddschur_coarse_`.

use super::inner::{InnerSolver, Properties, Task};
use super::merger::merging;
use crate::context::Context;
use crate::decompose::Move;
use crate::decompose::relax::{products, random_block};
use crate::direct::parts_for;
use crate::error::Result;
use crate::interface::Subspace;
use crate::kernels::vectors::scale_rows;
use crate::kernels::{Csr, Field, Kind, ONE, Pass, Scalar, ZERO};
use crate::nested::{Levels, Nested};
use crate::petsc::{Comm, DistCsr, Halo, Layout, LentMat, Viewer};

const PREFIX: &str = "ddschur_coarse_";
/// Once each coarse vector has unit length in the norm of S's diagonal, a row of E below this is rounding error: its
/// vector lies in the null space of S, and is left out.
const NULL_ROW: f64 = 1e-14;
/// Dependent vectors make E singular. Our own factorization finds its rank. For any other solver this is added to the
/// diagonal, and Z annihilates what the shift lets through.
const SHIFT: f64 = 1e-13;
/// The E of a matrix that is not definite can be singular with independent vectors too, and nothing annihilates that.
const SHIFT_INDEFINITE: f64 = 1e-9;
/// Unless the options give a limit, a coarse problem up to this size is factored, and beyond it the cost model chooses.
pub const DIRECT_LIMIT: usize = 40_000;
/// The steps that an inexact coarse solve adds to a solve.
const EXTRA_STEPS: f64 = 5.0;
/// The same two for the potentials of edge elements.
const NODAL_DIRECT_LIMIT: usize = 5000;
const EXTRA_NODAL_STEPS: f64 = 10.0;
/// A level with subdomains gives a rank about so many unknowns. With fewer, its steps would be all messages, and no
/// cheaper: a block of E reaches two nodes beyond its subdomain, however small that is.
const ROWS_PER_RANK: usize = 4000;
/// The direct solver moves the rows to its parts by itself. A move before that costs a copy, and leaves fewer ranks to
/// examine the matrix, so it must free so many ranks from the collective calls.
const FEWEST_FREED: usize = 4;
/// Subdomains that are too small make a coarse problem no smaller, so the one at this depth is factored.
const DEEPEST: usize = 7;

/// What a further level, and the choice of one, need to know of the level above.
#[derive(Clone, Default)]
pub struct Above {
    /// This rank's coefficients of the modes in the coarse basis, where they are known.
    pub modes: Vec<Vec<Scalar>>,
    /// The coarse vectors of each subdomain, if all have equally many.
    pub block_size: Option<usize>,
    /// What one rank reads in a step; infinite if the coarse solve must be exact.
    pub step_bytes: f64,
    /// Whether E may be factored in 32 bits, if a test shows them to be enough.
    pub may_round: bool,
}

/// Applies E⁻¹ = W (W E W)⁻¹ W, where the diagonal W gives each coarse vector unit length.
pub struct CoarseSolver {
    /// The solver for W E W, on the ranks that hold it.
    inner: Option<InnerSolver>,
    /// How its rows have come there, if they have moved.
    merger: Option<Move>,
    comm: Comm,
    /// This rank's entries of W. That of a vector which is left out is zero.
    scale: Vec<f64>,
    /// The order of E.
    pub size: usize,
    pub kind: Kind,
    pub properties: Properties,
}

/// W E W, and this rank's entries of W.
struct Equilibrated {
    matrix: DistCsr,
    scale: Vec<f64>,
}

impl Equilibrated {
    /// The arguments are those of [`CoarseSolver::new`]. A vector in the null space of S gets a row and a column of the
    /// identity, and a zero in W. Collective.
    fn new(unknowns: &Halo, mut terms: Csr, mut squared_lengths: Vec<f64>) -> Result<Self> {
        unknowns.share_sum(&mut squared_lengths, 1)?;
        let mut scale: Vec<f64> = squared_lengths.iter().map(|square| reciprocal_or_zero(square.sqrt())).collect();
        terms.update(|i, j, value| value.times(scale[i] * scale[j]));
        let numbering = unknowns.indexing();
        let mut matrix = DistCsr::from_terms(numbering, numbering, terms)?;

        scale.truncate(unknowns.owned());
        for (i, factor) in scale.iter_mut().enumerate() {
            if matrix.local.row(i).all(|(_, value)| value.modulus() <= NULL_ROW) {
                *factor = 0.0;
            }
        }
        let with_ghosts = matrix.columns.extended(&scale, 1)?;
        matrix.local.update(|i, j, value| if with_ghosts[i] > 0.0 && with_ghosts[j] > 0.0 { value } else { ZERO });
        matrix.local.add_to_diagonal(|i| if scale[i] > 0.0 { ZERO } else { ONE });
        Ok(Self { matrix, scale })
    }
}

/// 1 / x for a positive x, and else zero.
fn reciprocal_or_zero(x: f64) -> f64 {
    if x > 0.0 { 1.0 / x } else { 0.0 }
}

impl CoarseSolver {
    /// E is the sum of each rank's `terms`, and the `squared_lengths` of the coarse vectors are summed likewise.
    /// Both are in the local numbering of `unknowns`. Collective.
    pub fn new(
        context: &Context,
        kind: Kind,
        unknowns: &Halo,
        terms: Csr,
        squared_lengths: Vec<f64>,
        above: Above,
    ) -> Result<Self> {
        let Equilibrated { mut matrix, scale } = Equilibrated::new(unknowns, terms, squared_lengths)?;
        let (comm, size) = (context.comm, unknowns.layout.total());
        let task = task(context, kind, size, &above);

        // W⁻¹ c, for the coefficients c of each mode, is the near-null space of W E W.
        let mut modes = above.modes;
        let inverses: Vec<f64> = scale.iter().copied().map(reciprocal_or_zero).collect();
        modes.iter_mut().for_each(|mode| scale_rows(mode, &inverses, 1));

        // Another solver may have options that count on all ranks.
        let may_merge = !context.parent.has_option(&format!("{PREFIX}pc_type"))?;
        let merger = if may_merge { merging(&matrix, ranks_for(&matrix, task.nested.is_galerkin)?)? } else { None };
        if let Some(merger) = &merger {
            matrix = merger.matrix(matrix)?;
            modes = modes.iter().map(|mode| merger.forth(mode, 1)).collect::<Result<_>>()?;
        }
        let inner = comm.on_subset(!may_merge || matrix.local.rows() > 0, |comm| {
            let lent = LentMat::new(comm, &matrix, above.block_size.unwrap_or(1))?;
            matrix.local = Csr::new(0);
            if !modes.is_empty() {
                lent.as_mat().attach_near_null_space(Subspace::new(comm, modes)?.basis())?;
            }
            InnerSolver::new(lent, task)
        })?;
        let properties = inner.as_ref().map_or(Ok(Properties::default()), InnerSolver::properties)?.shared(comm)?;
        Ok(Self { inner, merger, comm, scale, size, kind, properties })
    }

    /// For the potentials of edge elements. Their matrix is that of a diffusion problem, and goes to the solver as it
    /// is. `step_bytes` is as in [`Above`]. Collective.
    pub fn of_potentials(context: &Context, kind: Kind, prefix: &str, nodal: DistCsr, step_bytes: f64) -> Result<Self> {
        let (comm, size) = (context.comm, nodal.columns.layout.total());
        let (matrix, scale) = (LentMat::new(comm, &nodal, 1)?, vec![1.0; nodal.local.rows()]);
        drop(nodal);
        let nested = Nested {
            direct_limit: NODAL_DIRECT_LIMIT,
            is_galerkin: false,
            bytes_at_stake: EXTRA_NODAL_STEPS * step_bytes,
            may_round: false,
            needs_relaxed_vectors: false,
            levels: Levels::default(),
        };
        let task = Task { parent: context.parent, prefix, kind, nested, shift: 0.0, is_for_deflation: false };
        let inner = InnerSolver::new(matrix, task)?;
        Ok(Self { properties: inner.properties()?, inner: Some(inner), merger: None, comm, scale, size, kind })
    }

    /// Whether it applies E⁻¹ to rounding, as a linear operator.
    pub fn is_exact(&self) -> bool {
        self.properties.is_direct && !self.properties.is_iterative
    }

    /// About ‖E⁻¹‖ for coarse vectors of unit length, from one solve: a random vector has a part of about one along any
    /// direction. Collective.
    pub fn norm_of_inverse(&self, unknowns: &Layout) -> Result<f64> {
        let mut x = random_block(unknowns, 0, 1);
        self.solve_equilibrated(&mut x, Pass::SINGLE)?;
        Ok(products(unknowns, &x, &x, 1)?[0].real_part().sqrt())
    }

    /// The number of this rank's coarse unknowns.
    pub fn owned(&self) -> usize {
        self.scale.len()
    }

    /// c ← E⁻¹ c. Collective.
    pub fn solve(&self, c: &mut [Scalar], pass: Pass) -> Result<()> {
        scale_rows(c, &self.scale, pass.width);
        self.solve_equilibrated(c, pass)?;
        scale_rows(c, &self.scale, pass.width);
        Ok(())
    }

    /// c ← (W E W)⁻¹ c. Collective.
    fn solve_equilibrated(&self, c: &mut [Scalar], pass: Pass) -> Result<()> {
        let solve = |c: &mut [Scalar]| {
            self.comm.checkpoint()?;
            self.inner.as_ref().map_or(Ok(()), |inner| inner.solve(c, pass))
        };
        let Some(merger) = &self.merger else { return solve(c) };
        let mut merged = merger.forth(c, pass.width)?;
        solve(&mut merged)?;
        merger.back(&merged, c, pass.width)
    }

    /// Shows the inner solver under a heading. Collective.
    pub fn view(&self, viewer: &Viewer, heading: &str) -> Result<()> {
        viewer.line(&format!("{heading}:"))?;
        match &self.inner {
            Some(inner) if inner.comm().size == self.comm.size => inner.view(viewer),
            Some(inner) => viewer.on_subset(inner.comm(), |viewer| inner.view(viewer)),
            None => viewer.on_subset(Comm::alone(), |_| Ok(())),
        }
    }
}

/// The ranks that a coarse matrix should live on. Collective.
fn ranks_for(matrix: &DistCsr, is_factored: bool) -> Result<usize> {
    let rows = &matrix.columns.layout;
    if !is_factored {
        return Ok(rows.total() / ROWS_PER_RANK);
    }
    let [entries] = rows.comm.sum([matrix.local.values.len()])?;
    let parts = parts_for(None, rows.total(), entries, rows.comm.size);
    Ok(if parts + FEWEST_FREED <= rows.comm.size { parts } else { rows.comm.size })
}

/// How a coarse problem of this size is to be solved.
fn task(context: &Context, kind: Kind, size: usize, above: &Above) -> Task<'static> {
    let Levels { limit, depth } = context.levels;
    let limit = limit.filter(|_| above.step_bytes.is_finite());
    let direct_limit = if depth < DEEPEST { limit.unwrap_or(DIRECT_LIMIT) } else { usize::MAX };
    let nested = Nested {
        direct_limit,
        is_galerkin: size <= direct_limit,
        bytes_at_stake: EXTRA_STEPS * above.step_bytes,
        may_round: above.may_round && kind != Kind::Indefinite,
        needs_relaxed_vectors: false,
        levels: Levels { limit, depth: depth + 1 },
    };
    let shift = if kind == Kind::Definite { SHIFT } else { SHIFT_INDEFINITE };
    Task { parent: context.parent, prefix: PREFIX, kind, nested, shift, is_for_deflation: true }
}
