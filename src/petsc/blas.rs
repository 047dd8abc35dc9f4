//! OpenBLAS's work buffer. It is mapped at the first call that needs it, which never returns if that fails.

use super::{Comm, Mat, call, sys};
use crate::error::Result;
use crate::kernels::limits::is_address_space_limited;
use crate::kernels::room;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, Ordering};

/// The size of the buffer on x86-64, where it is largest, with its alignment.
const BUFFER: usize = 129 << 20;

static HAS_BUFFER: AtomicBool = AtomicBool::new(false);

fn is_openblas() -> bool {
    // SAFETY: it only looks up a name.
    !unsafe { libc::dlsym(libc::RTLD_DEFAULT, c"openblas_get_config".as_ptr()) }.is_null()
}

/// Claims the buffer, and has OpenBLAS take it now. It must precede any use of MUMPS or LAPACK in a set-up.
pub fn prepare() -> Result<()> {
    if HAS_BUFFER.load(Ordering::Relaxed) || !is_address_space_limited() || !is_openblas() {
        return Ok(());
    }
    let one = Mat::dense(Comm::alone(), 1, 1)?;
    one.shift(1.0)?;
    room::claim_in_part(BUFFER, 0);
    // SAFETY: the handle keeps the matrix alive. A dense factorization reads no ordering, and zero is a valid info.
    unsafe {
        let info: sys::MatFactorInfo = std::mem::zeroed();
        call!(MatLUFactor(one.raw(), null_mut(), null_mut(), &info))?;
    }
    HAS_BUFFER.store(true, Ordering::Relaxed);
    Ok(())
}
