//! PETSc solvers on assembled matrices, and viewers.

use super::{Comm, Handle, IndexSet, Mat, Parent, Reason, Vector, c_string, call, flag, get, int, is_set, slice, sys};
use crate::error::Result;
use crate::kernels::vectors::{interleave, separate};
use crate::kernels::{Field, Pass, Scalar, Scratch};
use std::cell::RefCell;

pub type Ksp = Handle<sys::_p_KSP>;
pub type Viewer = Handle<sys::_p_PetscViewer>;

/// What a solver copies its right-hand sides and solutions through.
pub struct Work {
    pub vectors: (Vector, Vector),
    /// The same for each width of block that has come so far.
    blocks: RefCell<Vec<(usize, (Mat, Mat))>>,
}

impl From<(Vector, Vector)> for Work {
    fn from(vectors: (Vector, Vector)) -> Self {
        Self { vectors, blocks: RefCell::default() }
    }
}

impl Work {
    /// Collective.
    fn blocks(&self, comm: Comm, width: usize) -> Result<(Mat, Mat)> {
        if let Some((_, known)) = self.blocks.borrow().iter().find(|known| known.0 == width) {
            return Ok(known.clone());
        }
        let rows = self.vectors.0.local_len()?;
        let made = (Mat::dense(comm, rows, width)?, Mat::dense(comm, rows, width)?);
        self.blocks.borrow_mut().push((width, made.clone()));
        Ok(made)
    }
}

impl Ksp {
    /// Collective.
    pub fn new(comm: Comm) -> Result<Self> {
        get!(out => KSPCreate(comm.raw(), out)).map(Self::created)
    }

    /// A solver that reads its options under the parent's prefix followed by `suffix`. Collective.
    pub fn inner(comm: Comm, parent: Parent, suffix: &str) -> Result<Self> {
        let ksp = Self::new(comm)?;
        parent.adopt(ksp.raw(), suffix)?;
        parent.adopt(ksp.pc()?.raw(), suffix)?;
        Ok(ksp)
    }

    pub fn pc(&self) -> Result<Handle<sys::_p_PC>> {
        Handle::borrowed(get!(out => KSPGetPC(self.raw(), out))?)
    }

    pub fn set_type(&self, name: &str) -> Result<()> {
        call!(KSPSetType(self.raw(), c_string(name).as_ptr()))
    }

    pub fn set_types(&self, ksp: &str, pc: &str) -> Result<()> {
        self.set_type(ksp)?;
        call!(PCSetType(self.pc()?.raw(), c_string(pc).as_ptr()))
    }

    pub fn set_operator(&self, matrix: &Mat) -> Result<()> {
        call!(KSPSetOperators(self.raw(), matrix.raw(), matrix.raw()))
    }

    /// Vectors that fit the operator. Collective.
    pub fn vectors(&self) -> Result<(Vector, Vector)> {
        Mat::borrowed(get!(out => KSPGetOperators(self.raw(), out, std::ptr::null_mut()))?)?.vectors()
    }

    pub fn set_tolerances(&self, relative: f64, iterations: usize) -> Result<()> {
        let unchanged = sys::PETSC_DEFAULT as f64;
        call!(KSPSetTolerances(self.raw(), relative, unchanged, unchanged, int(iterations)?))
    }

    pub fn set_from_options(&self) -> Result<()> {
        call!(KSPSetFromOptions(self.raw()))
    }

    /// Whether the set-up succeeded on this rank. Collective.
    pub fn set_up(&self) -> Result<bool> {
        call!(KSPSetUp(self.raw()))?;
        call!(KSPSetUpOnBlocks(self.raw()))?;
        Ok(get!(out => PCGetFailedReason(self.pc()?.raw(), out))? == sys::PC_NOERROR)
    }

    /// Collective.
    pub fn solve(&self, b: &Vector, x: &Vector) -> Result<Reason> {
        call!(KSPSolve(self.raw(), b.raw(), x.raw()))?;
        self.reason()
    }

    pub fn reason(&self) -> Result<Reason> {
        get!(out => KSPGetConvergedReason(self.raw(), out)).map(Reason)
    }

    pub fn iterations(&self) -> Result<usize> {
        get!(out => KSPGetIterationNumber(self.raw(), out)).map(|count| count as usize)
    }

    /// x ← A⁻¹ x or A⁻ᴴ x, through the work vectors. Collective.
    pub fn solve_block(&self, x: &mut [Scalar], pass: Pass, work: &Work) -> Result<()> {
        if pass.width > 1 && !pass.adjoint {
            let (rhs, solution) = work.blocks(self.comm()?, pass.width)?;
            rhs.set_dense_columns(&separate(x, pass.width, pass.width))?;
            call!(KSPMatSolve(self.raw(), rhs.raw(), solution.raw()))?;
            x.copy_from_slice(&interleave(&solution.dense_columns()?, x.len() / pass.width, pass.width));
            return Ok(());
        }
        for_each_vector(x, pass, &work.vectors, |b, x| match pass.adjoint {
            true => call!(KSPSolveTranspose(self.raw(), b.raw(), x.raw())),
            false => call!(KSPSolve(self.raw(), b.raw(), x.raw())),
        })
    }

    /// Shows an inner solver on a text viewer, one level deeper than its owner. Collective.
    pub fn view(&self, viewer: &Viewer) -> Result<()> {
        call!(PetscViewerASCIIPushTab(viewer.raw()))?;
        let result = call!(KSPView(self.raw(), viewer.raw()));
        call!(PetscViewerASCIIPopTab(viewer.raw()))?;
        result
    }

    /// Sets up PCASM on the given overlapping sets, as RAS if their disjoint `parts` are given, and returns the
    /// solvers of the subdomains, whose types the caller sets. Collective.
    pub fn set_up_schwarz(&self, sets: &[IndexSet], parts: Option<&[IndexSet]>) -> Result<Vec<Ksp>> {
        let (pc, raw) = (self.pc()?, |sets: &[IndexSet]| sets.iter().map(IndexSet::raw).collect::<Vec<_>>());
        let (mut sets, mut parts) = (raw(sets), parts.map(raw));
        call!(PCASMSetType(pc.raw(), if parts.is_some() { sys::PC_ASM_RESTRICT } else { sys::PC_ASM_BASIC }))?;
        let parts = parts.as_mut().map_or(std::ptr::null_mut(), Vec::as_mut_ptr);
        call!(PCASMSetLocalSubdomains(pc.raw(), int(sets.len())?, sets.as_mut_ptr(), parts))?;
        call!(PCASMSetOverlap(pc.raw(), 0))?;
        call!(PCSetUp(pc.raw()))?;
        let mut count = 0;
        let solvers = get!(out => PCASMGetSubKSP(pc.raw(), &mut count, std::ptr::null_mut(), out))?;
        // SAFETY: the preconditioner holds `count` solvers.
        unsafe { slice(solvers, count as usize) }.iter().map(|&raw| Ksp::borrowed(raw)).collect()
    }

    /// Makes an incomplete factorization shift its diagonal where a pivot fails.
    pub fn shift_on_breakdown(&self, keep_definite: bool) -> Result<()> {
        let shift = if keep_definite { sys::MAT_SHIFT_POSITIVE_DEFINITE } else { sys::MAT_SHIFT_NONZERO };
        call!(PCFactorSetShiftType(self.pc()?.raw(), shift))
    }

    /// The relative and the absolute tolerance.
    pub fn tolerances(&self) -> Result<(f64, f64)> {
        let mut absolute = 0.0;
        get!(out => KSPGetTolerances(self.raw(), out, &mut absolute, std::ptr::null_mut(), std::ptr::null_mut()))
            .map(|relative| (relative, absolute))
    }

    /// Records the residual norms of each solve.
    pub fn keep_history(&self) -> Result<()> {
        call!(KSPSetResidualHistory(self.raw(), std::ptr::null_mut(), -1, flag(true)))
    }

    pub fn history(&self) -> Result<Vec<f64>> {
        let mut count = 0;
        let norms = get!(out => KSPGetResidualHistory(self.raw(), out, &mut count))?;
        // SAFETY: the history has `count` entries.
        Ok(unsafe { slice(norms, count as usize) }.to_vec())
    }
}

/// Replaces each vector of the block `x` by what `solve(right-hand side, solution)` makes of it. For an adjoint pass
/// both are conjugated, so that `solve` is to use the transpose.
pub fn for_each_vector(
    x: &mut [Scalar],
    pass: Pass,
    (rhs, solution): &(Vector, Vector),
    solve: impl Fn(&Vector, &Vector) -> Result<()>,
) -> Result<()> {
    let oriented = |value: Scalar| if pass.adjoint { value.conjugate() } else { value };
    let mut vector = Scratch::stale(x.len() / pass.width);
    for k in 0..pass.width {
        for (entry, row) in vector.iter_mut().zip(x.chunks(pass.width)) {
            *entry = oriented(row[k]);
        }
        rhs.assign(&vector)?;
        solve(rhs, solution)?;
        solution.copy_to(&mut vector)?;
        for (&entry, row) in vector.iter().zip(x.chunks_mut(pass.width)) {
            row[k] = oriented(entry);
        }
    }
    Ok(())
}

impl Viewer {
    pub fn is_text(&self) -> Result<bool> {
        get!(out => PetscObjectTypeCompare(self.object(), c"ascii".as_ptr(), out)).map(is_set)
    }

    pub fn line(&self, line: &str) -> Result<()> {
        call!(shim_view_line(self.raw(), c_string(line).as_ptr()))
    }
}
