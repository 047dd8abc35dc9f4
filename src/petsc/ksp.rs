//! PETSc's solvers, as their user sees them.

use super::convert::DECIDE;
use super::{
    Comm, Handle, IndexSet, Mat, Parent, Pc, Reason, Vector, Viewer, c_string, call, flag, get, int, slice, sys,
};
use crate::error::Result;
use crate::kernels::vectors::{interleave, separate};
use crate::kernels::{Field, Pass, Scalar, Scratch};
use std::cell::RefCell;
use std::ptr::null_mut;

pub type Ksp = Handle<sys::_p_KSP>;

/// The dense matrices of a `KSPMatSolve` with `width` columns.
#[derive(Clone)]
struct WorkBlocks {
    width: usize,
    rhs: Mat,
    solution: Mat,
}

/// What a solver copies its right-hand sides and solutions through.
pub struct Work {
    /// A right-hand side and a solution.
    pub vectors: (Vector, Vector),
    /// The same for each width of block that has come so far.
    blocks: RefCell<Vec<WorkBlocks>>,
}

impl From<(Vector, Vector)> for Work {
    fn from(vectors: (Vector, Vector)) -> Self {
        Self { vectors, blocks: RefCell::default() }
    }
}

impl Work {
    /// The matrices of this width, which are made at their first use. Collective.
    fn blocks(&self, comm: Comm, width: usize) -> Result<WorkBlocks> {
        if let Some(known) = self.blocks.borrow().iter().find(|known| known.width == width) {
            return Ok(known.clone());
        }
        let (rhs, _) = &self.vectors;
        let rows = rhs.local_len()?;
        let made = WorkBlocks { width, rhs: Mat::dense(comm, rows, width)?, solution: Mat::dense(comm, rows, width)? };
        self.blocks.borrow_mut().push(made.clone());
        Ok(made)
    }
}

impl Ksp {
    /// Collective.
    pub fn new(comm: Comm) -> Result<Self> {
        // SAFETY: the communicator is live, and the new KSP's reference is ours.
        unsafe { Ok(Self::created(get!(out => KSPCreate(comm.raw(), out))?)) }
    }

    /// A solver that reads its options under the parent's prefix followed by `suffix`. Collective.
    pub fn inner(comm: Comm, parent: Parent, suffix: &str) -> Result<Self> {
        let ksp = Self::new(comm)?;
        parent.adopt(&ksp, suffix)?;
        parent.adopt(&ksp.pc()?, suffix)?;
        Ok(ksp)
    }

    pub fn pc(&self) -> Result<Pc> {
        // SAFETY: the handle keeps the KSP alive, which makes its PC if it has none, and holds it.
        unsafe { Pc::share(get!(out => KSPGetPC(self.raw(), out))?) }
    }

    /// Collective.
    pub fn set_type(&self, name: &str) -> Result<()> {
        let name = c_string(name);
        // SAFETY: the handle keeps the KSP alive, and PETSc copies the name.
        unsafe { call!(KSPSetType(self.raw(), name.as_ptr())) }
    }

    /// Sets the types of the KSP and of its PC. Collective.
    pub fn set_types(&self, ksp: &str, pc: &str) -> Result<()> {
        self.set_type(ksp)?;
        self.pc()?.set_type(pc)
    }

    /// Makes `matrix` both the operator and the matrix that the preconditioner is built from. Collective.
    pub fn set_operator(&self, matrix: &Mat) -> Result<()> {
        // SAFETY: both handles are live, and the KSP takes its own references to the matrix.
        unsafe { call!(KSPSetOperators(self.raw(), matrix.raw(), matrix.raw())) }
    }

    /// Vectors like x and b in A x = b. Collective.
    pub fn vectors(&self) -> Result<(Vector, Vector)> {
        // SAFETY: the handle keeps the KSP alive, whose PC holds the operator. Null declines the other matrix.
        let operator = unsafe { Mat::share(get!(out => KSPGetOperators(self.raw(), out, null_mut()))?) }?;
        operator.vectors()
    }

    /// Sets `-ksp_rtol` and `-ksp_max_it`.
    pub fn set_tolerances(&self, relative: f64, iterations: usize) -> Result<()> {
        let unchanged = sys::PETSC_DEFAULT as f64;
        // SAFETY: the handle keeps the KSP alive.
        unsafe { call!(KSPSetTolerances(self.raw(), relative, unchanged, unchanged, int(iterations)?)) }
    }

    /// Collective.
    pub fn set_from_options(&self) -> Result<()> {
        // SAFETY: the handle keeps the KSP alive.
        unsafe { call!(KSPSetFromOptions(self.raw())) }
    }

    /// Sets up, and says whether that succeeded on this rank. Collective.
    pub fn set_up(&self) -> Result<bool> {
        // SAFETY: the handle keeps the KSP alive.
        unsafe {
            call!(KSPSetUp(self.raw()))?;
            call!(KSPSetUpOnBlocks(self.raw()))?;
        }
        let pc = self.pc()?;
        // SAFETY: the handle keeps the PC alive.
        let failure = unsafe { get!(out => PCGetFailedReason(pc.raw(), out)) }?;
        Ok(failure == sys::PC_NOERROR)
    }

    /// Lets go of the operator and the work vectors. Collective.
    pub(super) fn reset(&self) -> Result<()> {
        // SAFETY: the handle keeps the KSP alive.
        unsafe { call!(KSPReset(self.raw())) }
    }

    /// x ← A⁻¹ b. Collective.
    pub fn solve(&self, b: &Vector, x: &Vector) -> Result<Reason> {
        // SAFETY: the handles keep all three alive, and the KSP takes its own references to the vectors.
        unsafe { call!(KSPSolve(self.raw(), b.raw(), x.raw())) }?;
        self.reason()
    }

    /// x ← A⁻ᵀ b. Collective.
    pub fn solve_transpose(&self, b: &Vector, x: &Vector) -> Result<Reason> {
        // SAFETY: the handles keep all three alive, and the KSP takes its own references to the vectors.
        unsafe { call!(KSPSolveTranspose(self.raw(), b.raw(), x.raw())) }?;
        self.reason()
    }

    /// Why the last solve stopped.
    pub fn reason(&self) -> Result<Reason> {
        // SAFETY: the handle keeps the KSP alive.
        unsafe { get!(out => KSPGetConvergedReason(self.raw(), out)) }.map(Reason)
    }

    /// The steps of the present or the last solve.
    pub fn iterations(&self) -> Result<usize> {
        // SAFETY: the handle keeps the KSP alive.
        let count = unsafe { get!(out => KSPGetIterationNumber(self.raw(), out)) }?;
        Ok(count as usize)
    }

    /// x ← A⁻¹ x or A⁻ᴴ x, through the work vectors. Collective.
    pub fn solve_block(&self, x: &mut [Scalar], pass: Pass, work: &Work) -> Result<()> {
        if pass.adjoint {
            return for_each_vector(x, pass, &work.vectors, |b, x| self.solve_transpose(b, x).map(drop));
        }
        if pass.width == 1 {
            return for_each_vector(x, pass, &work.vectors, |b, x| self.solve(b, x).map(drop));
        }
        let WorkBlocks { width, rhs, solution } = work.blocks(self.comm()?, pass.width)?;
        rhs.set_dense_columns(&separate(x, width, width))?;
        // SAFETY: the handles keep the KSP and two different dense matrices alive.
        unsafe { call!(KSPMatSolve(self.raw(), rhs.raw(), solution.raw())) }?;
        let columns = solution.dense_columns()?;
        x.copy_from_slice(&interleave(&columns, x.len() / width, width));
        Ok(())
    }

    /// Shows an inner solver on a text viewer, one level deeper than its owner. Collective.
    pub fn view(&self, viewer: &Viewer) -> Result<()> {
        // SAFETY: the handles keep the KSP and the viewer alive.
        viewer.indented(|| unsafe { call!(KSPView(self.raw(), viewer.raw())) })
    }

    /// Sets up PCASM on the given overlapping sets, as RAS if their disjoint `parts` are given, and returns the
    /// solvers of the subdomains, whose types the caller sets. Collective.
    pub fn set_up_schwarz(&self, sets: &[IndexSet], parts: Option<&[IndexSet]>) -> Result<Vec<Ksp>> {
        assert!(parts.is_none_or(|parts| parts.len() == sets.len()));
        let pc = self.pc()?;
        let variant = if parts.is_some() { sys::PC_ASM_RESTRICT } else { sys::PC_ASM_BASIC };
        let mut sets = raw_sets(sets);
        let mut parts = parts.map(raw_sets);
        let parts = parts.as_mut().map_or(null_mut(), Vec::as_mut_ptr);
        // SAFETY: `parts` is null or as long as `sets`. PCASM copies both arrays, and takes its own references.
        unsafe {
            call!(PCASMSetType(pc.raw(), variant))?;
            call!(PCASMSetLocalSubdomains(pc.raw(), int(sets.len())?, sets.as_mut_ptr(), parts))?;
            call!(PCASMSetOverlap(pc.raw(), 0))?;
            call!(PCSetUp(pc.raw()))?;
        }
        let mut count = 0;
        // SAFETY: the PC has been set up, and holds an array of `count` solvers.
        unsafe {
            let solvers = get!(out => PCASMGetSubKSP(pc.raw(), &mut count, null_mut(), out))?;
            slice(solvers, count as usize).iter().map(|&solver| Ksp::share(solver)).collect()
        }
    }

    /// Makes an incomplete factorization shift its diagonal where a pivot fails.
    pub fn shift_on_breakdown(&self, keep_definite: bool) -> Result<()> {
        let shift = if keep_definite { sys::MAT_SHIFT_POSITIVE_DEFINITE } else { sys::MAT_SHIFT_NONZERO };
        let pc = self.pc()?;
        // SAFETY: the handle keeps the PC alive. PETSc ignores the call if that is no factorization.
        unsafe { call!(PCFactorSetShiftType(pc.raw(), shift)) }
    }

    /// Records the residual norms of each solve.
    pub fn keep_history(&self) -> Result<()> {
        let restarts_each_solve = flag(true);
        // SAFETY: the handle keeps the KSP alive, and null makes it allocate the array itself.
        unsafe { call!(KSPSetResidualHistory(self.raw(), null_mut(), DECIDE as _, restarts_each_solve)) }
    }

    /// The residual norms that have been recorded.
    pub fn history(&self) -> Result<Vec<f64>> {
        let mut count = 0;
        // SAFETY: the handle keeps the KSP alive. Its history has `count` entries, which are copied at once.
        unsafe {
            let norms = get!(out => KSPGetResidualHistory(self.raw(), out, &mut count))?;
            Ok(slice(norms, count as usize).to_vec())
        }
    }
}

/// Index sets as a C array.
fn raw_sets(sets: &[IndexSet]) -> Vec<sys::IS> {
    sets.iter().map(IndexSet::raw).collect()
}

/// The conjugate for an adjoint pass, and the value itself for another.
#[inline]
fn conjugate_if_adjoint(value: Scalar, pass: Pass) -> Scalar {
    if pass.adjoint { value.conjugate() } else { value }
}

/// Replaces each vector of the block `x` by what `solve(right-hand side, solution)` makes of it. For an adjoint pass
/// both are conjugated, so that `solve` is to use the transpose.
pub fn for_each_vector(
    x: &mut [Scalar],
    pass: Pass,
    (rhs, solution): &(Vector, Vector),
    solve: impl Fn(&Vector, &Vector) -> Result<()>,
) -> Result<()> {
    let mut vector = Scratch::stale(x.len() / pass.width);
    for k in 0..pass.width {
        for (entry, row) in vector.iter_mut().zip(x.chunks(pass.width)) {
            *entry = conjugate_if_adjoint(row[k], pass);
        }
        rhs.assign(&vector)?;
        solve(rhs, solution)?;
        solution.copy_to(&mut vector)?;
        for (&entry, row) in vector.iter().zip(x.chunks_mut(pass.width)) {
            row[k] = conjugate_if_adjoint(entry, pass);
        }
    }
    Ok(())
}
