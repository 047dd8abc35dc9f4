//! The collective operations of a communicator, through the `mpi` crate. Each is entered in PETSc's log.

use super::borrowed::{Borrowed, view};
use super::{Outbox, Packet, call, check, get, slice, sys};
use crate::error::{Error, Failure, Result, refuse};
use crate::indices::GlobalRow;
use crate::kernels::Scalar;
use bytemuck::Pod;
use mpi::collective::SystemOperation;
use mpi::ffi::MPI_Allreduce;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{AsRaw, Collection, Communicator, CommunicatorCollectives, Destination, Equivalence, Root, Source};
use mpi::{Rank, Tag};

/// MPI counts bytes in an `int`, so longer messages go in parts.
const LONGEST_MESSAGE: usize = 1 << 30;

/// A communicator, valid while the PETSc object it came from lives.
#[derive(Clone, Copy)]
pub struct Comm {
    raw: sys::MPI_Comm,
    pub rank: usize,
    pub size: usize,
}

impl Comm {
    /// From a communicator that PETSc has returned.
    pub(super) fn new(raw: sys::MPI_Comm) -> Self {
        // SAFETY: PETSc's objects are on intracommunicators, which they keep alive.
        let communicator = unsafe { view(raw) };
        Self::of(&*communicator)
    }

    /// From an intracommunicator, which must outlive every use of the result.
    pub(crate) fn of(communicator: &impl Communicator) -> Self {
        Self { raw: communicator.as_raw(), rank: communicator.rank() as usize, size: communicator.size() as usize }
    }

    /// `PETSC_COMM_WORLD`.
    pub fn world() -> Result<Self> {
        if !super::runtime::is_running() {
            refuse!("PETSc is not running. Start a Session first.");
        }
        // SAFETY: it is written only before PETSc starts.
        Ok(Self::new(unsafe { sys::PETSC_COMM_WORLD }))
    }

    /// This rank alone.
    pub fn alone() -> Self {
        Self { raw: SimpleCommunicator::self_comm().as_raw(), rank: 0, size: 1 }
    }

    pub(super) fn raw(self) -> sys::MPI_Comm {
        self.raw
    }

    pub(super) fn borrowed(self) -> Borrowed {
        // SAFETY: a `Comm` is used only while its communicator lives.
        unsafe { Borrowed::new(self.raw) }
    }

    /// Runs `work` on PETSc's duplicate of the communicator, with a tag that nothing else uses. Collective.
    pub(crate) fn with_petsc_comm<T>(self, work: impl FnOnce(Self, Tag) -> Result<T>) -> Result<T> {
        let mut tag = 0;
        let mut raw = get!(out => PetscCommDuplicate(self.raw, out, &mut tag))?;
        let result = work(Self { raw, ..self }, tag);
        call!(PetscCommDestroy(&mut raw)).and(result)
    }

    /// How many of the ranks share this one's memory. Collective.
    pub fn ranks_on_node(self) -> Result<usize> {
        self.with_petsc_comm(|inner, _| {
            let shared = get!(out => PetscShmCommGet(inner.raw, out))?;
            let node = get!(out => PetscShmCommGetMpiShmComm(shared, out))?;
            Ok(Self::new(node).size)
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
        call!(shim_log_reduction())
    }

    /// Collective.
    fn reduced<T: Equivalence + Copy, const N: usize>(self, own: [T; N], operation: SystemOperation) -> Result<[T; N]> {
        let mut all = own;
        self.reduce(&own, &mut all, operation)?;
        Ok(all)
    }

    /// Sums the scalars over the ranks, in place. Collective.
    pub fn sum_scalars(self, values: &mut [Scalar]) -> Result<()> {
        self.sum_in_place(bytemuck::cast_slice_mut(values))
    }

    /// Sums the numbers over the ranks, in place. Collective.
    pub fn sum_in_place(self, values: &mut [f64]) -> Result<()> {
        if self.size == 1 {
            return Ok(());
        }
        let own = values.to_vec();
        self.reduce(&own, values, SystemOperation::sum())
    }

    /// The least of the ranks' indices, if any has one. Collective.
    pub fn least(self, index: Option<usize>) -> Result<Option<usize>> {
        const NONE: usize = isize::MAX as usize;
        let [least] = self.reduced([index.unwrap_or(NONE)], SystemOperation::min())?;
        Ok((least != NONE).then_some(least))
    }

    /// Collective.
    pub fn sum_reals<const N: usize>(self, values: [f64; N]) -> Result<[f64; N]> {
        self.reduced(values, SystemOperation::sum())
    }

    /// Collective.
    pub fn max_reals<const N: usize>(self, values: [f64; N]) -> Result<[f64; N]> {
        self.reduced(values, SystemOperation::max())
    }

    /// Collective.
    pub fn sum<const N: usize>(self, values: [usize; N]) -> Result<[usize; N]> {
        self.reduced(values, SystemOperation::sum())
    }

    /// The largest of each count over the ranks. Collective.
    pub fn max<const N: usize>(self, values: [usize; N]) -> Result<[usize; N]> {
        self.reduced(values, SystemOperation::max())
    }

    /// Whether the condition holds on some rank. Collective.
    pub fn any(self, condition: bool) -> Result<bool> {
        self.sum([condition as usize]).map(|[count]| count > 0)
    }

    /// Whether the condition holds on every rank. Collective.
    pub fn all(self, condition: bool) -> Result<bool> {
        self.any(!condition).map(|somewhere_not| !somewhere_not)
    }

    /// One value from each rank. Collective.
    pub fn gather_all<T: Pod>(self, value: T) -> Result<Vec<T>> {
        let mut all = vec![value; self.size];
        if self.size > 1 {
            let all_bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut all);
            self.borrowed().all_gather_into(bytemuck::bytes_of(&value), all_bytes);
            call!(shim_log_gather())?;
        }
        Ok(all)
    }

    /// The packet of the lowest rank that has one. Collective.
    pub fn first(self, packet: Option<Packet>) -> Result<Option<Packet>> {
        let Some(root) = self.least(packet.is_some().then_some(self.rank))? else { return Ok(None) };
        let own = packet.filter(|_| root == self.rank);
        let [size] = self.sum([own.as_ref().map_or(0, |packet| packet.bytes.len())])?;
        let mut packet = own.unwrap_or_else(|| Packet::of_size(size));
        if self.size > 1 {
            for part in packet.bytes.chunks_mut(LONGEST_MESSAGE) {
                self.borrowed().process_at_rank(root as Rank).broadcast_into(part);
                call!(shim_log_reduction())?;
            }
        }
        Ok(Some(packet))
    }

    /// Runs work that makes no collective call. If it fails on any rank, every rank gets the error. Collective.
    pub fn together<T>(self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let result = Error::catching(work);
        match self.first(result.as_ref().err().map(encode))? {
            Some(mut packet) => Err(decode(&mut packet)),
            None => result,
        }
    }

    /// Delivers each rank's packets, and returns those that came here, by increasing sender. Collective.
    pub fn exchange(self, mut outbox: Outbox) -> Result<Vec<(usize, Packet)>> {
        let own = outbox.0.remove(&self.rank);
        let mut inbox = if self.size > 1 {
            self.with_petsc_comm(|inner, tag| inner.send_and_receive(&outbox, tag))?
        } else {
            Vec::new()
        };
        inbox.extend(own.map(|packet| (self.rank, packet)));
        inbox.sort_unstable_by_key(|(rank, _)| *rank);
        Ok(inbox)
    }

    /// An empty packet of the right size for each rank that has one for this rank. Collective.
    fn expected(self, outbox: &Outbox) -> Result<Vec<(usize, Packet)>> {
        let ranks: Vec<Rank> = outbox.0.keys().map(|&rank| rank as Rank).collect();
        let sizes: Vec<u64> = outbox.0.values().map(|packet| packet.bytes.len() as u64).collect();
        let mut count = 0;
        let mut senders = std::ptr::null_mut::<Rank>();
        let mut lengths = std::ptr::null_mut::<u64>();
        call!(PetscCommBuildTwoSided(
            self.raw,
            1,
            u64::equivalent_datatype().as_raw(),
            ranks.len() as i32,
            ranks.as_ptr(),
            sizes.as_ptr().cast(),
            &mut count,
            &mut senders,
            (&raw mut lengths).cast()
        ))?;
        // SAFETY: PETSc has just allocated both arrays with `count` entries.
        let expected = unsafe { slice(senders, count as usize).iter().zip(slice(lengths, count as usize)) };
        let inbox = expected.map(|(&rank, &size)| (rank as usize, Packet::of_size(size as usize))).collect();
        call!(shim_free(senders.cast()))?;
        call!(shim_free(lengths.cast()))?;
        Ok(inbox)
    }

    /// Collective.
    fn send_and_receive(self, outbox: &Outbox, tag: Tag) -> Result<Vec<(usize, Packet)>> {
        let mut inbox = self.expected(outbox)?;
        // Logging comes first, because nothing may return while a request is open.
        for part in inbox.iter().flat_map(|(_, packet)| packet.bytes.chunks(LONGEST_MESSAGE)) {
            call!(shim_log_receive(part.len() as f64))?;
        }
        for part in outbox.0.values().flat_map(|packet| packet.bytes.chunks(LONGEST_MESSAGE)) {
            call!(shim_log_send(part.len() as f64))?;
        }

        let communicator = self.borrowed();
        mpi::request::multiple_scope(inbox.len() + outbox.0.len(), |scope, requests| {
            for (rank, packet) in &mut inbox {
                let sender = communicator.process_at_rank(*rank as Rank);
                for part in packet.bytes.chunks_mut(LONGEST_MESSAGE) {
                    requests.add(sender.immediate_receive_into_with_tag(scope, part, tag));
                }
            }
            for (rank, packet) in &outbox.0 {
                let receiver = communicator.process_at_rank(*rank as Rank);
                for part in packet.bytes.chunks(LONGEST_MESSAGE) {
                    requests.add(receiver.immediate_send_with_tag(scope, part, tag));
                }
            }
            requests.wait_all(&mut Vec::new());
        });
        Ok(inbox)
    }
}

fn encode(error: &Error) -> Packet {
    let (variant, number, message) = match error {
        Error::Petsc(code) => (0u8, *code as usize, ""),
        Error::Input(message) => (1, 0, message.as_str()),
        Error::Memory(message) => (2, 0, message.as_str()),
        Error::Numerical { message, row } => (3, row.unwrap_or(usize::MAX), message.as_str()),
        Error::Internal(message) => (4, 0, message.as_str()),
        Error::InnerBreakdown(failure, row) => (5 + *failure as u8, row.0, ""),
    };
    let mut packet = Packet::default();
    packet.put_one(variant).put_one(number).put(message.as_bytes());
    packet
}

fn decode(packet: &mut Packet) -> Error {
    let (variant, number): (u8, usize) = (packet.take_one(), packet.take_one());
    let message = String::from_utf8_lossy(&packet.take()).into_owned();
    match variant {
        0 => Error::Petsc(number as i32),
        1 => Error::Input(message),
        2 => Error::Memory(message),
        3 => Error::Numerical { message, row: (number != usize::MAX).then_some(number) },
        4 => Error::Internal(message),
        _ => Failure::ALL[variant as usize - 5].at(GlobalRow(number)),
    }
}
