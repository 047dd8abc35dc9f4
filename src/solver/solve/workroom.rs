//! Room for the vectors of a solve, which is asked for before they are taken.

use super::equation::Equation;
use crate::error::Result;
use crate::kernels::limits::Limits;
use crate::kernels::{Pass, Scalar, Scratch};
use crate::petsc::Comm;
use crate::solver::set_up::preconditioner::Preconditioner;
use crate::solver::state::Solver;

// The most blocks of vectors that live at once, each like the right-hand side.
/// The residual, the guess, and what measures them.
const FOR_EQUATION: usize = 8;
/// A run's right-hand side and iterate, and the solutions that it builds and measures. Its basis comes on top.
const FOR_RUN: usize = 11;
/// Those of them that are still to come when the Krylov method starts.
const DURING_RUN: usize = 8;
/// One application of the preconditioner.
const FOR_APPLICATION: usize = 4;
/// The method's own, in a run or an application. They have its rows, of which a rank may have far more.
const FOR_METHOD: usize = 4;
/// The copies of the application's vectors that any solve begins with.
const FOR_COPIES: usize = 6;
/// The single vectors by which PETSc's GMRES may extend its basis before the next application, if it is flexible.
const FOR_CALLER: usize = 20;

/// The bytes of work vectors with so many scalars, beyond those that wait in the pool.
fn new_bytes(scalars: usize) -> usize {
    (scalars * size_of::<Scalar>()).saturating_sub(Scratch::pooled_bytes())
}

/// Refuses an equation whose right-hand side has `len` scalars, if its residual cannot be measured. Collective.
pub fn require_for_equation(comm: Comm, len: usize) -> Result<()> {
    comm.require_room(FOR_EQUATION * len * size_of::<Scalar>())
}

/// The scalars of the method's own blocks of this width.
fn for_method(preconditioner: &Preconditioner, width: usize) -> usize {
    FOR_METHOD * preconditioner.method.figures().work_rows * width
}

impl Solver {
    /// Refuses a solve that has no room even to begin. Collective.
    pub fn require_room_to_begin(&self) -> Result<()> {
        let (Some(matrices), None) = (&self.matrices, self.options.nested) else { return Ok(()) };
        let rows = matrices.source.local_size()?.rows;
        self.comm().require_room(FOR_COPIES * rows * size_of::<Scalar>())
    }

    /// Refuses to apply the preconditioner to a block of `len` scalars, if that does not fit. Collective.
    pub fn require_room_to_apply(&self, len: usize, pass: Pass) -> Result<()> {
        // The outer ddschur has allowed for this one.
        if self.options.nested.is_some() {
            return Ok(());
        }
        // On a single rank, PETSc's own error will do.
        let for_caller = if self.comm().size > 1 { FOR_CALLER * len / pass.width * size_of::<Scalar>() } else { 0 };
        self.comm().require_room(
            new_bytes(FOR_APPLICATION * len + for_method(self.preconditioner()?, pass.width)) + for_caller,
        )
    }
}

/// The memory of one run of a Krylov method.
#[derive(Clone, Copy)]
pub struct Workroom {
    pub comm: Comm,
    limits: Limits,
    /// The scalars that the run takes beside its basis, after the Krylov method has started.
    beside_basis: usize,
}

impl Workroom {
    /// Refuses a run that does not fit even without a basis. Collective.
    pub fn new(preconditioner: &Preconditioner, equation: &Equation) -> Result<Self> {
        let len = equation.b.len();
        let for_method = for_method(preconditioner, equation.pass.width);
        equation.comm.require_room(new_bytes(FOR_RUN * len + for_method))?;
        let limits = Limits { cushion: 0, ..preconditioner.limits };
        Ok(Self { comm: equation.comm, limits, beside_basis: DURING_RUN * len + for_method })
    }

    /// How many vectors of `len` scalars a basis may have: at least `fewest`, and `wanted` if they fit. Collective.
    pub fn basis(&self, len: usize, fewest: usize, wanted: usize) -> Result<usize> {
        let bytes_with = |vectors: usize| vectors * len * size_of::<Scalar>() + new_bytes(self.beside_basis);
        let mut vectors = wanted;
        while vectors > fewest && self.limits.shortage(bytes_with(vectors), bytes_with(vectors)).is_some() {
            vectors = fewest.max(vectors * 3 / 4);
        }
        let [given_up] = self.comm.max([wanted - vectors])?;
        if wanted - given_up == fewest {
            self.comm.require_room(bytes_with(fewest))?;
        }
        Ok(wanted - given_up)
    }
}
