//! Many solves with one matrix: when the solves to come would pay for a stronger preconditioner.
//!
//! Unless the options say how many there will be, the square of those so far is expected, up to five times as many.
//! Two solves are common, and whoever makes a few more mostly makes many.

use super::ladder::{Ladder, Remedy};
use super::work::LEAST_SAVING;

/// The most solves to expect for each that there has been. Whatever their number, the work is then at most about six times
/// the least.
const SOLVES_TO_COME: f64 = 5.0;
/// A smaller investment is passed over if it would give way to a larger within this multiple of the solves to come.
const FORESIGHT: f64 = 3.0;

/// A change of plan that makes later solves cheaper.
#[derive(Clone, Copy, Debug)]
pub struct Investment {
    pub remedy: Remedy,
    /// The work of making it.
    pub cost: f64,
    /// The work that it takes off each solve.
    pub saving: f64,
}

impl Investment {
    /// The work that it saves over so many solves, less its cost.
    fn gain(&self, solves: f64) -> f64 {
        solves.max(0.0) * self.saving - self.cost
    }
}

/// The solves that are expected after so many.
pub fn solves_expected(done: f64) -> f64 {
    done * done.min(SOLVES_TO_COME)
}

/// The best investment for so many solves, if it gains enough. More may come, unless their number `is_announced`.
pub fn best_investment(investments: &[Investment], solves: f64, is_announced: bool) -> Option<Remedy> {
    let horizon = if is_announced { solves } else { FORESIGHT * solves };
    let best = investments.iter().max_by(|a, b| a.gain(horizon).total_cmp(&b.gain(horizon)))?;
    if best.gain(solves) > LEAST_SAVING { Some(best.remedy) } else { None }
}

/// The solves with the present matrix. A block of right-hand sides counts as a fractional number of them.
#[derive(Default)]
pub struct SolveCounts {
    pub solves: f64,
    /// Those with the matrix before it.
    pub of_last_matrix: f64,
    /// The solves since the plan last changed.
    recent_solves: f64,
    /// Their work, in steps of ddschur's own iteration.
    recent_steps: f64,
    before_investing: Option<BeforeInvesting>,
}

/// How things stood at the first investment.
struct BeforeInvesting {
    ladder: Ladder,
    solves: f64,
}

impl SolveCounts {
    /// Starts the counts of a new matrix. If the last one had fewer solves than it took to make the investments, those
    /// are to be undone, and the ladder from before them is returned.
    pub fn start_new_matrix(&mut self) -> Option<Ladder> {
        let last = std::mem::take(self);
        self.of_last_matrix = last.solves;
        let before = last.before_investing?;
        if last.solves < before.solves {
            return Some(before.ladder);
        }
        self.before_investing = Some(before);
        None
    }

    /// Forgets the steps of a plan that has been replaced.
    pub fn start_new_plan(&mut self) {
        self.recent_solves = 0.0;
        self.recent_steps = 0.0;
    }

    /// Counts solves during which the plan changed, so that their steps say nothing of the new one.
    pub fn add_without_steps(&mut self, solves: f64) {
        self.solves += solves;
    }

    /// Counts solves under the present plan, which took `steps` steps in all.
    pub fn add(&mut self, solves: f64, steps: f64) {
        self.solves += solves;
        self.recent_solves += solves;
        self.recent_steps += steps;
    }

    /// The mean steps of a solve under the present plan, if there has been one.
    pub fn steps_per_solve(&self) -> Option<f64> {
        if self.recent_solves == 0.0 { None } else { Some(self.recent_steps / self.recent_solves) }
    }

    /// `announced` is the option `solves`.
    pub fn solves_to_come(&self, announced: Option<usize>) -> f64 {
        match announced {
            Some(total) => total as f64 - self.solves,
            None => solves_expected(self.solves),
        }
    }

    /// Remembers the ladder that an investment is about to change, if it is the first.
    pub fn note_investment(&mut self, ladder: &Ladder) {
        if self.before_investing.is_none() {
            self.before_investing = Some(BeforeInvesting { ladder: ladder.clone(), solves: self.solves });
        }
    }
}
