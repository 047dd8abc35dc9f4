//! How many steps an iteration may take before a remedy is worth its cost.

use crate::kernels::Kind;

/// An iteration is observed while it spends this share of the remedy's work.
const OBSERVED_SHARE: f64 = 0.2;
/// GMRES often begins on a plateau, so a run also gets this multiple of the steps that a probe has foreseen.
const PATIENCE: f64 = 1.5;
/// Whatever those come to, the steps that are observed lie between these two numbers.
const FEWEST_OBSERVED: usize = 24;
const MOST_OBSERVED: usize = 100;
/// An iteration that is predicted to take more steps is not to be trusted, whatever a remedy costs.
const MOST_STEPS: f64 = 400.0;
/// The same for another Krylov method, which cannot recover.
const MOST_RESTARTED_STEPS: f64 = 250.0;
/// The steps of a trial for another Krylov method. They are few, because they come on top of that method's solve.
const OBSERVED_IN_TRIAL: usize = 24;
/// Restarts double the steps of an iteration that would take this many restart lengths without them.
const DOUBLING_RESTARTS_IF_DEFINITE: f64 = 3.3;
const DOUBLING_RESTARTS: f64 = 1.3;

/// An iteration is slow if, after `observed` steps, its rate predicts more than `most_predicted` further ones.
#[derive(Clone, Copy, Debug)]
pub struct StepBudget {
    pub observed: usize,
    pub most_predicted: f64,
}

impl StepBudget {
    /// For the refinement of a direct solver's answer, which should take a few steps only.
    pub const OF_REFINEMENT: Self = Self { observed: 12, most_predicted: 30.0 };
    /// For compressed factors, which cost about so many of their steps to make again.
    pub const OF_COMPRESSED_FACTORS: Self = Self { observed: 16, most_predicted: 70.0 };
    /// For a remedy that the cost model does not price.
    pub const WITHOUT_PRICE: Self = Self { observed: 60, most_predicted: MOST_STEPS };
    /// For flexible CG where there is no remedy. It forgets its earlier directions, and in a long run falls behind CG.
    pub const OF_AVERAGING: Self = Self { observed: 60, most_predicted: 150.0 };

    /// Before a remedy that costs as much as `steps` steps, where so many have been `foreseen`.
    pub fn before_remedy(steps: f64, foreseen: f64) -> Self {
        let observed =
            (OBSERVED_SHARE * steps).max(PATIENCE * foreseen).clamp(FEWEST_OBSERVED as f64, MOST_OBSERVED as f64);
        Self { observed: observed as usize, most_predicted: steps.min(MOST_STEPS) }
    }

    /// Before renewing an earlier matrix's preconditioner, which costs so many steps with the solve after it. Little is
    /// lost if that was not needed.
    pub fn before_renewal(steps: f64) -> Self {
        Self { observed: (OBSERVED_SHARE * steps).ceil() as usize, most_predicted: steps }
    }

    /// For ddschur's own iteration in a trial for another Krylov method. That method restarts after `restart` steps,
    /// and `affordable` of its steps cost as much as a remedy.
    pub fn of_trial(affordable: f64, restart: f64, kind: Kind) -> Self {
        // Where n steps do without restarts, about N = n (1 + n / m) are needed with them.
        // So n = 2 N / (1 + √(1 + 4 N / m)).
        let doubling_restarts = if kind == Kind::Definite { DOUBLING_RESTARTS_IF_DEFINITE } else { DOUBLING_RESTARTS };
        let m = restart * doubling_restarts;
        let restarted = affordable.min(MOST_RESTARTED_STEPS);
        let unrestarted = 2.0 * restarted / (1.0 + (1.0 + 4.0 * restarted / m).sqrt());
        Self { observed: OBSERVED_IN_TRIAL, most_predicted: unrestarted - OBSERVED_IN_TRIAL as f64 }
    }
}

/// Whether a solve of so many steps by another Krylov method should be followed by a stronger preconditioner.
pub fn is_too_slow_for_others(steps: usize, affordable: f64) -> bool {
    steps as f64 > affordable.min(MOST_RESTARTED_STEPS)
}
