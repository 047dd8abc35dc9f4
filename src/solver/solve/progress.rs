//! Following one run of a Krylov method by its own norm: when to measure the true residual, and when to give up.

use crate::solver::plan::step_budget::StepBudget;

/// The first measurement comes no later than this reduction, so that rounding level is known before it is passed.
const FIRST_CHECK: f64 = 1e-10;
/// Where the two norms differ, their ratio changes over a long run, and the goal may be passed unseen. So after this
/// many steps the first measurement comes this factor early.
const LONG_RUN: usize = 40;
const EARLY_LOOK: f64 = 20.0;
/// Each later one waits for at least this factor.
const LEAST_SPACING: f64 = 1.3;
/// A recurrence that has fallen this far has lost touch with the true residual.
const DEEPEST_REDUCTION: f64 = 1e-15;
/// So has one that is below the true residual by this factor, where the two should be equal.
const WIDEST_GAP: f64 = 2.0;
/// And so has one that falls by the first factor while the true residual does not fall by the second.
const CLEAR_FALL: f64 = 10.0;
const LEAST_FOLLOWING: f64 = 2.0;
/// A run is hopeless if it predicts this many times the steps of its budget. It is then given up halfway through the
/// steps that were to be observed.
const HOPELESS: f64 = 20.0;
/// No run is called hopeless before this step.
const FEWEST_IF_HOPELESS: usize = 24;
/// From this step on, a run is also given up if it would run out of steps.
const FEWEST_IF_OUT_OF_STEPS: usize = 60;
/// A run is fast before all its steps are observed if it predicts less than its budget by this factor.
const FAST_MARGIN: f64 = 2.0;
/// A run has stagnated if so many steps leave more than this share of the norm.
const PLATEAU_STEPS: usize = 1000;
const PLATEAU_SHARE: f64 = 0.9;

/// Why a run should end short of its goal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EarlyStop {
    /// The Krylov method's norm no longer says anything about the true residual.
    Drifted,
    /// The rate predicts more steps than a remedy would cost.
    Slow,
    /// The norm has stood still for long.
    Stagnant,
    /// The norm has risen too far to come back.
    Diverging,
}

/// What is expected of a run.
#[derive(Clone, Copy, Debug)]
pub struct Expectation {
    /// The Krylov method's norm at which the true residual should meet its goal.
    pub target: f64,
    /// ‖b − A x‖ over the Krylov method's norm.
    pub residual_per_norm: f64,
    /// Whether that ratio holds at every step but for rounding.
    pub is_ratio_exact: bool,
    /// The growth of the norm that ends the run.
    pub highest_rise: f64,
    /// `None` if there is no remedy for slowness.
    pub budget: Option<StepBudget>,
    /// The steps that are left to the solve.
    pub most_steps: usize,
}

/// What a measurement of the true residual has shown.
#[derive(Clone, Copy, Debug)]
pub struct Measurement {
    /// ‖b − A x‖.
    pub residual: f64,
    /// The factor by which the worst of the norms misses its goal.
    pub excess: f64,
    /// Whether the plain norm needs to fall no further, so that the excess is that of an equilibrated norm.
    pub is_plain_norm_done: bool,
}

/// The Krylov method's norm at a measurement, and the factor by which the true residual then missed its goal.
#[derive(Clone, Copy)]
struct Check {
    norm: f64,
    excess: f64,
}

/// The history of one run.
pub struct Progress {
    expected: Expectation,
    /// The norm at step 0.
    first: f64,
    /// The least norm up to each step, since the highest. CG's residual often rises at first while its error falls.
    least: Vec<f64>,
    /// The last measurement that the true residual has followed the norm to.
    followed: Option<Check>,
    /// Whether a measurement has shown that the norm no longer follows the true residual.
    has_drifted: bool,
}

impl Progress {
    pub fn new(expected: Expectation) -> Self {
        Self { expected, first: 0.0, least: Vec::new(), followed: None, has_drifted: false }
    }

    /// For a Krylov method whose norm is `factor` times the one that was expected.
    pub fn rescale(&mut self, factor: f64) {
        self.expected.target *= factor;
        self.expected.residual_per_norm /= factor;
    }

    /// Whether step 0 has been recorded.
    pub fn has_begun(&self) -> bool {
        !self.least.is_empty()
    }

    /// The steps so far, of which step 0 is not one.
    pub fn steps(&self) -> usize {
        self.least.len().saturating_sub(1)
    }

    /// Notes the norm at a step, and says whether the step is new. GMRES reports the step at a restart twice.
    pub fn record(&mut self, step: usize, norm: f64) -> bool {
        if step < self.least.len() {
            return false;
        }
        if self.least.is_empty() {
            self.first = norm;
        } else if norm > self.least[0] {
            self.least.fill(norm);
        }
        let least = self.least.last().map_or(norm, |earlier| earlier.min(norm));
        self.least.resize(step + 1, least);
        true
    }

    /// The estimate of ‖b − A x‖.
    pub fn residual_at(&self, norm: f64) -> f64 {
        norm * self.expected.residual_per_norm
    }

    /// Whether the true residual should be measured now.
    pub fn is_due(&self, norm: f64) -> bool {
        let is_first_measurement = self.followed.is_none();
        let largest_reduction = if is_first_measurement { FIRST_CHECK } else { DEEPEST_REDUCTION };
        let is_target_uncertain = is_first_measurement && !self.expected.is_ratio_exact && self.steps() >= LONG_RUN;
        let target = if is_target_uncertain { self.expected.target * EARLY_LOOK } else { self.expected.target };
        norm <= target.max(largest_reduction * self.first)
    }

    /// Takes in a measurement that has not ended the run.
    pub fn calibrate(&mut self, norm: f64, measurement: Measurement) {
        let Measurement { residual, excess, is_plain_norm_done } = measurement;
        if self.expected.is_ratio_exact && residual > WIDEST_GAP * self.residual_at(norm) {
            // The rounding in a large row stays in the plain norm, and says nothing against the other rows' progress.
            self.has_drifted |= !is_plain_norm_done;
            self.expected.is_ratio_exact = false;
        }
        match self.followed {
            // The true residual has hardly fallen since the earlier measurement.
            Some(earlier) if earlier.excess < LEAST_FOLLOWING * excess => {
                self.has_drifted |= earlier.norm >= CLEAR_FALL * norm;
            }
            _ => self.followed = Some(Check { norm, excess }),
        }
        self.expected.target = norm / excess.max(LEAST_SPACING);
        if !self.expected.is_ratio_exact && norm > 0.0 {
            self.expected.residual_per_norm = residual / norm;
        }
    }

    /// Why no step should follow the one with this norm, if there is a reason.
    pub fn early_stop(&self, norm: f64) -> Option<EarlyStop> {
        if self.has_drifted || norm <= DEEPEST_REDUCTION * self.first {
            Some(EarlyStop::Drifted)
        } else if norm > self.expected.highest_rise * self.first {
            Some(EarlyStop::Diverging)
        } else if self.is_stagnant() {
            Some(EarlyStop::Stagnant)
        } else if self.is_slow() {
            Some(EarlyStop::Slow)
        } else {
            None
        }
    }

    fn is_stagnant(&self) -> bool {
        let steps = self.steps();
        steps >= PLATEAU_STEPS && self.least[steps] > PLATEAU_SHARE * self.least[steps - PLATEAU_STEPS]
    }

    /// The steps still needed, ln(norm / target) / rate. The rate is the mean fall of ln(norm) in a step, over the
    /// second half of the steps so far, or over the last [`LONG_RUN`].
    fn predicted_steps(&self) -> f64 {
        let steps = self.steps();
        let norm = self.least[steps];
        let window = steps.div_ceil(2).min(LONG_RUN);
        let rate = (self.least[steps - window] / norm).ln() / window as f64;
        let target = self.expected.target.max(DEEPEST_REDUCTION * self.first);
        (norm / target).ln() / rate
    }

    /// Whether more steps are predicted than a remedy would cost or than are left, and also than have been taken.
    fn is_slow(&self) -> bool {
        let Some(budget) = self.expected.budget else { return false };
        let steps = self.steps();
        let steps_left = self.expected.most_steps.saturating_sub(steps) as f64;
        let hopeless = HOPELESS * budget.most_predicted;
        let limit = if steps >= budget.observed {
            budget.most_predicted.min(steps_left)
        } else if steps >= FEWEST_IF_OUT_OF_STEPS {
            steps_left.min(hopeless)
        } else if 2 * steps >= budget.observed && steps >= FEWEST_IF_HOPELESS {
            hopeless
        } else {
            return false;
        };
        self.predicted_steps() > limit.max(steps as f64)
    }

    /// Whether the run is safely within its budget: once its steps are observed, or with room to spare halfway there.
    pub fn is_fast(&self) -> bool {
        let Some(budget) = self.expected.budget else { return false };
        let steps = self.steps();
        if steps >= budget.observed {
            !self.is_slow()
        } else if 2 * steps >= budget.observed {
            FAST_MARGIN * self.predicted_steps() < budget.most_predicted
        } else {
            false
        }
    }
}
