//! The phases of a run: events for `-log_view`, and seconds and counts for the report.

use super::{Comm, c_string, call, get, sys};
use crate::error::{Error, Result};
use crate::kernels::flops;
use std::cell::Cell;
use std::sync::atomic::{AtomicI32, Ordering};
use std::time::Instant;

/// The names of a phase.
struct Names {
    /// In the report.
    key: &'static str,
    /// In `-log_view`.
    event: &'static str,
}

/// Defines [`Phase`], and `PHASES` with the names of each in the same order.
macro_rules! phases {
    ($($phase:ident $key:literal $event:literal,)*) => {
        /// A part of the work that is timed.
        #[derive(Clone, Copy, PartialEq, Eq)]
        pub enum Phase {
            $($phase,)*
        }

        const PHASES: &[Names] = &[$(Names { key: $key, event: $event },)*];
    };
}

phases! {
    Read "read" "DDSchurRead",
    Partition "partition" "DDSchurPartition",
    Split "split" "DDSchurSplit",
    Analyze "analyze" "DDSchurAnalyze",
    Factor "factor" "DDSchurFactor",
    Blocks "blocks" "DDSchurBlocks",
    Coarse "coarse" "DDSchurCoarse",
    Condense "condense" "DDSchurCondense",
    Multiply "multiply" "DDSchurMult",
    LocalSolve "local_solve" "DDSchurLocSolve",
    CoarseSolve "coarse_solve" "DDSchurCrsSolve",
    Expand "expand" "DDSchurExpand",
}

/// PETSc's number for the event of each phase.
static EVENTS: [AtomicI32; PHASES.len()] = [const { AtomicI32::new(0) }; PHASES.len()];

/// What is counted beside the seconds, in the order of `shim_logged`.
pub const COUNTS: [&str; 4] = ["flops", "messages", "bytes", "collectives"];

/// What a rank has spent in a phase.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Spent {
    pub seconds: f64,
    pub counts: [f64; COUNTS.len()],
}

/// What this rank has spent in each phase. A phase inside another counts for the outer one.
#[derive(Default)]
pub struct Clock {
    spent: [Cell<Spent>; PHASES.len()],
    is_running: Cell<bool>,
}

/// PETSc's counters, once they have been given the flops of our own kernels.
fn logged() -> Result<[f64; COUNTS.len()]> {
    let mut counts = [0.0; COUNTS.len()];
    // SAFETY: the first call only adds to a counter, and the second writes one number for each of `COUNTS`.
    unsafe {
        call!(shim_log_flops(flops::take() as f64))?;
        sys::shim_logged(counts.as_mut_ptr());
    }
    Ok(counts)
}

impl Clock {
    /// Must precede any timing, after each `PetscInitialize`.
    pub fn register_events() -> Result<()> {
        // SAFETY: the name is a constant.
        let class = unsafe { get!(out => PetscClassIdRegister(c"DDSchur".as_ptr(), out)) }?;
        for (event, names) in EVENTS.iter().zip(PHASES) {
            let name = c_string(names.event);
            // SAFETY: PETSc copies the name.
            let number = unsafe { get!(out => PetscLogEventRegister(name.as_ptr(), class, out)) }?;
            event.store(number, Ordering::Relaxed);
        }
        Ok(())
    }

    /// Runs `work`, and adds what it spends to the phase.
    pub fn time<T>(&self, phase: Phase, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let is_inside_another = self.is_running.replace(true);
        if is_inside_another {
            return work();
        }
        let event = EVENTS[phase as usize].load(Ordering::Relaxed);
        let before = logged()?;
        let start = Instant::now();
        // SAFETY: a clock belongs to a PC of our type, which is registered after the events.
        let begun = unsafe { call!(shim_event_begin(event)) };
        let result = begun.and_then(|()| Error::catching(work));
        self.is_running.set(false);

        let mut spent = self.spent[phase as usize].get();
        spent.seconds += start.elapsed().as_secs_f64();
        let after = logged()?;
        for k in 0..COUNTS.len() {
            spent.counts[k] += after[k] - before[k];
        }
        self.spent[phase as usize].set(spent);
        // SAFETY: it is the event that began above.
        unsafe { call!(shim_event_end(event)) }?;
        result
    }

    /// Zeroes this phase and those after it.
    pub fn restart_from(&self, phase: Phase) {
        self.is_running.set(false);
        for spent in &self.spent[phase as usize..] {
            spent.set(Spent::default());
        }
    }

    /// Each phase's name, and the most that any rank has spent in it. Collective.
    pub fn busiest(&self, comm: Comm) -> Result<Vec<(&'static str, Spent)>> {
        const NUMBERS: usize = PHASES.len() * (1 + COUNTS.len());
        let own: [Spent; PHASES.len()] = self.spent.each_ref().map(Cell::get);
        let own_numbers: [f64; NUMBERS] = bytemuck::cast(own);
        let most: [Spent; PHASES.len()] = bytemuck::cast(comm.max_reals(own_numbers)?);
        Ok(PHASES.iter().map(|names| names.key).zip(most).collect())
    }
}
