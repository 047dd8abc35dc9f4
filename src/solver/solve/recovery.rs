//! What to do after a run of the Krylov method that has not ended the solve.

use crate::petsc::Reason;
use crate::solver::plan::ladder::Remedy;

/// Refinement goes on while each run gains this factor.
const REFINING: f64 = 2.0;
/// A run that has failed is worth a restart if it gained this much first.
const RESTARTING: f64 = 10.0;
/// Each run loses what the last had learnt, so refinement makes up for asymmetry only if a run gains this much.
const REFINING_ASYMMETRY: f64 = 1e3;

/// How a run fell short.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shortfall {
    /// Nothing more was to be had from it.
    Exhausted,
    Slow,
    Failed(Reason),
}

/// All that the decision depends on.
#[derive(Clone, Copy, Debug)]
pub struct Situation {
    pub shortfall: Shortfall,
    /// The factor by which the run brought the true residual nearer to its goal.
    pub gain: f64,
    pub is_near_rounding_level: bool,
    /// Whether flexible CG ran, with the blocks' solutions averaged.
    pub is_averaged: bool,
    /// Whether either form of CG ran, by our choice.
    pub may_leave_cg: bool,
    /// Whether the reduced system is that of a matrix that was made Hermitian.
    pub ignores_asymmetry: bool,
    pub remedy_for_slowness: Option<Remedy>,
    pub remedy_for_failure: Option<Remedy>,
}

/// What the solve does next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recovery {
    /// Another run, on the true residual.
    Refine,
    AcceptRoundingLevel,
    /// CG, with the blocks' solutions summed.
    StopAveraging,
    SwitchToGmres,
    IterateOnWholeSystem,
    Strengthen(Remedy),
    GiveUp(Reason),
}

impl Situation {
    /// The decision.
    pub fn recovery(&self) -> Recovery {
        let is_refining = self.shortfall == Shortfall::Exhausted && self.gain >= REFINING;
        let is_stale = self.remedy_for_failure == Some(Remedy::Renewal);
        match self.shortfall {
            // Nothing is to be learnt about this matrix from another's preconditioner.
            _ if is_stale && !is_refining && !self.is_near_rounding_level => Recovery::Strengthen(Remedy::Renewal),
            Shortfall::Slow if self.is_averaged => Recovery::StopAveraging,
            Shortfall::Slow => self.remedy_for_slowness.map_or(Recovery::Refine, Recovery::Strengthen),
            Shortfall::Exhausted => self.after_exhaustion(),
            Shortfall::Failed(reason) => self.after_failure(reason),
        }
    }

    /// After a run that has nothing more to give, another follows as long as each gains enough.
    fn after_exhaustion(&self) -> Recovery {
        if self.ignores_asymmetry && self.gain < REFINING_ASYMMETRY && !self.is_near_rounding_level {
            Recovery::IterateOnWholeSystem
        } else if self.gain >= REFINING {
            Recovery::Refine
        } else if self.is_near_rounding_level {
            Recovery::AcceptRoundingLevel
        } else {
            self.last_resort(Reason::BREAKDOWN)
        }
    }

    /// After a run that has broken down, diverged or stagnated.
    fn after_failure(&self, reason: Reason) -> Recovery {
        if self.is_near_rounding_level {
            Recovery::AcceptRoundingLevel
        } else if self.is_averaged && reason != Reason::INDEFINITE_MATRIX {
            Recovery::StopAveraging
        } else if reason.is_indefinite() && self.may_leave_cg {
            Recovery::SwitchToGmres
        } else if self.gain >= RESTARTING {
            Recovery::Refine
        } else {
            self.last_resort(reason)
        }
    }

    /// Where another run of the same kind would gain nothing.
    fn last_resort(&self, reason: Reason) -> Recovery {
        match self.remedy_for_failure {
            _ if self.is_averaged => Recovery::StopAveraging,
            Some(remedy) => Recovery::Strengthen(remedy),
            None if self.may_leave_cg => Recovery::SwitchToGmres,
            None => Recovery::GiveUp(reason),
        }
    }
}
