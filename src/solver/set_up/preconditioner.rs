//! What a set-up comes to.

use crate::decompose::{Clusters, Transform};
use crate::error::Result;
use crate::indices::{GlobalIndex, GlobalRow};
use crate::kernels::limits::Limits;
use crate::kernels::{Kind, Pass, Scalar, Scratch};
use crate::method::Method;
use crate::nested::Findings;
use crate::petsc::{Comm, Mat, MatrixVersion};
use crate::settings::{Plan, Precision, Settings};
use crate::solver::plan::automatic;
use crate::solver::plan::cost::Costs;
use crate::solver::plan::wear::Age;
use crate::solver::solve::slow_modes::SlowModes;
use std::cell::{Cell, RefCell};
use std::rc::Rc;

/// A finished set-up.
pub struct Preconditioner {
    /// The preconditioner of the inner system, whose rows may be scaled, pinned and moved.
    pub method: Box<dyn Method>,
    /// The map between the user's system and the inner one.
    pub transform: Transform,
    /// The sets of rows within which residuals are measured.
    pub clusters: Rc<Clusters>,
    /// The plan as it was carried out.
    pub plan: Plan,
    /// `None` unless there are subdomains of the Schur complement method.
    pub costs: Option<Costs>,
    /// Which matrix it serves, and in which state.
    pub source: MatrixVersion,
    pub age: Age,
    /// Those of the reduced system, and of the whole one.
    pub slow_modes: [RefCell<SlowModes>; 2],
    /// The limits on memory that it was built under.
    pub limits: Limits,
    pub size: usize,
    pub block_size: usize,
    pub has_null_space: bool,
    /// Whether a solve has shown the matrix to be so nearly singular that rounding would make answers inconsistent.
    pub is_sensitive: Cell<bool>,
    /// Whether the rows of the inner system differ widely in scale.
    pub is_badly_scaled: bool,
    /// Whether the matrix was taken as Hermitian in spite of some noise.
    pub is_symmetrized: bool,
}

impl Preconditioner {
    /// x ← B b for a block of vectors of the user's system. Collective.
    pub fn apply(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        self.apply_with(false, b, x, pass)
    }

    /// The same, with the blocks' solutions summed or averaged. Collective.
    pub fn apply_with(&self, is_averaged: bool, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        let inner_b = self.transform.inward(Scratch::copy_of(b), pass)?;
        let mut inner_x = Scratch::stale(inner_b.len());
        let application = if is_averaged { Method::apply_averaged } else { Method::apply };
        application(&*self.method, &inner_b, &mut inner_x, pass)?;
        self.transform.outward(&inner_x, b, x, pass)
    }

    /// Whether, on this rank, `matrix` is the one that was set up and has not changed since.
    pub fn is_built_from(&self, matrix: &Mat) -> Result<bool> {
        Ok(matrix.version()? == self.source)
    }

    /// Whether it is a factorization of the whole matrix in 64 bits, with nothing left out.
    pub fn is_exact(&self) -> bool {
        self.plan.subdomains <= 1 && self.plan.precision == Precision::Double && self.plan.compression == 0.0
    }

    /// Whether the user's matrix is Hermitian. Pinned rows may have made the inner one so where it is not.
    pub fn is_hermitian(&self) -> bool {
        self.method.kind().is_hermitian() && !self.transform.has_pinned_rows()
    }

    /// Whether the rows of the user's system differ widely in scale, or may.
    pub fn has_uneven_rows(&self) -> bool {
        self.is_badly_scaled || self.transform.is_rescaled || self.transform.has_pinned_rows()
    }

    /// Makes the choices that follow from the kind of the matrix and cost nothing to change.
    pub fn adapt(&mut self, settings: &Settings, kind: Kind) {
        self.plan.output = settings.output.unwrap_or(automatic::output(kind));
        self.method.adapt(&self.plan, kind);
    }

    /// A row of the user's matrix at which the set-up met a zero pivot that no attached null space explains.
    /// Collective.
    pub fn null_pivot(&self, comm: Comm) -> Result<Option<GlobalRow>> {
        let own = self.method.figures().null_pivot;
        let Some(first) = comm.least(own.map(GlobalRow::number))? else { return Ok(None) };
        if self.has_null_space {
            return Ok(None);
        }
        let row = self.transform.original_row(GlobalRow(first))?;
        Ok(Some(row))
    }

    /// What an outer ddschur is told of this one.
    pub fn findings(&self) -> Findings {
        let is_direct = self.plan.subdomains <= 1;
        Findings {
            is_direct,
            levels: 1 + self.method.figures().coarse_levels,
            is_rounded: is_direct && self.plan.precision == Precision::Single,
            is_indefinite: self.method.kind() == Kind::Indefinite,
        }
    }
}
