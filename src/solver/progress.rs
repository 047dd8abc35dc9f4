//! Following one run of a Krylov method by its own norm: when to measure the true residual, and when to give up.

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
/// A run that foretells this many times the steps that would be borne is given up halfway through its watch, but not
/// before the first of these steps. From the second on, so is one that would run out of steps.
const HOPELESS: f64 = 20.0;
const SHORTEST_WATCH: usize = 24;
const LONGEST_WATCH: usize = 60;
/// So many steps without a tenth of progress end the run.
const PLATEAU: usize = 1000;

/// Why a run should end short of its goal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trouble {
    /// The Krylov method's norm no longer says anything about the true residual.
    Drifted,
    /// The rate foretells more steps than a remedy would cost.
    Slow,
    /// The norm has stood still for long.
    Stagnant,
    /// The norm has risen too far to come back.
    Diverging,
}

/// How long a slow run is borne.
#[derive(Clone, Copy, Debug)]
pub struct Patience {
    /// The steps to watch first.
    pub watched: usize,
    /// The most that may then be foreseen.
    pub foreseen: f64,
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
    pub patience: Option<Patience>,
    pub most_steps: usize,
}

/// What a measurement of the true residual has shown.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    /// ‖b − A x‖.
    pub residual: f64,
    /// The factor by which the worst of the norms misses its goal.
    pub excess: f64,
    /// Whether that is another norm than the plain one, which needs to fall no further.
    pub is_plain_norm_done: bool,
}

/// The Krylov method's norm at a measurement, and the factor by which the true residual then missed its goal.
#[derive(Clone, Copy)]
struct Check {
    norm: f64,
    excess: f64,
}

pub struct Progress {
    expected: Expectation,
    first: f64,
    /// The least norm up to each step, since the highest. CG's residual often rises at first while its error falls.
    best: Vec<f64>,
    /// The last measurement that the true residual has followed the norm to.
    followed: Option<Check>,
    has_drifted: bool,
}

impl Progress {
    pub fn new(expected: Expectation) -> Self {
        Self { expected, first: 0.0, best: Vec::new(), followed: None, has_drifted: false }
    }

    /// For a Krylov method whose norm is `factor` times the one that was expected.
    pub fn rescale(&mut self, factor: f64) {
        self.expected.target *= factor;
        self.expected.residual_per_norm /= factor;
    }

    pub fn has_begun(&self) -> bool {
        !self.best.is_empty()
    }

    pub fn steps(&self) -> usize {
        self.best.len().saturating_sub(1)
    }

    /// Notes the norm at a step, and says whether the step is new. GMRES reports the step at a restart twice.
    pub fn record(&mut self, step: usize, norm: f64) -> bool {
        if step < self.best.len() {
            return false;
        }
        if self.best.is_empty() {
            self.first = norm;
        } else if norm > self.best[0] {
            self.best.fill(norm);
        }
        let best = self.best.last().map_or(norm, |best| best.min(norm));
        self.best.resize(step + 1, best);
        true
    }

    /// The estimate of ‖b − A x‖.
    pub fn residual_at(&self, norm: f64) -> f64 {
        norm * self.expected.residual_per_norm
    }

    /// Whether the true residual should be measured now.
    pub fn is_due(&self, norm: f64) -> bool {
        let latest = if self.followed.is_none() { FIRST_CHECK } else { DEEPEST_REDUCTION };
        let is_guess = !self.expected.is_ratio_exact && self.followed.is_none() && self.steps() >= LONG_RUN;
        let target = self.expected.target * if is_guess { EARLY_LOOK } else { 1.0 };
        norm <= target.max(latest * self.first)
    }

    /// Takes in a measurement that has not ended the run.
    pub fn calibrate(&mut self, norm: f64, reading: Reading) {
        let Reading { residual, excess, is_plain_norm_done } = reading;
        if self.expected.is_ratio_exact && residual > WIDEST_GAP * self.residual_at(norm) {
            // The rounding in a large row stays in the plain norm, and says nothing against the other rows' progress.
            self.has_drifted |= !is_plain_norm_done;
            self.expected.is_ratio_exact = false;
        }
        match self.followed {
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

    /// What speaks against another step after the one with this norm.
    pub fn trouble(&self, norm: f64) -> Option<Trouble> {
        let steps = self.steps();
        let first = self.first;
        if self.has_drifted || norm <= DEEPEST_REDUCTION * first {
            Some(Trouble::Drifted)
        } else if norm > self.expected.highest_rise * first {
            Some(Trouble::Diverging)
        } else if steps >= PLATEAU && self.best[steps] > 0.9 * self.best[steps - PLATEAU] {
            Some(Trouble::Stagnant)
        } else {
            self.is_slow().then_some(Trouble::Slow)
        }
    }

    /// The steps still needed, at the rate of the second half of those so far, or of the last [`LONG_RUN`].
    fn foreseen_steps(&self) -> f64 {
        let steps = self.steps();
        let best = self.best[steps];
        let window = steps.div_ceil(2).min(LONG_RUN);
        let rate = (self.best[steps - window] / best).ln() / window as f64;
        let target = self.expected.target.max(DEEPEST_REDUCTION * self.first);
        (best / target).ln() / rate
    }

    /// Whether more steps are foreseen than a remedy would cost, than are left, or than have been taken.
    fn is_slow(&self) -> bool {
        let steps = self.steps();
        let Some(patience) = self.expected.patience else { return false };
        let steps_left = self.expected.most_steps.saturating_sub(steps) as f64;
        let limit = if steps >= patience.watched {
            patience.foreseen.min(steps_left)
        } else if steps >= LONGEST_WATCH {
            steps_left.min(HOPELESS * patience.foreseen)
        } else if 2 * steps >= patience.watched && steps >= SHORTEST_WATCH {
            HOPELESS * patience.foreseen
        } else {
            return false;
        };
        self.foreseen_steps() > limit.max(steps as f64)
    }

    /// Whether the run is safely within its patience: at the end of the watch, or with room to spare halfway there.
    pub fn is_fast(&self) -> bool {
        let Some(patience) = self.expected.patience.filter(|patience| 2 * self.steps() >= patience.watched) else {
            return false;
        };
        if self.steps() >= patience.watched { !self.is_slow() } else { 2.0 * self.foreseen_steps() < patience.foreseen }
    }
}
