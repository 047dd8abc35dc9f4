//! Working on all ranks: the PETSc session, and data that rank 0 holds for the others.

use crate::options::{self, PetscOption};
use crate::{BAD_INPUT, complain};
use ddschur::internal::{Comm, Layout, Outbox, abort, explained, last_message};
use ddschur::{Error, Result, Session};
use std::time::Duration;

/// MPICH's launcher drops the output that it has not passed on when a rank aborts, so it gets this long to do that.
const TIME_FOR_OUTPUT: Duration = Duration::from_millis(500);

/// Runs `work` with PETSc started. An error is printed once, and not by every rank.
pub fn in_session(options: &[PetscOption], work: impl FnOnce(Comm) -> Result<u8>) -> Result<u8> {
    let _session = Session::start(options::words(options))?;
    let comm = Comm::world()?;
    let error = match work(comm) {
        Ok(status) => return Ok(status),
        Err(error) => error,
    };
    // Our own errors reach every rank. One of PETSc's may not, and the others would wait.
    let is_petscs = matches!(error, Error::Petsc(_)) && !last_message().starts_with("ddschur: ");
    let may_be_alone = is_petscs && comm.size > 1;
    if comm.rank == 0 || may_be_alone {
        complain(explained(error));
    }
    if may_be_alone {
        std::thread::sleep(TIME_FOR_OUTPUT);
        abort(BAD_INPUT.into());
    }
    Ok(BAD_INPUT)
}

/// Runs `work` on rank 0, and gives every rank its error. Collective.
pub fn on_first_rank<T>(comm: Comm, work: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
    comm.together(|| if comm.rank == 0 { work().map(Some) } else { Ok(None) })
}

/// This rank's even share of the numbers below `count`.
pub fn share(comm: Comm, count: usize) -> std::ops::Range<usize> {
    let start = count * comm.rank / comm.size;
    let end = count * (comm.rank + 1) / comm.size;
    start..end
}

/// Each rank's part of what rank 0 holds, given how long that part is. Collective.
pub fn scattered<T: bytemuck::Pod>(comm: Comm, whole: &[T], own_len: usize) -> Result<Vec<T>> {
    let parts = Layout::new(comm, own_len)?;
    let mut outbox = Outbox::default();
    if comm.rank == 0 {
        for rank in 0..comm.size {
            outbox.to(rank).put(&whole[parts.range_of(rank)]);
        }
    }
    received(comm, outbox)
}

/// The ranks' parts one after another, on rank 0. Collective.
pub fn gathered<T: bytemuck::Pod>(comm: Comm, own: &[T]) -> Result<Vec<T>> {
    let mut outbox = Outbox::default();
    outbox.to(0).put(own);
    received(comm, outbox)
}

/// Delivers the packets, and joins what came here. Collective.
fn received<T: bytemuck::Pod>(comm: Comm, outbox: Outbox) -> Result<Vec<T>> {
    let mut joined = Vec::new();
    for (_, mut packet) in comm.exchange(outbox)? {
        joined.extend(packet.take::<T>());
    }
    Ok(joined)
}
