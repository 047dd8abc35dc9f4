//! Agreeing that a rank is out of memory, wherever it finds that out.
//!
//! While the memory is watched, every collective operation starts with a checkpoint: a reduction that asks whether any
//! rank is short. A rank whose claim fails leaves its work, and joins the next checkpoint of the others. So all get the
//! same error, and none has begun an operation that another will not.

use super::{Comm, sys};
use crate::error::{Error, Result};
use crate::kernels::limits::{Limit, Limits, Shortage};
use crate::kernels::room;
use std::cell::Cell;

const MEGABYTE: f64 = (1 << 20) as f64;
/// Each limit, with what the user knows it as.
const LIMITS: [(Limit, &str); 3] = [
    (Limit::AddressSpace, "ulimit -v or -d"),
    (Limit::ControlGroup, "the control group's limit"),
    (Limit::User, "-pc_ddschur_max_memory"),
];

thread_local! {
    static WATCH: Cell<Option<Watch>> = const { Cell::new(None) };
}

/// The ranks that watch their memory together.
#[derive(Clone, Copy)]
struct Watch {
    comm: Comm,
    /// The shortage that all of them know of.
    agreed: Option<Shortage>,
}

/// Puts a watch in force, or none, until it is dropped.
struct Scope {
    outer: Option<Watch>,
    outer_limits: Limits,
}

impl Scope {
    fn new(watch: Option<Watch>) -> Self {
        room::set_watched(watch.is_some());
        Self { outer: WATCH.replace(watch), outer_limits: room::limits() }
    }
}

impl Drop for Scope {
    fn drop(&mut self) {
        room::set_watched(self.outer.is_some());
        room::set_limits(self.outer_limits);
        WATCH.set(self.outer);
    }
}

/// Runs work that may not be left at a claim, because PETSc's collective calls, which have no checkpoint, surround it.
pub fn unwatched<T>(work: impl FnOnce() -> T) -> T {
    let _scope = WATCH.get().map(|_| Scope::new(None));
    work()
}

/// Lets the other ranks know of a failed claim at once. It must precede the end of a PETSc object, which may be
/// collective.
pub(super) fn announce_failed_claim() {
    if let Some(watch) = WATCH.get()
        && room::failed_claim().is_some()
    {
        // The error comes again at the end of the watch.
        watch.comm.checkpoint().ok();
    }
}

/// The error of a `task` that has met a shortage.
fn error_for(task: &str, shortage: Shortage) -> Error {
    let (_, name) = LIMITS[shortage.limit as usize];
    let megabytes = shortage.bytes as f64 / MEGABYTE;
    Error::Memory(format!(
        "{task} needs an estimated {megabytes:.1} MB more memory on one rank than it has taken so far, which {name} \
         does not leave. Use more ranks, or raise that limit."
    ))
}

/// Whether PETSc, or an inner ddschur through PETSc, has run out of memory.
fn is_for_lack_of_memory(code: i32) -> bool {
    code == sys::PETSC_ERR_MEM as i32 || code == sys::PETSC_ERR_SUP_SYS as i32
}

impl Comm {
    /// Runs a part of a set-up under limits, if any rank has one. Where the memory runs out on one rank, the work ends
    /// on all with [`Error::Memory`], each at a point of its own. Collective.
    pub fn within_limits<T>(self, limits: Limits, work: impl FnOnce() -> Result<T>) -> Result<T> {
        if !self.any(limits.are_finite())? {
            return work();
        }
        let _scope = Scope::new(Some(Watch { comm: self, agreed: None }));
        room::set_limits(limits);
        let result = Error::catching(|| self.checkpoint().and_then(|()| work()));
        let result = self.concluded(result);
        room::forget_failed_claim();
        result
    }

    /// The result of watched work, once no rank can run short in it any more. Collective.
    fn concluded<T>(self, result: Result<T>) -> Result<T> {
        let has_met_shortage = room::failed_claim().is_some() || WATCH.get().is_some_and(|now| now.agreed.is_some());
        let own = match result {
            _ if has_met_shortage => room::failed_claim(),
            Err(Error::Petsc(code)) if is_for_lack_of_memory(code) => Some(room::limits().shortage_of_unknown_size()),
            // It may be on this rank alone, and the others anywhere.
            Err(Error::Petsc(_) | Error::Internal(_)) => return result,
            _ => None,
        };
        self.agree(own).and(result)
    }

    /// Fails on all ranks if the memory is watched, and any is short of it. Collective.
    #[inline]
    pub fn checkpoint(self) -> Result<()> {
        // Work on one rank of several, such as a subdomain's solver, has its claims to stop it.
        if WATCH.get().is_none_or(|watch| watch.comm.size != self.size) {
            return Ok(());
        }
        self.agree(room::failed_claim().or_else(|| room::limits().shortage(0, 0)))
    }

    /// The reduction of a checkpoint. After one has failed, the others fail without a message. Collective.
    fn agree(self, own: Option<Shortage>) -> Result<()> {
        let Some(mut watch) = WATCH.get() else { return Ok(()) };
        if watch.agreed.is_none() {
            watch.agreed = watch.comm.worst(own)?;
            WATCH.set(Some(watch));
        }
        watch.agreed.map_or(Ok(()), |shortage| Err(error_for("the set-up", shortage)))
    }

    /// The largest of the ranks' shortages, under the first limit that any has met. Collective.
    fn worst(self, own: Option<Shortage>) -> Result<Option<Shortage>> {
        let under = |limit| own.filter(|own| own.limit == limit).map_or(0, |own| own.bytes.max(1));
        let largest = self.max_without_checkpoint(LIMITS.map(|(limit, _)| under(limit)))?;
        let mut shortages = LIMITS.into_iter().zip(largest).map(|((limit, _), bytes)| Shortage { bytes, limit });
        Ok(shortages.find(|shortage| shortage.bytes > 0))
    }

    /// Refuses a solve unless each rank has room for its `bytes`. A solve knows its need beforehand, so it is not
    /// watched, and its steps have no checkpoints. Collective.
    pub fn require_room(self, bytes: usize) -> Result<()> {
        self.checkpoint()?;
        let shortage = self.worst(Limits::OF_SYSTEM.shortage(bytes, bytes))?;
        shortage.map_or(Ok(()), |shortage| Err(error_for("the solve", shortage)))
    }
}
