//! How much of the last matrix's preconditioner the next one keeps.
//!
//! ```text
//!   New ──► Lagged ──► Refreshed ──► New
//!    └────────────────────┘◄─┘
//! ```
//!
//! A stage is left when the matrix has moved too far for it, or its [`Debt`] is due.

use super::debt::Debt;
use super::work::STEPS_PER_APPLICATION;

/// A refresh costs this share of a set-up however few rows have changed, and this many times their share beyond it.
const LEAST_SHARE: f64 = 0.2;
const SHARE_PER_ROW: f64 = 2.0;
/// A lag is expected to add this times the largest drift of a row to the steps, as a share of them.
const STEPS_PER_DRIFT: f64 = 2.0;

/// What a preconditioner is to the matrix that it serves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Age {
    /// It was built from it.
    New,
    /// Its reduced system is that matrix's, but some of what preconditions that is older.
    Refreshed,
    /// All of it is older, so ddschur's own iteration runs on the whole system.
    Lagged,
}

/// What is known of the next matrix.
#[derive(Clone, Copy)]
pub struct Outlook {
    /// The steps that cost as much as a new set-up.
    pub set_up: f64,
    /// The solves that are expected with it.
    pub solves: f64,
    /// The share of the rows that have changed, and the largest drift of one, on the rank that has most of each.
    pub share: f64,
    pub drift: f64,
    pub has_interface: bool,
    pub may_lag: bool,
}

/// What the solves with older parts have cost, in steps of the iteration on the reduced system.
#[derive(Default)]
pub struct Wear {
    of_lag: Debt,
    of_refresh: Debt,
    /// What it would cost to move on to the next stage.
    renewal: f64,
    first: Option<FirstSolve>,
}

/// The first solve under the present plan, which the later ones are compared with.
#[derive(Clone, Copy)]
struct FirstSolve {
    steps: f64,
    digits: f64,
}

impl Wear {
    pub fn debt(&mut self, age: Age) -> &mut Debt {
        if age == Age::Lagged { &mut self.of_lag } else { &mut self.of_refresh }
    }

    /// The cheapest stage for the next matrix.
    pub fn next_age(&mut self, next: &Outlook) -> Age {
        let share_of_set_up = if next.has_interface { LEAST_SHARE + SHARE_PER_ROW * next.share } else { 1.0 };
        let refresh = next.set_up * share_of_set_up.min(1.0);

        // A lag takes more steps, and on subdomains each costs more, being on the whole system.
        let steps = self.first_steps() * next.solves;
        let factor = if next.has_interface { STEPS_PER_APPLICATION } else { 1.0 };
        let saving = refresh - (factor - 1.0) * steps;
        let steps_from_drift = factor * STEPS_PER_DRIFT * next.drift * steps;
        if next.may_lag && saving > steps_from_drift && self.of_lag.admits(saving) {
            self.renewal = refresh;
            return Age::Lagged;
        }
        self.of_lag.settle();
        self.renewal = next.set_up;
        if next.has_interface && self.of_refresh.admits(next.set_up) { Age::Refreshed } else { Age::New }
    }

    /// Counts solves that have each gained so many digits in so many steps. They would have cost this `factor` more than
    /// the first even with new parts.
    pub fn add(&mut self, age: Age, solves: f64, digits: f64, steps: f64, factor: f64) {
        if steps > 0.0 {
            let first = *self.first.get_or_insert(FirstSolve { steps: steps / factor, digits });
            let with_new_parts = factor * (first.steps / first.digits) * digits;
            self.debt(age).add(if age == Age::New { 0.0 } else { solves * (steps - with_new_parts) });
        }
    }

    /// Notes that the preconditioner is new.
    pub fn settle(&mut self) {
        self.of_lag.settle();
        self.of_refresh.settle();
        self.first = None;
    }

    /// The steps that cost as much as a renewal and the solve after it.
    pub fn steps_for_renewal(&self) -> f64 {
        self.renewal + self.first_steps()
    }

    fn first_steps(&self) -> f64 {
        self.first.map_or(0.0, |first| first.steps)
    }
}
