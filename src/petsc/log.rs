//! The phases of a run: events for `-log_view`, and seconds and counts for the report.

use super::{c_string, call, get, sys};
use crate::error::Result;
use crate::kernels::flops;
use std::cell::Cell;
use std::sync::atomic::{AtomicI32, Ordering};
use std::time::Instant;

macro_rules! phases {
    ($($phase:ident $key:literal $event:literal,)*) => {
        /// A part of the work that is timed.
        #[derive(Clone, Copy, PartialEq, Eq)]
        pub enum Phase {
            $($phase,)*
        }

        const PHASES: &[(Phase, &str, &str)] = &[$((Phase::$phase, $key, $event),)*];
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
    call!(shim_log_flops(flops::take() as f64))?;
    let mut counts = [0.0; COUNTS.len()];
    // SAFETY: it writes so many numbers.
    unsafe { sys::shim_logged(counts.as_mut_ptr()) };
    Ok(counts)
}

impl Clock {
    /// Must precede any timing, after each `PetscInitialize`.
    pub fn register_events() -> Result<()> {
        let class = get!(out => PetscClassIdRegister(c"DDSchur".as_ptr(), out))?;
        for (event, (_, _, name)) in EVENTS.iter().zip(PHASES) {
            event.store(get!(out => PetscLogEventRegister(c_string(name).as_ptr(), class, out))?, Ordering::Relaxed);
        }
        Ok(())
    }

    pub fn time<T>(&self, phase: Phase, work: impl FnOnce() -> Result<T>) -> Result<T> {
        if self.is_running.replace(true) {
            return work();
        }
        let event = EVENTS[phase as usize].load(Ordering::Relaxed);
        let before = logged()?;
        let start = Instant::now();
        let result = call!(shim_event_begin(event)).and_then(|()| work());
        self.is_running.set(false);
        let mut spent = self.spent[phase as usize].get();
        spent.seconds += start.elapsed().as_secs_f64();
        for (k, after) in logged()?.into_iter().enumerate() {
            spent.counts[k] += after - before[k];
        }
        self.spent[phase as usize].set(spent);
        call!(shim_event_end(event)).and(result)
    }

    /// Zeroes this phase and those after it.
    pub fn restart_from(&self, phase: Phase) {
        self.is_running.set(false);
        self.spent[phase as usize..].iter().for_each(|spent| spent.set(Spent::default()));
    }

    /// Each phase's name, and the most that any rank has spent in it. Collective.
    pub fn busiest(&self, comm: super::Comm) -> Result<Vec<(&'static str, Spent)>> {
        const NUMBERS: usize = PHASES.len() * (1 + COUNTS.len());
        let most = comm.max_reals::<NUMBERS>(bytemuck::cast(self.spent.each_ref().map(Cell::get)))?;
        Ok(PHASES.iter().map(|phase| phase.1).zip(bytemuck::cast_slice(&most).iter().copied()).collect())
    }
}
