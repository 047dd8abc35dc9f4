//! The solver of a coarse matrix, on the ranks that hold it: a KSP, which is ddschur again unless the options say otherwise.

use super::polynomial::{Polynomial, Preconditioned};
use crate::decompose::relax::{products, random_block};
use crate::error::{Error, Result};
use crate::kernels::vectors::subtract;
use crate::kernels::{Field, Kind, Pass, Scalar};
use crate::nested::{InnerDdschur, Nested};
use crate::petsc::shortage::unwatched;
use crate::petsc::{Comm, Ksp, Layout, LentMat, Parent, Viewer, Work, blas, for_each_vector};
use std::cell::OnceCell;

/// A factorization in 32 bits is kept if it recovers a random vector with an error of at most this length. The error in
/// the weakest direction is then about as small a part.
const LARGEST_ERROR: f64 = 0.02;
/// Subdomains whose polynomial leaves more than this share of an error get relaxed vectors, and if it still does, they give
/// way to a factorization.
const LARGEST_REMAINDER: f64 = 0.5;

/// What is to be solved, and how.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    /// The PC, and the prefix under that of the options.
    pub parent: Parent,
    pub prefix: &'a str,
    pub kind: Kind,
    pub nested: Nested,
    /// What is added to the diagonal, unless it is our own factorization that finds the rank.
    pub shift: f64,
    /// Whether an inexact ddschur is to be strengthened by a polynomial, so that it can stand in for the inverse.
    pub is_for_deflation: bool,
}

/// What the options and the set-up have made of a coarse solver.
#[derive(Clone, Copy, Default)]
pub struct Properties {
    /// Whether it solves to rounding.
    pub is_direct: bool,
    /// Whether it is that, or near enough for deflation.
    pub is_accurate: bool,
    /// Whether it is a Krylov method, and so not a linear operator.
    pub is_iterative: bool,
    /// Whether a factorization has shown that the matrix is not definite.
    pub is_indefinite: bool,
    /// The levels from this one down.
    pub levels: usize,
}

impl Properties {
    /// Those of the ranks that have the solver, on all. Collective.
    pub fn shared(self, comm: Comm) -> Result<Self> {
        let [direct, accurate, iterative, indefinite] =
            [self.is_direct, self.is_accurate, self.is_iterative, self.is_indefinite].map(f64::from);
        let [flags @ .., levels] = comm.max_reals([direct, accurate, iterative, indefinite, self.levels as f64])?;
        let [is_direct, is_accurate, is_iterative, is_indefinite] = flags.map(|flag| flag > 0.0);
        Ok(Self { is_direct, is_accurate, is_iterative, is_indefinite, levels: levels as usize })
    }
}

/// The polynomials around an inexact ddschur.
struct Polynomials {
    /// With the blocks' solutions averaged.
    skewed: Polynomial,
    /// With their sum. It is fitted when it is first needed.
    hermitian: OnceCell<Polynomial>,
}

pub struct InnerSolver {
    ksp: Ksp,
    ddschur: InnerDdschur,
    work: Work,
    polynomials: Option<Polynomials>,
    kind: Kind,
    rows: Layout,
    /// It is dropped after the solver that refers to it.
    matrix: LentMat,
}

impl InnerSolver {
    /// Sets up a solver, and a more exact one in its place if a test shows it to be too weak. Collective.
    pub fn new(mut matrix: LentMat, mut task: Task) -> Result<Self> {
        loop {
            let solver = Self::set_up(matrix, &mut task)?;
            let remainder = solver.polynomials.as_ref().map_or(0.0, |polynomials| polynomials.skewed.remainder);
            let is_weak = !(..=LARGEST_REMAINDER).contains(&remainder);
            let is_rounded = solver.ddschur.findings().is_some_and(|found| found.is_rounded);
            if task.nested.may_round && is_rounded && !(..=LARGEST_ERROR).contains(&solver.error_of_trial()?) {
                task.nested.may_round = false;
            } else if is_weak && !task.nested.needs_relaxed_vectors {
                task.nested.needs_relaxed_vectors = true;
            } else if is_weak && task.nested.direct_limit < usize::MAX {
                task.nested.direct_limit = usize::MAX;
            } else {
                return Ok(solver);
            }
            // One is freed before the next is made.
            matrix = { solver }.matrix;
        }
    }

    /// It takes the task's shift. Collective.
    fn set_up(matrix: LentMat, task: &mut Task) -> Result<Self> {
        let (mat, comm) = (matrix.as_mat(), matrix.as_mat().comm()?);
        comm.checkpoint()?;
        let ksp = Ksp::inner(comm, task.parent, task.prefix)?;
        ksp.set_operator(mat)?;
        let ddschur = InnerDdschur::install(&ksp, task.nested)?;
        ksp.set_from_options()?;
        let is_ours = ksp.pc()?.type_name()? == "ddschur";
        if !is_ours {
            blas::prepare()?;
        }
        comm.checkpoint()?;
        if task.shift != 0.0 && !(is_ours && task.nested.is_galerkin) {
            mat.shift(std::mem::take(&mut task.shift))?;
        }
        mat.flag_as(if task.kind.is_hermitian() { Kind::Indefinite } else { task.kind })?;
        if !comm.all(ksp.set_up()?)? {
            return Err(Error::numerical(
                "the coarse solver failed to set up. Choose another with -ddschur_coarse_pc_type or, for the \
                 potentials of edge elements, with -ddschur_potentials_pc_type.",
            ));
        }
        let (work, rows) = (mat.vectors()?.into(), Layout::new(comm, mat.local_size()?.rows)?);
        let mut solver = Self { ksp, ddschur, work, polynomials: None, kind: task.kind, rows, matrix };
        let properties = solver.properties()?;
        if task.is_for_deflation && is_ours && !properties.is_direct && !properties.is_iterative {
            solver.polynomials = Some(Polynomials { skewed: solver.fit(true)?, hermitian: OnceCell::new() });
        }
        Ok(solver)
    }

    pub fn properties(&self) -> Result<Properties> {
        let findings = self.ddschur.findings();
        let is_factorization = self.ksp.pc()?.has_type_among(&["lu", "cholesky", "redundant"])?;
        let is_direct = findings.map_or(is_factorization, |found| found.is_direct);
        Ok(Properties {
            is_direct,
            is_accurate: is_direct || self.polynomials.is_some(),
            is_iterative: self.ksp.type_name()? != "preonly",
            is_indefinite: findings.is_some_and(|found| found.is_indefinite),
            levels: findings.map_or(1, |found| found.levels),
        })
    }

    /// The length of the error in a random solution. Collective.
    fn error_of_trial(&self) -> Result<f64> {
        let solution = random_block(&self.rows, 0, 1);
        let mut error = solution.clone();
        self.multiply(&mut error, Pass::SINGLE)?;
        self.solve(&mut error, Pass::SINGLE)?;
        subtract(&mut error, &solution);
        Ok(products(&self.rows, &error, &error, 1)?[0].real_part().sqrt())
    }

    /// x ← E x. Collective.
    fn multiply(&self, x: &mut [Scalar], pass: Pass) -> Result<()> {
        self.rows.comm.checkpoint()?;
        for_each_vector(x, pass, &self.work.vectors, |x, y| self.matrix.as_mat().multiply(x, y, pass.adjoint))
    }

    /// Runs `work` with E and one application of the KSP, which need not be Hermitian if it `may_skew`. Collective.
    fn with_system<T>(&self, may_skew: bool, work: impl FnOnce(Preconditioned) -> Result<T>) -> Result<T> {
        self.ddschur.allow_skew(may_skew);
        self.rows.comm.checkpoint()?;
        unwatched(|| {
            work(Preconditioned {
                comm: self.rows.comm,
                is_definite: self.kind == Kind::Definite,
                matrix: &|x, y, pass| {
                    y.copy_from_slice(x);
                    self.multiply(y, pass)
                },
                preconditioner: &|r, z, pass| {
                    z.copy_from_slice(r);
                    self.ksp.solve_block(z, pass, &self.work)
                },
            })
        })
    }

    /// Collective.
    fn fit(&self, may_skew: bool) -> Result<Polynomial> {
        let must_stay_definite = self.kind == Kind::Definite && !may_skew;
        let random = random_block(&self.rows, 0, 1);
        self.with_system(may_skew, |system| Polynomial::fit(system, random, must_stay_definite))
    }

    /// c ← E⁻¹ c, as nearly as this solver can. Collective.
    pub fn solve(&self, c: &mut [Scalar], pass: Pass) -> Result<()> {
        let Some(Polynomials { skewed, hermitian }) = &self.polynomials else {
            return unwatched(|| self.ksp.solve_block(c, pass, &self.work));
        };
        let may_skew = pass.may_skew || !self.kind.is_hermitian();
        if !may_skew && hermitian.get().is_none() {
            hermitian.set(self.fit(false)?).ok();
        }
        let polynomial = hermitian.get().filter(|_| !may_skew).unwrap_or(skewed);
        self.with_system(may_skew, |system| polynomial.apply(system, c, pass))
    }

    pub fn comm(&self) -> Comm {
        self.rows.comm
    }

    /// Collective.
    pub fn view(&self, viewer: &Viewer) -> Result<()> {
        if let Some(Polynomials { skewed, .. }) = &self.polynomials {
            let (degree, remainder) = (skewed.steps().saturating_sub(1), skewed.remainder);
            viewer
                .line(&format!("  under a polynomial of degree {degree}, which leaves {remainder:.2} of an error:"))?;
        }
        self.ksp.view(viewer)
    }
}
