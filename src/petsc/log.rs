//! The phases of a run: events for `-log_view`, and seconds for the report.

use super::{c_string, call, get};
use crate::error::Result;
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

/// This rank's seconds in each phase. A phase inside another counts for the outer one.
#[derive(Default)]
pub struct Clock {
    seconds: [Cell<f64>; PHASES.len()],
    is_running: Cell<bool>,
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
        let (event, start) = (EVENTS[phase as usize].load(Ordering::Relaxed), Instant::now());
        let result = call!(shim_event_begin(event)).and_then(|()| work());
        self.is_running.set(false);
        self.seconds[phase as usize].update(|seconds| seconds + start.elapsed().as_secs_f64());
        call!(shim_event_end(event)).and(result)
    }

    /// Zeroes this phase and those after it.
    pub fn restart_from(&self, phase: Phase) {
        self.is_running.set(false);
        self.seconds[phase as usize..].iter().for_each(|seconds| seconds.set(0.0));
    }

    /// Each phase's name and its seconds on the slowest rank. Collective.
    pub fn slowest(&self, comm: super::Comm) -> Result<Vec<(&'static str, f64)>> {
        let seconds = comm.max_reals(self.seconds.each_ref().map(Cell::get))?;
        Ok(PHASES.iter().map(|phase| phase.1).zip(seconds).collect())
    }
}
