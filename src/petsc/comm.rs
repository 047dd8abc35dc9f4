//! The collective operations of a communicator.
//!
//! MPI is bound through PETSc's headers and compiler, so it is always the MPI that PETSc was built with.

use super::{Outbox, Packet, call, get, slice, sys};
use crate::error::{Error, Result};
use crate::kernels::Scalar;
use bytemuck::Pod;

/// MPI counts bytes in an `int`, so longer messages go in parts.
const LONGEST_MESSAGE: usize = 1 << 30;

/// A communicator, valid while the PETSc object it came from lives.
#[derive(Clone, Copy)]
pub struct Comm {
    raw: sys::MPI_Comm,
    pub rank: usize,
    pub size: usize,
}

pub(super) fn mpi() -> sys::ShimMpi {
    // SAFETY: it only reads constants.
    unsafe { sys::shim_mpi() }
}

impl Comm {
    pub(super) fn new(raw: sys::MPI_Comm) -> Result<Self> {
        let (rank, size) = (get!(out => MPI_Comm_rank(raw, out))?, get!(out => MPI_Comm_size(raw, out))?);
        Ok(Self { raw, rank: rank as usize, size: size as usize })
    }

    pub fn world() -> Result<Self> {
        Self::new(mpi().world)
    }

    /// This rank alone.
    pub fn alone() -> Self {
        Self { raw: mpi().self_, rank: 0, size: 1 }
    }

    pub(super) fn raw(self) -> sys::MPI_Comm {
        self.raw
    }

    /// Runs `work` on PETSc's duplicate of the communicator, with a tag that nothing else uses. Collective.
    fn with_petsc_comm<T>(self, work: impl FnOnce(Self, i32) -> Result<T>) -> Result<T> {
        let mut tag = 0;
        let mut raw = get!(out => PetscCommDuplicate(self.raw, out, &mut tag))?;
        let result = work(Self { raw, ..self }, tag);
        call!(PetscCommDestroy(&mut raw)).and(result)
    }

    /// How many of the ranks share this one's memory. Collective.
    pub fn ranks_on_node(self) -> Result<usize> {
        self.with_petsc_comm(|inner, _| get!(out => shim_ranks_on_node(inner.raw, out))).map(|count| count as usize)
    }

    fn reduce<T: Pod>(self, values: &mut [T], unit: sys::MPI_Datatype, operation: sys::MPI_Op) -> Result<()> {
        if self.size == 1 {
            return Ok(());
        }
        let (own, count) = (values.to_vec(), (size_of_val(values) / 8) as i32);
        call!(shim_allreduce(own.as_ptr().cast(), values.as_mut_ptr().cast(), count, unit, operation, self.raw))
    }

    /// Sums the scalars over the ranks, in place. Collective.
    pub fn sum_scalars(self, values: &mut [Scalar]) -> Result<()> {
        self.reduce(values, mpi().real, mpi().sum)
    }

    /// Sums the numbers over the ranks, in place. Collective.
    pub fn sum_in_place(self, values: &mut [f64]) -> Result<()> {
        self.reduce(values, mpi().real, mpi().sum)
    }

    /// The least of the ranks' indices, if any has one. Collective.
    pub fn least(self, index: Option<usize>) -> Result<Option<usize>> {
        const NONE: u64 = i64::MAX as u64;
        let mut least = [index.map_or(NONE, |index| index as u64)];
        self.reduce(&mut least, mpi().count, mpi().min)?;
        Ok((least[0] != NONE).then_some(least[0] as usize))
    }

    /// Collective.
    pub fn sum_reals<const N: usize>(self, mut values: [f64; N]) -> Result<[f64; N]> {
        self.reduce(&mut values, mpi().real, mpi().sum).map(|()| values)
    }

    /// Collective.
    pub fn max_reals<const N: usize>(self, mut values: [f64; N]) -> Result<[f64; N]> {
        self.reduce(&mut values, mpi().real, mpi().max).map(|()| values)
    }

    /// Collective.
    pub fn sum<const N: usize>(self, values: [usize; N]) -> Result<[usize; N]> {
        let mut wide = values.map(|value| value as u64);
        self.reduce(&mut wide, mpi().count, mpi().sum).map(|()| wide.map(|value| value as usize))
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
        call!(shim_allgather((&raw const value).cast(), all.as_mut_ptr().cast(), size_of::<T>() as i32, self.raw))?;
        Ok(all)
    }

    /// The packet of the lowest rank that has one. Collective.
    pub fn first(self, packet: Option<Packet>) -> Result<Option<Packet>> {
        let Some(root) = self.least(packet.is_some().then_some(self.rank))? else { return Ok(None) };
        let own = packet.filter(|_| root == self.rank);
        let [size] = self.sum([own.as_ref().map_or(0, |packet| packet.bytes.len())])?;
        let mut packet = own.unwrap_or_else(|| Packet::of_size(size));
        call!(MPI_Bcast(packet.bytes.as_mut_ptr().cast(), size as i32, mpi().byte, root as i32, self.raw))?;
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

    fn send_and_receive(self, outbox: &Outbox, tag: i32) -> Result<Vec<(usize, Packet)>> {
        let ranks: Vec<i32> = outbox.0.keys().map(|&rank| rank as i32).collect();
        let sizes: Vec<u64> = outbox.0.values().map(|packet| packet.bytes.len() as u64).collect();
        let (mut count, mut senders, mut lengths) = (0, std::ptr::null_mut::<i32>(), std::ptr::null_mut::<u64>());
        call!(PetscCommBuildTwoSided(
            self.raw,
            1,
            mpi().count,
            ranks.len() as i32,
            ranks.as_ptr(),
            sizes.as_ptr().cast(),
            &mut count,
            &mut senders,
            (&raw mut lengths).cast()
        ))?;
        // SAFETY: PETSc has just allocated both arrays with `count` entries.
        let expected = unsafe { slice(senders, count as usize).iter().zip(slice(lengths, count as usize)) };
        let mut inbox: Vec<_> =
            expected.map(|(&rank, &size)| (rank as usize, Packet::of_size(size as usize))).collect();
        call!(shim_free(senders.cast()))?;
        call!(shim_free(lengths.cast()))?;

        let mut requests = Vec::new();
        for (rank, packet) in &mut inbox {
            for part in packet.bytes.chunks_mut(LONGEST_MESSAGE) {
                let (buffer, size) = (part.as_mut_ptr().cast(), part.len() as i32);
                requests.push(get!(out => shim_irecv(buffer, size, *rank as i32, tag, self.raw, out))?);
            }
        }
        for (rank, packet) in &outbox.0 {
            for part in packet.bytes.chunks(LONGEST_MESSAGE) {
                let (buffer, size) = (part.as_ptr().cast(), part.len() as i32);
                requests.push(get!(out => shim_isend(buffer, size, *rank as i32, tag, self.raw, out))?);
            }
        }
        call!(MPI_Waitall(requests.len() as i32, requests.as_mut_ptr(), mpi().no_statuses))?;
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
        _ => Error::Internal(message),
    }
}
