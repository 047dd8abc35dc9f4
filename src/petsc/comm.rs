//! A communicator and its reductions, through the `mpi` crate. Each operation is entered in PETSc's log.

use super::borrowed::{Borrowed, view};
use super::{call, check, get, runtime, sys};
use crate::error::{Error, Result, refuse};
use crate::kernels::Scalar;
use bytemuck::Pod;
use mpi::Tag;
use mpi::collective::SystemOperation;
use mpi::ffi::MPI_Allreduce;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{AsRaw, Collection, Communicator, CommunicatorCollectives, Equivalence};

/// A communicator. It holds no reference, so it may be used only while the PETSc object that it came from lives.
#[derive(Clone, Copy)]
pub struct Comm {
    raw: sys::MPI_Comm,
    pub rank: usize,
    pub size: usize,
}

impl Comm {
    /// # Safety
    /// `raw` is an intracommunicator that outlives every use of the result.
    pub(super) unsafe fn from_raw(raw: sys::MPI_Comm) -> Self {
        // SAFETY: the caller promises a live intracommunicator.
        let communicator = unsafe { view(raw) };
        Self::of(&*communicator)
    }

    fn of(communicator: &impl Communicator) -> Self {
        Self { raw: communicator.as_raw(), rank: communicator.rank() as usize, size: communicator.size() as usize }
    }

    /// `PETSC_COMM_WORLD`.
    pub fn world() -> Result<Self> {
        if !runtime::is_running() {
            refuse!("PETSc is not running. Start a Session first.");
        }
        // SAFETY: the variable is written only before PETSc starts, and its communicator lives until PETSc ends.
        Ok(unsafe { Self::from_raw(sys::PETSC_COMM_WORLD) })
    }

    /// This rank alone.
    pub fn alone() -> Self {
        Self { raw: SimpleCommunicator::self_comm().as_raw(), rank: 0, size: 1 }
    }

    pub(super) fn raw(self) -> sys::MPI_Comm {
        self.raw
    }

    /// The communicator as the `mpi` crate takes it.
    pub(super) fn borrowed(self) -> Borrowed {
        // SAFETY: a `Comm` is used only while its communicator lives.
        unsafe { Borrowed::new(self.raw) }
    }

    /// Runs `work` on PETSc's duplicate of an application's intracommunicator. The PETSc objects that `work` makes keep
    /// the duplicate alive. Collective.
    pub(crate) fn with_duplicate_of<T>(
        communicator: &impl Communicator,
        work: impl FnOnce(Self) -> Result<T>,
    ) -> Result<T> {
        Self::of(communicator).with_petsc_comm(|duplicate, _| work(duplicate))
    }

    /// Runs `work` on PETSc's duplicate of the communicator, with a tag that nothing else uses. Collective.
    pub(super) fn with_petsc_comm<T>(self, work: impl FnOnce(Self, Tag) -> Result<T>) -> Result<T> {
        self.checkpoint()?;
        let mut duplicate = self;
        let mut tag = 0;
        // SAFETY: the communicator is live.
        unsafe { call!(PetscCommDuplicate(self.raw, &mut duplicate.raw, &mut tag)) }?;
        let result = Error::catching(|| work(duplicate, tag));
        // SAFETY: it gives back the reference that was taken above.
        unsafe { call!(PetscCommDestroy(&mut duplicate.raw)) }?;
        result
    }

    /// How many of the ranks share this one's memory. Collective.
    pub fn ranks_on_node(self) -> Result<usize> {
        self.with_petsc_comm(|duplicate, _| {
            let mut node = duplicate.raw;
            // SAFETY: PETSc's duplicate holds the communicator of the node, and outlives this use of it.
            unsafe {
                let shared = get!(out => PetscShmCommGet(duplicate.raw, out))?;
                call!(PetscShmCommGetMpiShmComm(shared, &mut node))?;
                Ok(Self::from_raw(node).size)
            }
        })
    }

    /// Combines the ranks' `own` values in `all`, which comes in as a copy of them. Collective.
    ///
    /// Every iteration waits for this, so it reads MPI's code and spares the change of handler in [`Borrowed`].
    fn reduce<T: Equivalence>(self, own: &[T], all: &mut [T], operation: SystemOperation) -> Result<()> {
        if self.size == 1 {
            return Ok(());
        }
        assert_eq!(own.len(), all.len());
        let unit = T::equivalent_datatype();
        let source = own.as_ptr().cast();
        let target = all.as_mut_ptr().cast();
        // SAFETY: both arrays hold so many values of this type, and the communicator is live.
        check(unsafe { MPI_Allreduce(source, target, own.count(), unit.as_raw(), operation.as_raw(), self.raw) })?;
        log_reduction()
    }

    /// The same for an array of fixed length. Collective.
    fn reduced<T: Equivalence + Copy, const N: usize>(self, own: [T; N], operation: SystemOperation) -> Result<[T; N]> {
        self.checkpoint()?;
        let mut all = own;
        self.reduce(&own, &mut all, operation)?;
        Ok(all)
    }

    /// The reduction that a checkpoint itself consists of. Collective.
    pub(super) fn max_without_checkpoint<const N: usize>(self, own: [usize; N]) -> Result<[usize; N]> {
        let mut all = own;
        self.reduce(&own, &mut all, SystemOperation::max())?;
        Ok(all)
    }

    /// Sums the scalars over the ranks, in place. Collective.
    pub fn sum_scalars(self, values: &mut [Scalar]) -> Result<()> {
        self.sum_in_place(bytemuck::cast_slice_mut(values))
    }

    /// Sums the numbers over the ranks, in place. Collective.
    pub fn sum_in_place(self, values: &mut [f64]) -> Result<()> {
        if self.size == 1 || values.is_empty() {
            return Ok(());
        }
        self.checkpoint()?;
        let own = values.to_vec();
        self.reduce(&own, values, SystemOperation::sum())
    }

    /// The least of the ranks' indices, if any has one. Collective.
    pub fn least(self, index: Option<usize>) -> Result<Option<usize>> {
        const NONE: usize = isize::MAX as usize;
        let [least] = self.reduced([index.unwrap_or(NONE)], SystemOperation::min())?;
        Ok((least != NONE).then_some(least))
    }

    /// The sum of each number over the ranks. Collective.
    pub fn sum_reals<const N: usize>(self, values: [f64; N]) -> Result<[f64; N]> {
        self.reduced(values, SystemOperation::sum())
    }

    /// The largest of each number over the ranks. Collective.
    pub fn max_reals<const N: usize>(self, values: [f64; N]) -> Result<[f64; N]> {
        self.reduced(values, SystemOperation::max())
    }

    /// The sum of each count over the ranks. Collective.
    pub fn sum<const N: usize>(self, values: [usize; N]) -> Result<[usize; N]> {
        self.reduced(values, SystemOperation::sum())
    }

    /// The largest of each count over the ranks. Collective.
    pub fn max<const N: usize>(self, values: [usize; N]) -> Result<[usize; N]> {
        self.reduced(values, SystemOperation::max())
    }

    /// Whether the condition holds on some rank. Collective.
    pub fn any(self, condition: bool) -> Result<bool> {
        let [count] = self.sum([condition as usize])?;
        Ok(count > 0)
    }

    /// Whether the condition holds on every rank. Collective.
    pub fn all(self, condition: bool) -> Result<bool> {
        let fails_somewhere = self.any(!condition)?;
        Ok(!fails_somewhere)
    }

    /// One value from each rank. Collective.
    pub fn gather_all<T: Pod>(self, value: T) -> Result<Vec<T>> {
        self.checkpoint()?;
        let mut all = vec![value; self.size];
        if self.size > 1 {
            let all_bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut all);
            self.borrowed().all_gather_into(bytemuck::bytes_of(&value), all_bytes);
            // SAFETY: it only adds to one of PETSc's counters.
            unsafe { call!(shim_log_gather()) }?;
        }
        Ok(all)
    }
}

/// Enters a reduction or a broadcast in PETSc's log.
pub(super) fn log_reduction() -> Result<()> {
    // SAFETY: it only adds to one of PETSc's counters.
    unsafe { call!(shim_log_reduction()) }
}
