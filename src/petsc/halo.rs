//! Distributed index spaces, and the exchange between a rank's own entries and its copies of others' (`PetscSF`).

use super::borrowed::Borrowed;
use super::{Comm, Handle, Outbox, call, get, int, sys};
use crate::error::Result;
use crate::indices::GlobalIndex;
use crate::kernels::lists::sorted_set;
use crate::kernels::{Lists, Scalar};
use bytemuck::Pod;
use mpi::collective::SystemOperation;
use mpi::datatype::UserDatatype;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{AsRaw, Equivalence};
use std::cell::RefCell;
use std::ops::Range;

/// Global indices, dealt to the ranks in consecutive ranges.
#[derive(Clone)]
pub struct Layout {
    pub comm: Comm,
    starts: std::rc::Rc<[usize]>,
}

impl Layout {
    /// With `count` indices on this rank. Collective.
    pub fn new(comm: Comm, count: usize) -> Result<Self> {
        let ends = comm.gather_all(count)?.into_iter().scan(0, |end, count| {
            *end += count;
            Some(*end)
        });
        let layout = Self { comm, starts: std::iter::once(0).chain(ends).collect() };
        // Every rank knows the total, so all refuse together, and no index below it can be too large later.
        int(layout.total())?;
        Ok(layout)
    }

    pub fn range_of(&self, rank: usize) -> Range<usize> {
        self.starts[rank]..self.starts[rank + 1]
    }

    /// This rank's indices.
    pub fn own(&self) -> Range<usize> {
        self.range_of(self.comm.rank)
    }

    /// The same, one by one and with the type of their space.
    pub fn own_indices<I: GlobalIndex>(&self) -> impl ExactSizeIterator<Item = I> + Clone + use<I> {
        self.own().map(I::from_number)
    }

    /// The place of an index among this rank's, if it is one of them.
    #[inline]
    pub fn place_of(&self, index: impl GlobalIndex) -> Option<usize> {
        let own = self.own();
        own.contains(&index.number()).then(|| index.number() - own.start)
    }

    pub fn total(&self) -> usize {
        self.starts[self.comm.size]
    }

    pub fn owner(&self, index: impl GlobalIndex) -> usize {
        self.starts.partition_point(|&start| start <= index.number()) - 1
    }

    /// A list for each of the increasing global indices `wanted`, which its owner writes with
    /// `answer(own index, list)`. Collective.
    pub fn fetch<T: Pod>(&self, wanted: &[usize], answer: impl Fn(usize, &mut Vec<T>)) -> Result<Lists<T>> {
        let mut requests = Outbox::default();
        for run in wanted.chunk_by(|&a, &b| self.owner(a) == self.owner(b)) {
            requests.to(self.owner(run[0])).put(run);
        }
        let (mut replies, mut list) = (Outbox::default(), Vec::new());
        for (rank, mut request) in self.comm.exchange(requests)? {
            let reply = replies.to(rank);
            for index in request.items::<usize>() {
                list.clear();
                answer(index - self.own().start, &mut list);
                reply.put(&list);
            }
        }
        let mut lists = Lists::default();
        for (_, mut reply) in self.comm.exchange(replies)? {
            while reply.has_more() {
                lists.push(reply.items());
            }
        }
        Ok(lists)
    }
}

/// A rank's local numbering: its own indices first, then the ghosts, which other ranks own.
#[derive(Clone, Default)]
pub struct Numbering {
    pub own: Range<usize>,
    /// Increasing.
    pub ghosts: Vec<usize>,
}

impl Numbering {
    /// The numbering that covers `needed`.
    pub fn covering(own: Range<usize>, needed: impl IntoIterator<Item = usize>) -> Self {
        let ghosts = sorted_set(needed.into_iter().filter(|index| !own.contains(index)));
        Self { own, ghosts }
    }

    pub fn owned(&self) -> usize {
        self.own.len()
    }

    /// Own indices and ghosts.
    pub(crate) fn len(&self) -> usize {
        self.owned() + self.ghosts.len()
    }

    #[inline]
    pub fn find(&self, global: impl GlobalIndex) -> Option<usize> {
        let global = global.number();
        if self.own.contains(&global) {
            return Some(global - self.own.start);
        }
        self.ghosts.binary_search(&global).ok().map(|ghost| self.owned() + ghost)
    }

    #[inline]
    pub fn local(&self, global: impl GlobalIndex) -> usize {
        self.find(global).expect("an index that the numbering covers")
    }

    #[inline]
    pub fn global(&self, local: usize) -> usize {
        if local < self.owned() { self.own.start + local } else { self.ghosts[local - self.owned()] }
    }
}

/// A numbering with its exchange. A local array has a row for each own index, then one for each ghost.
pub struct Halo {
    pub layout: Layout,
    pub numbering: Numbering,
    /// `None` if no rank has a ghost.
    forest: Option<Handle<sys::_p_PetscSF>>,
    /// MPI types for rows, by their number of 8-byte words.
    units: RefCell<Vec<(usize, UserDatatype)>>,
}

impl Halo {
    /// With a ghost for each of the `needed` global indices that another rank owns. Collective.
    pub fn new<I: GlobalIndex>(layout: &Layout, needed: impl IntoIterator<Item = I>) -> Result<Self> {
        let mut halo = Self::empty(layout);
        halo.numbering = Numbering::covering(layout.own(), needed.into_iter().map(I::number));
        let ghosts = &halo.numbering.ghosts;
        if layout.comm.any(!ghosts.is_empty())? {
            let place = |&ghost: &usize| {
                let owner = layout.owner(ghost);
                Ok(sys::PetscSFNode { rank: owner as _, index: int(ghost - layout.range_of(owner).start)? })
            };
            let mut roots: Vec<_> = ghosts.iter().map(place).collect::<Result<_>>()?;
            let forest = Handle::created(get!(out => PetscSFCreate(layout.comm.raw(), out))?);
            let (owned, copy, in_order) = (int(halo.owned())?, sys::PETSC_COPY_VALUES, std::ptr::null_mut());
            call!(PetscSFSetGraph(forest.raw(), owned, int(roots.len())?, in_order, copy, roots.as_mut_ptr(), copy))?;
            call!(PetscSFSetUp(forest.raw()))?;
            halo.forest = Some(forest);
        }
        Ok(halo)
    }

    /// With no ghost on any rank.
    pub fn empty(layout: &Layout) -> Self {
        let numbering = Numbering { own: layout.own(), ghosts: Vec::new() };
        Self { layout: layout.clone(), numbering, forest: None, units: RefCell::default() }
    }

    pub fn comm(&self) -> Comm {
        self.layout.comm
    }

    pub fn owned(&self) -> usize {
        self.numbering.owned()
    }

    pub(crate) fn len(&self) -> usize {
        self.numbering.len()
    }

    /// The MPI type of a row of `width` values.
    fn unit<T>(&self, width: usize) -> sys::MPI_Datatype {
        const { assert!(size_of::<T>().is_multiple_of(8)) };
        let word = f64::equivalent_datatype();
        let words = width * size_of::<T>() / 8;
        // Without ghosts nothing is sent, so no type is made.
        if words == 1 || self.forest.is_none() {
            return word.as_raw();
        }
        if let Some((_, unit)) = self.units.borrow().iter().find(|known| known.0 == words) {
            return unit.as_raw();
        }
        // SAFETY: MPI_COMM_WORLD lives as long as MPI. Errors in making a type go to its handler.
        let _world = unsafe { Borrowed::new(SimpleCommunicator::world().as_raw()) };
        let unit = UserDatatype::contiguous(words as mpi::Count, &word);
        let raw = unit.as_raw();
        self.units.borrow_mut().push((words, unit));
        raw
    }

    /// Copies own rows into their ghosts on other ranks, and runs `meanwhile` on the own rows. Collective.
    pub fn spread_during<T: Pod>(&self, local: &mut [T], width: usize, meanwhile: impl FnOnce(&[T])) -> Result<()> {
        assert_eq!(local.len(), self.len() * width);
        let (own, ghosts) = local.split_at_mut(self.owned() * width);
        let Some(forest) = &self.forest else {
            meanwhile(own);
            return Ok(());
        };
        let unit = self.unit::<T>(width);
        let roots = own.as_ptr().cast();
        let leaves = ghosts.as_mut_ptr().cast();
        call!(PetscSFBcastBegin(forest.raw(), unit, roots, leaves, sys::shim_replace()))?;
        meanwhile(own);
        call!(PetscSFBcastEnd(forest.raw(), unit, roots, leaves, sys::shim_replace()))
    }

    /// Copies own rows into their ghosts on other ranks. Collective.
    pub fn spread<T: Pod>(&self, local: &mut [T], width: usize) -> Result<()> {
        self.spread_during(local, width, |_| ())
    }

    /// The own values, followed by those of the ghosts. Collective.
    pub fn extended<T: Pod>(&self, own: &[T], width: usize) -> Result<Vec<T>> {
        let mut local = own.to_vec();
        local.resize(self.len() * width, T::zeroed());
        self.spread(&mut local, width).map(|()| local)
    }

    fn reduce<T>(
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
        let leaves = ghosts.as_ptr().cast();
        let operation = operation.as_raw();
        call!(PetscSFReduceBegin(forest.raw(), unit, leaves, own.as_mut_ptr().cast(), operation))?;
        // Every leaf is on another rank, so what arrives waits in PETSc's buffers until the end.
        meanwhile(own);
        call!(PetscSFReduceEnd(forest.raw(), unit, leaves, own.as_mut_ptr().cast(), operation))
    }

    /// Adds each ghost row to its owner's, and runs `meanwhile` on the own rows. Collective.
    pub fn sum_during(&self, local: &mut [Scalar], width: usize, meanwhile: impl FnOnce(&mut [Scalar])) -> Result<()> {
        self.reduce(local, width, self.unit::<Scalar>(width), SystemOperation::sum(), meanwhile)
    }

    /// Adds each ghost row to its owner's. Collective.
    pub fn sum(&self, local: &mut [Scalar], width: usize) -> Result<()> {
        self.sum_during(local, width, |_| ())
    }

    /// Leaves the sum over all copies in each copy. Collective.
    pub fn share_sum(&self, local: &mut [f64], width: usize) -> Result<()> {
        self.reduce(local, width, self.unit::<f64>(width), SystemOperation::sum(), |_| ())?;
        self.spread(local, width)
    }

    /// Numbers the indices that are marked on any rank, in order. Returns their layout, and the number of each local
    /// index that has one. Collective.
    pub fn number_marked<I: GlobalIndex>(
        &self,
        marked: impl IntoIterator<Item = usize>,
    ) -> Result<(Layout, Vec<Option<I>>)> {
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
        Ok((layout, indices.collect()))
    }

    /// Leaves the largest of all copies in the owner's. Collective.
    fn reduce_to_largest(&self, local: &mut [sys::PetscInt]) -> Result<()> {
        // SAFETY: it returns a constant.
        let unit = unsafe { sys::shim_index_type() };
        self.reduce(local, 1, unit, SystemOperation::max(), |_| ())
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
        self.reduce(local, 1, self.unit::<f64>(1), SystemOperation::max(), |_| ())?;
        self.spread(local, 1)
    }
}

impl Drop for Halo {
    fn drop(&mut self) {
        self.forest = None;
        // A type that outlives MPI must not be freed.
        if mpi::is_finalized() {
            std::mem::forget(self.units.take());
        }
    }
}
