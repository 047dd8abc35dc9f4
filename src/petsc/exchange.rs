//! Sending packets between the ranks.

use super::comm::log_reduction;
use super::{Comm, Outbox, Packet, call, slice};
use crate::error::Result;
use crate::kernels::room;
use mpi::traits::{AsRaw, Communicator, Destination, Equivalence, Root, Source};
use mpi::{Rank, Tag};
use std::ptr::null_mut;

/// MPI counts bytes in an `int`, so longer messages go in parts.
const LONGEST_MESSAGE: usize = 1 << 30;

/// The packets that come to a rank, each after the rank of its sender.
type Inbox = Vec<(usize, Packet)>;

impl Comm {
    /// Gives every rank the packet of the lowest rank that has one. Collective.
    pub fn first(self, packet: Option<Packet>) -> Result<Option<Packet>> {
        let candidate = packet.is_some().then_some(self.rank);
        let Some(root) = self.least(candidate)? else { return Ok(None) };
        let own = packet.filter(|_| root == self.rank);
        let own_size = own.as_ref().map_or(0, |packet| packet.bytes.len());
        let [size] = self.sum([own_size])?;
        let mut packet = own.unwrap_or_else(|| Packet::of_size(size));
        if self.size > 1 {
            for part in packet.bytes.chunks_mut(LONGEST_MESSAGE) {
                self.borrowed().process_at_rank(root as Rank).broadcast_into(part);
                log_reduction()?;
            }
        }
        Ok(Some(packet))
    }

    /// Delivers each rank's packets, and returns those that came here, by increasing sender. Collective.
    pub fn exchange(self, mut outbox: Outbox) -> Result<Inbox> {
        let to_itself = outbox.packets.remove(&self.rank);
        let mut inbox = Vec::new();
        if self.size > 1 {
            inbox = self.with_petsc_comm(|duplicate, tag| duplicate.send_and_receive(&outbox, tag))?;
        }
        if let Some(packet) = to_itself {
            inbox.push((self.rank, packet));
        }
        // Whoever unpacks them takes about as much again.
        room::claim(inbox.iter().map(|(_, packet)| packet.size()).sum());
        inbox.sort_unstable_by_key(|(sender, _)| *sender);
        Ok(inbox)
    }

    /// An empty packet of the right size for each rank that has one for this rank. Collective.
    fn empty_inbox(self, outbox: &Outbox) -> Result<Inbox> {
        let receivers: Vec<Rank> = outbox.packets.keys().map(|&rank| rank as Rank).collect();
        let sent_sizes: Vec<u64> = outbox.packets.values().map(|packet| packet.bytes.len() as u64).collect();
        let mut count = 0;
        let mut senders = null_mut::<Rank>();
        let mut sizes = null_mut::<u64>();
        // SAFETY: the communicator is live, and there is one `u64` for each receiver.
        unsafe {
            call!(PetscCommBuildTwoSided(
                self.raw(),
                1,
                u64::equivalent_datatype().as_raw(),
                receivers.len() as i32,
                receivers.as_ptr(),
                sent_sizes.as_ptr().cast(),
                &mut count,
                &mut senders,
                (&raw mut sizes).cast()
            ))
        }?;
        let count = count as usize;
        // SAFETY: PETSc has allocated both arrays with `count` entries, and they are ours to free.
        let (senders, sizes) = unsafe {
            let copies = (slice(senders, count).to_vec(), slice(sizes, count).to_vec());
            call!(shim_free(senders.cast()))?;
            call!(shim_free(sizes.cast()))?;
            copies
        };
        let bytes = sizes.iter().sum::<u64>() as usize;
        room::claim(bytes);
        let packets = sizes.into_iter().map(|size| Packet::of_size(size as usize));
        Ok(senders.into_iter().map(|sender| sender as usize).zip(packets).collect())
    }

    /// Delivers packets, none of which is for this rank itself. Collective.
    fn send_and_receive(self, outbox: &Outbox, tag: Tag) -> Result<Inbox> {
        let mut inbox = self.empty_inbox(outbox)?;
        self.checkpoint()?;
        // Logging comes first, because nothing may return while a request is open.
        log_messages(&inbox, outbox)?;

        let communicator = self.borrowed();
        mpi::request::multiple_scope(inbox.len() + outbox.packets.len(), |scope, requests| {
            for (rank, packet) in &mut inbox {
                let sender = communicator.process_at_rank(*rank as Rank);
                for part in packet.bytes.chunks_mut(LONGEST_MESSAGE) {
                    requests.add(sender.immediate_receive_into_with_tag(scope, part, tag));
                }
            }
            for (rank, packet) in &outbox.packets {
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

/// Enters the messages of an exchange in PETSc's log.
fn log_messages(inbox: &Inbox, outbox: &Outbox) -> Result<()> {
    for (_, packet) in inbox {
        for part in packet.bytes.chunks(LONGEST_MESSAGE) {
            // SAFETY: it only adds to PETSc's counters.
            unsafe { call!(shim_log_receive(part.len() as f64)) }?;
        }
    }
    for packet in outbox.packets.values() {
        for part in packet.bytes.chunks(LONGEST_MESSAGE) {
            // SAFETY: it only adds to PETSc's counters.
            unsafe { call!(shim_log_send(part.len() as f64)) }?;
        }
    }
    Ok(())
}
