//! Communicators of PETSc's or the application's, lent to the `mpi` crate for one operation.
//!
//! The crate frees a communicator that it drops, and does not look at the codes that MPI returns. Under PETSc's
//! `MPI_ERRORS_RETURN`, a failed exchange would thus pass for a result.

use mpi::ffi::{self, MPI_Comm, MPI_Errhandler};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{AsRaw, FromRaw};
use std::mem::ManuallyDrop;
use std::ops::Deref;

/// The crate's view of a communicator, which does not free it.
///
/// # Safety
/// `raw` is an intracommunicator that outlives the result.
pub unsafe fn view(raw: MPI_Comm) -> ManuallyDrop<SimpleCommunicator> {
    let communicator = if raw == SimpleCommunicator::world().as_raw() {
        SimpleCommunicator::world()
    } else if raw == SimpleCommunicator::self_comm().as_raw() {
        SimpleCommunicator::self_comm()
    } else {
        // SAFETY: it is live and not predefined. The crate would take it over only by dropping it.
        unsafe { SimpleCommunicator::from_raw(raw) }
    };
    ManuallyDrop::new(communicator)
}

/// A communicator that is never freed here. While it is borrowed, an error of MPI's on it ends the job.
pub struct Borrowed {
    communicator: ManuallyDrop<SimpleCommunicator>,
    /// The error handler that is put back afterwards.
    owners_handler: MPI_Errhandler,
}

impl Borrowed {
    /// # Safety
    /// `raw` is an intracommunicator that outlives the result.
    pub unsafe fn new(raw: MPI_Comm) -> Self {
        // SAFETY: the caller promises that the communicator outlives the view.
        let communicator = unsafe { view(raw) };
        // SAFETY: the communicator is live, and both calls are local.
        let owners_handler = unsafe {
            let mut handler = ffi::RSMPI_ERRORS_RETURN;
            ffi::MPI_Comm_get_errhandler(raw, &mut handler);
            ffi::MPI_Comm_set_errhandler(raw, ffi::RSMPI_ERRORS_ARE_FATAL);
            handler
        };
        Self { communicator, owners_handler }
    }
}

impl Deref for Borrowed {
    type Target = SimpleCommunicator;

    fn deref(&self) -> &SimpleCommunicator {
        &self.communicator
    }
}

impl Drop for Borrowed {
    fn drop(&mut self) {
        // SAFETY: the communicator is still live, and what is freed is the reference that `new` took to its handler.
        unsafe {
            ffi::MPI_Comm_set_errhandler(self.communicator.as_raw(), self.owners_handler);
            ffi::MPI_Errhandler_free(&mut self.owners_handler);
        }
    }
}
