//! The exchange between a rank's own entries and its copies of other ranks' entries, by `PetscSF`.

use super::borrowed::Borrowed;
use super::{Comm, Handle, Indexing, Layout, Numbering, call, get, int, sys};
use crate::error::Result;
use crate::indices::GlobalIndex;
use crate::kernels::Scalar;
use crate::kernels::room;
use bytemuck::Pod;
use mpi::collective::SystemOperation;
use mpi::datatype::UserDatatype;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{AsRaw, Equivalence};
use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

/// About the bytes that PETSc takes for each leaf of a forest, while it sets that up.
const PER_GHOST: usize = 64;

/// A `PetscSF`. Its roots are a rank's own indices, and its leaves are the ghosts.
type StarForest = Handle<sys::_p_PetscSF>;

impl StarForest {
    /// With a leaf for each of these global indices of other ranks. Collective.
    fn of_ghosts(layout: &Layout, ghosts: &[usize]) -> Result<Self> {
        let mut roots = Vec::with_capacity(ghosts.len());
        for &ghost in ghosts {
            let owner = layout.owner(ghost);
            let place = ghost - layout.range_of(owner).start;
            roots.push(sys::PetscSFNode { rank: owner as _, index: int(place)? });
        }
        // SAFETY: the layout's communicator is live, and the new forest's reference is ours.
        let forest = unsafe { Self::created(get!(out => PetscSFCreate(layout.comm.raw(), out))?) };
        let root_count = int(layout.own().len())?;
        let leaf_count = int(roots.len())?;
        let consecutive = std::ptr::null_mut();
        let copy = sys::PETSC_COPY_VALUES;
        // SAFETY: PETSc copies the root of each of the `leaf_count` leaves, and each root is within its owner's range.
        unsafe {
            call!(PetscSFSetGraph(forest.raw(), root_count, leaf_count, consecutive, copy, roots.as_mut_ptr(), copy))?;
            call!(PetscSFSetUp(forest.raw()))?;
        }
        Ok(forest)
    }
}

/// The MPI type of a row of so many 8-byte words.
struct RowType {
    words: usize,
    datatype: UserDatatype,
}

/// A numbering with its exchange. A local array has a row for each own index, then one for each ghost.
pub struct Halo {
    pub layout: Layout,
    /// The forest is made for this numbering, so it must not be changed.
    pub numbering: Numbering,
    /// `None` if no rank has a ghost.
    forest: Option<StarForest>,
    /// The types that have been needed so far.
    row_types: RefCell<Vec<RowType>>,
}

/// Some of a halo's indices, numbered as a space `I` of their own.
pub struct Subset<I> {
    pub layout: Layout,
    /// For each local index of the halo, its number in the subset, if it belongs to that.
    pub numbers: Vec<Option<I>>,
}

impl Halo {
    /// With a ghost for each of the `needed` global indices that another rank owns. Collective.
    pub fn new<I: GlobalIndex>(layout: &Layout, needed: impl IntoIterator<Item = I>) -> Result<Self> {
        let mut halo = Self::empty(layout);
        halo.numbering = Numbering::covering(layout.own(), needed.into_iter().map(I::number));
        let ghosts = &halo.numbering.ghosts;
        room::claim(PER_GHOST * ghosts.len());
        if layout.comm.any(!ghosts.is_empty())? {
            halo.forest = Some(StarForest::of_ghosts(layout, ghosts)?);
        }
        Ok(halo)
    }

    /// With no ghost on any rank.
    pub fn empty(layout: &Layout) -> Self {
        let numbering = Numbering { own: layout.own(), ghosts: Vec::new() };
        Self { layout: layout.clone(), numbering, forest: None, row_types: RefCell::default() }
    }

    /// What the local indices stand for.
    pub fn indexing(&self) -> Indexing<'_> {
        Indexing { layout: &self.layout, numbering: &self.numbering }
    }

    pub fn comm(&self) -> Comm {
        self.layout.comm
    }

    /// The number of own indices.
    pub fn owned(&self) -> usize {
        self.numbering.owned()
    }

    /// The number of own indices and ghosts.
    pub(crate) fn len(&self) -> usize {
        self.numbering.len()
    }

    /// Whether any rank has a ghost.
    pub fn has_ghosts(&self) -> bool {
        self.forest.is_some()
    }

    /// The MPI type of a row of `width` values.
    fn row_type<T>(&self, width: usize) -> sys::MPI_Datatype {
        const { assert!(size_of::<T>().is_multiple_of(8)) };
        let word = f64::equivalent_datatype();
        let words = width * size_of::<T>() / 8;
        // Without ghosts nothing is sent, so no type is made.
        if words == 1 || !self.has_ghosts() {
            return word.as_raw();
        }
        let mut row_types = self.row_types.borrow_mut();
        if let Some(known) = row_types.iter().find(|known| known.words == words) {
            return known.datatype.as_raw();
        }
        // SAFETY: MPI_COMM_WORLD lives as long as MPI. Errors in making a type go to its handler.
        let _world = unsafe { Borrowed::new(SimpleCommunicator::world().as_raw()) };
        let datatype = UserDatatype::contiguous(words as mpi::Count, &word);
        let raw = datatype.as_raw();
        row_types.push(RowType { words, datatype });
        raw
    }

    /// Claims PETSc's buffers for the leaves and for about as many roots. Collective.
    fn before_exchange(&self, ghost_bytes: usize) -> Result<()> {
        room::claim(2 * ghost_bytes);
        self.comm().checkpoint()
    }

    /// Copies own rows into their ghosts on other ranks, and runs `meanwhile` on the own rows. Collective.
    pub fn spread_during<T: Pod>(&self, local: &mut [T], width: usize, meanwhile: impl FnOnce(&[T])) -> Result<()> {
        assert_eq!(local.len(), self.len() * width);
        let (own, ghosts) = local.split_at_mut(self.owned() * width);
        let Some(forest) = &self.forest else {
            meanwhile(own);
            return Ok(());
        };
        self.before_exchange(size_of_val(ghosts))?;
        let unit = self.row_type::<T>(width);
        let roots = own.as_ptr().cast();
        let leaves = ghosts.as_mut_ptr().cast();
        // SAFETY: there is one unit for each root and each leaf. PETSc reads the roots and writes the leaves until the
        // exchange ends below, and `meanwhile` can only read the roots.
        unsafe { call!(PetscSFBcastBegin(forest.raw(), unit, roots, leaves, sys::shim_replace())) }?;
        let work = catch_unwind(AssertUnwindSafe(|| meanwhile(own)));
        // SAFETY: the arguments are those with which the exchange began.
        let ended = unsafe { call!(PetscSFBcastEnd(forest.raw(), unit, roots, leaves, sys::shim_replace())) };
        pass_on_panic(work);
        ended
    }

    /// Copies own rows into their ghosts on other ranks. Collective.
    pub fn spread<T: Pod>(&self, local: &mut [T], width: usize) -> Result<()> {
        self.spread_during(local, width, |_| ())
    }

    /// The own values, followed by those of the ghosts. Collective.
    pub fn extended<T: Pod>(&self, own: &[T], width: usize) -> Result<Vec<T>> {
        let mut local = room::with_capacity(self.len() * width);
        local.extend_from_slice(own);
        local.resize(self.len() * width, T::zeroed());
        self.spread(&mut local, width)?;
        Ok(local)
    }

    /// Combines each ghost row with its owner's by `operation`, and runs `meanwhile` on the own rows. Collective.
    ///
    /// # Safety
    /// If there is a forest, `unit` is a live MPI type of `width` values of `T`.
    unsafe fn reduce<T>(
        &self,
        local: &mut [T],
        width: usize,
        unit: sys::MPI_Datatype,
        operation: SystemOperation,
        meanwhile: impl FnOnce(&mut [T]),
    ) -> Result<()> {
        assert_eq!(local.len(), self.len() * width);
        let (own, ghosts) = local.split_at_mut(self.owned() * width);
        let Some(forest) = &self.forest else {
            meanwhile(own);
            return Ok(());
        };
        self.before_exchange(size_of_val(ghosts))?;
        let leaves = ghosts.as_ptr().cast();
        let operation = operation.as_raw();
        // SAFETY: there is one unit for each root and each leaf. PETSc reads the leaves until the exchange ends below.
        // Every leaf is on another rank than its root, so what arrives waits in PETSc's buffers until then.
        unsafe { call!(PetscSFReduceBegin(forest.raw(), unit, leaves, own.as_mut_ptr().cast(), operation)) }?;
        let work = catch_unwind(AssertUnwindSafe(|| meanwhile(own)));
        // SAFETY: the arguments are those with which the exchange began.
        let ended = unsafe { call!(PetscSFReduceEnd(forest.raw(), unit, leaves, own.as_mut_ptr().cast(), operation)) };
        pass_on_panic(work);
        ended
    }

    /// The same for real or complex numbers, which are combined as 8-byte reals. Collective.
    fn reduce_numbers<T: Pod>(
        &self,
        local: &mut [T],
        width: usize,
        operation: SystemOperation,
        meanwhile: impl FnOnce(&mut [T]),
    ) -> Result<()> {
        let unit = self.row_type::<T>(width);
        // SAFETY: the type is that of such a row, and the halo keeps it alive.
        unsafe { self.reduce(local, width, unit, operation, meanwhile) }
    }

    /// Adds each ghost row to its owner's, and runs `meanwhile` on the own rows. Collective.
    pub fn sum_during(&self, local: &mut [Scalar], width: usize, meanwhile: impl FnOnce(&mut [Scalar])) -> Result<()> {
        self.reduce_numbers(local, width, SystemOperation::sum(), meanwhile)
    }

    /// Adds each ghost row to its owner's. Collective.
    pub fn sum(&self, local: &mut [Scalar], width: usize) -> Result<()> {
        self.sum_during(local, width, |_| ())
    }

    /// Leaves the sum over all copies in each copy. Collective.
    pub fn share_sum(&self, local: &mut [f64], width: usize) -> Result<()> {
        self.reduce_numbers(local, width, SystemOperation::sum(), |_| ())?;
        self.spread(local, width)
    }

    /// Numbers the indices that are marked on any rank, in order. Collective.
    pub fn number_marked<I: GlobalIndex>(&self, marked: impl IntoIterator<Item = usize>) -> Result<Subset<I>> {
        const UNMARKED: usize = usize::MAX;
        let mut marks: Vec<sys::PetscInt> = vec![0; self.len()];
        for local in marked {
            marks[local] = 1;
        }
        self.reduce_to_largest(&mut marks)?;

        let own_marked = (0..self.owned()).filter(|&local| marks[local] == 1);
        let layout = Layout::new(self.comm(), own_marked.clone().count())?;
        let mut numbers = vec![UNMARKED; self.len()];
        for (local, number) in own_marked.zip(layout.own()) {
            numbers[local] = number;
        }
        self.spread(&mut numbers, 1)?;
        let indices = numbers.into_iter().map(|number| (number != UNMARKED).then(|| I::from_number(number)));
        Ok(Subset { layout, numbers: indices.collect() })
    }

    /// Leaves the largest of all copies in the owner's. Collective.
    fn reduce_to_largest(&self, local: &mut [sys::PetscInt]) -> Result<()> {
        // SAFETY: the shim returns MPI's predefined type for one `PetscInt`.
        unsafe { self.reduce(local, 1, sys::shim_index_type(), SystemOperation::max(), |_| ()) }
    }

    /// Leaves the largest of all copies in each copy. The values are indices or counts of some layout, so they fit
    /// PETSc's integers. Collective.
    pub fn share_largest_index(&self, local: &mut [usize]) -> Result<()> {
        let mut integers: Vec<sys::PetscInt> = local.iter().map(|&index| index as sys::PetscInt).collect();
        self.reduce_to_largest(&mut integers)?;
        for (index, &largest) in local.iter_mut().zip(&integers[..self.owned()]) {
            *index = largest as usize;
        }
        self.spread(local, 1)
    }

    /// Leaves the largest of all copies in each copy. Collective.
    pub fn share_max(&self, local: &mut [f64]) -> Result<()> {
        self.reduce_numbers(local, 1, SystemOperation::max(), |_| ())?;
        self.spread(local, 1)
    }
}

/// Goes on with a panic that was caught during an exchange. It has had to wait until the exchange was over, because it
/// frees the arrays that MPI reads and writes.
fn pass_on_panic(work: std::thread::Result<()>) {
    if let Err(panic) = work {
        resume_unwind(panic);
    }
}

impl Drop for Halo {
    fn drop(&mut self) {
        self.forest = None;
        // A type that outlives MPI must not be freed.
        if mpi::is_finalized() {
            std::mem::forget(self.row_types.take());
        }
    }
}
