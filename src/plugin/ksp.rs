//! `-ksp_type ddschur`: the operations that PETSc calls, each of which hands over to [`KspData`].

use super::State;
use super::ksp_data::{KspData, SolveRecord};
use crate::error::Result;
use crate::petsc::{Ksp, Mat, Parent, Vector, Viewer, boundary, call, int, sys};

/// A norm that the KSP accepts. PETSc takes the one of highest priority unless the application chooses.
struct SupportedNorm {
    norm: sys::KSPNormType,
    priority: sys::PetscInt,
}

/// Whatever norm is asked for, it is the true residual's that is used.
const SUPPORTED_NORMS: [SupportedNorm; 4] = [
    SupportedNorm { norm: sys::KSP_NORM_UNPRECONDITIONED, priority: 3 },
    SupportedNorm { norm: sys::KSP_NORM_PRECONDITIONED, priority: 1 },
    SupportedNorm { norm: sys::KSP_NORM_NATURAL, priority: 1 },
    SupportedNorm { norm: sys::KSP_NORM_NONE, priority: 1 },
];

/// The data that [`create`] gave to a KSP.
///
/// # Safety
/// `ksp` is a live KSP of type ddschur, and stays so while the result is used.
unsafe fn data_of<'a>(ksp: sys::KSP) -> &'a KspData {
    // SAFETY: a KSP of our type holds its data until `destroy`.
    unsafe { &*(*ksp).data.cast::<KspData>() }
}

/// A KSP of type ddschur, for the length of one of its operations.
struct OwnKsp<'a> {
    ksp: Ksp,
    data: &'a KspData,
}

impl OwnKsp<'_> {
    /// # Safety
    /// PETSc has passed `raw` to an operation of type ddschur, other than the reset and the destruction, and that call
    /// outlasts the result.
    unsafe fn new(raw: sys::KSP) -> Result<Self> {
        // SAFETY: the caller promises a live KSP of our type.
        unsafe { Ok(Self { ksp: Ksp::share(raw)?, data: data_of(raw) }) }
    }
}

/// How the last solve of a KSP ended, if ddschur knows more of it than PETSc.
pub fn last_solve(ksp: &Ksp) -> Result<Option<SolveRecord>> {
    if ksp.type_name()? == "ddschur" {
        // SAFETY: the handle keeps the KSP alive, and its type is ours.
        let data = unsafe { data_of(ksp.raw()) };
        return Ok(data.last_solve());
    }
    let Some(state) = State::of(ksp)? else { return Ok(None) };
    let Some(outcome) = state.outcome.borrow().clone() else { return Ok(None) };
    Ok(Some(SolveRecord { outcome, history: ksp.history()? }))
}

/// `KSPSetType`.
pub(super) unsafe extern "C" fn create(ksp: sys::KSP) -> sys::PetscErrorCode {
    boundary(|| {
        for SupportedNorm { norm, priority } in SUPPORTED_NORMS {
            // SAFETY: PETSc passes a live KSP, and the norms and sides are its own constants.
            unsafe {
                call!(KSPSetSupportedNorm(ksp, norm, sys::PC_RIGHT, priority + 1))?;
                call!(KSPSetSupportedNorm(ksp, norm, sys::PC_LEFT, priority))?;
            }
        }
        // SAFETY: only the KSP's own data keeps the parent, and `destroy` frees that before the KSP goes.
        let parent = unsafe { Parent::new(ksp) };
        let data = Box::new(KspData::new(parent));
        // SAFETY: the KSP is live, and the reference ends before PETSc runs again.
        let fields = unsafe { &mut *ksp };
        fields.data = Box::into_raw(data).cast();
        let operations = &mut fields.ops[0];
        operations.setup = Some(set_up);
        operations.solve = Some(solve);
        operations.matsolve = Some(solve_matrix);
        operations.setfromoptions = Some(set_from_options);
        operations.buildsolution = Some(build_solution);
        operations.buildresidual = Some(sys::KSPBuildResidualDefault);
        operations.computeextremesingularvalues = Some(extreme_singular_values);
        operations.computeeigenvalues = Some(eigenvalues);
        operations.view = Some(view);
        operations.reset = Some(reset);
        operations.destroy = Some(destroy);
        Ok(())
    })
}

/// `KSPDestroy`, or a change of type.
unsafe extern "C" fn destroy(ksp: sys::KSP) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: `create` made the data from a box, and PETSc destroys a KSP's type once.
        let data = unsafe {
            let pointer = std::mem::take(&mut (*ksp).data);
            Box::from_raw(pointer.cast::<KspData>())
        };
        drop(data);
        Ok(())
    })
}

/// `KSPReset`.
unsafe extern "C" fn reset(ksp: sys::KSP) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes a KSP of our type. It may be on its way to destruction, so no reference to it is taken.
        let data = unsafe { data_of(ksp) };
        data.reset()
    })
}

/// `KSPSetUp`.
unsafe extern "C" fn set_up(ksp: sys::KSP) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes a live KSP of our type.
        let OwnKsp { ksp, data } = unsafe { OwnKsp::new(ksp) }?;
        data.set_up(&ksp)
    })
}

/// `KSPSetFromOptions`.
unsafe extern "C" fn set_from_options(ksp: sys::KSP, _: sys::ShimOptions) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes a live KSP of our type.
        let OwnKsp { ksp, data } = unsafe { OwnKsp::new(ksp) }?;
        data.set_from_options(&ksp)
    })
}

/// `KSPSolve`.
unsafe extern "C" fn solve(ksp: sys::KSP) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes a live KSP of our type.
        let OwnKsp { ksp, data } = unsafe { OwnKsp::new(ksp) }?;
        data.solve(&ksp)
    })
}

/// `KSPMatSolve`.
unsafe extern "C" fn solve_matrix(ksp: sys::KSP, b: sys::Mat, x: sys::Mat) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes a live KSP of our type.
        let OwnKsp { ksp, data } = unsafe { OwnKsp::new(ksp) }?;
        // SAFETY: PETSc passes a live matrix.
        let b = unsafe { Mat::share(b) }?;
        // SAFETY: PETSc passes a live matrix.
        let x = unsafe { Mat::share(x) }?;
        data.solve_matrix(&ksp, &b, &x)
    })
}

/// `KSPBuildSolution`.
unsafe extern "C" fn build_solution(ksp: sys::KSP, given: sys::Vec, result: *mut sys::Vec) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes a live KSP of our type.
        let OwnKsp { ksp, data } = unsafe { OwnKsp::new(ksp) }?;
        // SAFETY: the caller gives null, or a vector that it holds.
        let given = unsafe { Vector::share_unless_null(given) }?;
        let built = data.build_solution(&ksp, given)?;
        if !result.is_null() {
            // SAFETY: it is the address of the caller's result. The caller or the KSP's data holds the vector.
            unsafe { *result = built.raw() };
        }
        Ok(())
    })
}

/// `KSPComputeExtremeSingularValues`.
unsafe extern "C" fn extreme_singular_values(
    ksp: sys::KSP,
    largest: *mut f64,
    smallest: *mut f64,
) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes a live KSP of our type.
        let OwnKsp { ksp, data } = unsafe { OwnKsp::new(ksp) }?;
        let spectrum = data.spectrum(&ksp)?;
        // SAFETY: the caller passes the addresses of two numbers.
        unsafe {
            *largest = spectrum.largest_singular_value;
            *smallest = spectrum.smallest_singular_value;
        }
        Ok(())
    })
}

/// `KSPComputeEigenvalues`.
unsafe extern "C" fn eigenvalues(
    ksp: sys::KSP,
    room: sys::PetscInt,
    real_parts: *mut f64,
    imaginary_parts: *mut f64,
    count: *mut sys::PetscInt,
) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes a live KSP of our type.
        let OwnKsp { ksp, data } = unsafe { OwnKsp::new(ksp) }?;
        let spectrum = data.spectrum(&ksp)?;
        let found = spectrum.real_parts.len().min(room as usize);
        // SAFETY: the caller's arrays have `room` entries, which PETSc has checked not to be negative.
        unsafe {
            real_parts.copy_from(spectrum.real_parts[..found].as_ptr(), found);
            imaginary_parts.copy_from(spectrum.imaginary_parts[..found].as_ptr(), found);
            *count = int(found)?;
        }
        Ok(())
    })
}

/// `KSPView`.
unsafe extern "C" fn view(ksp: sys::KSP, viewer: sys::PetscViewer) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes a live KSP of our type.
        let data = unsafe { data_of(ksp) };
        // SAFETY: PETSc passes a live viewer.
        let viewer = unsafe { Viewer::share(viewer) }?;
        data.view(&viewer)
    })
}
