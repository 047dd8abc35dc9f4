//! Subdomains or the direct solver: the two costs side by side, before either is spent.

use super::cost::{Costs, Factors};
use super::work::{LEAST_SAVING, PER_STEP_BYTE, STEPS_PER_APPLICATION};

/// No coarse space leaves fewer steps than these, which the blocks alone need.
pub const FEWEST_STEPS: f64 = 18.0;
/// The share of the direct solver's work that may go into an attempt which then fails.
const RISKED_SHARE: f64 = 0.25;
/// A probe takes about this share of the set-up.
const PROBE_SHARE: f64 = 0.06;
/// With fewer subdomains on a rank, nearly all of a sample's would touch its boundary.
const FEWEST_SAMPLED: f64 = 12.0;
/// A sample is at most this share of the matrix.
const LARGEST_SAMPLE: f64 = 0.34;
/// The steps grow as a power of the number of subdomains: 0 under a perfect coarse space, and 1/3 to 1/2 under a useless
/// one. The more steps a sample takes, the more its coarse space misses, so the power is taken as its steps over this.
const STEPS_PER_POWER: f64 = 45.0;
const LARGEST_POWER: f64 = 0.6;
/// With all the rigid-body modes it misses none that spans the domain, and a slow sample shows only local trouble.
const STEPS_PER_POWER_WITH_ROTATIONS: f64 = 200.0;
/// A coarse problem is solved so many times: once in each step of the level above.
const COARSE_SOLVES: f64 = 30.0;
/// Its factor has small fronts, and takes this many times as long to read as a large one.
const COARSE_SLOWDOWN: f64 = 1.6;
/// A further level is applied about so many times in each.
const INNER_STEPS: f64 = 2.0;

/// The two ways to do so many solves.
pub struct Choice {
    pub costs: Costs,
    pub factors: Factors,
    pub solves: f64,
    /// The cost of a step over that of ours. Another Krylov method iterates on the whole system.
    pub step_factor: f64,
    /// The saving that the direct solver must promise. See [`margin`].
    pub margin: f64,
}

impl Choice {
    fn direct(&self) -> f64 {
        self.costs.direct(self.factors, self.solves)
    }

    /// Whether the direct solver costs less than the set-up and solves of so many steps.
    pub fn is_direct_cheaper(&self, steps: f64) -> bool {
        self.direct() + self.margin < self.costs.set_up() + self.solves * self.costs.solve(self.step_factor * steps)
    }

    /// Whether it does so even if a probe of this share shows the fewest steps.
    pub fn is_probe_in_vain(&self, share: f64) -> bool {
        Self { margin: self.margin - share * self.trial(), ..*self }.is_direct_cheaper(FEWEST_STEPS)
    }

    /// The least work in which the set-up itself would show its worth.
    fn trial(&self) -> f64 {
        self.costs.set_up() + self.costs.solve(FEWEST_STEPS)
    }

    /// The share of the matrix to probe. `None` if the set-up itself is a cheap enough trial, or the sample would not be.
    pub fn share_to_probe(&self, subdomains_per_rank: f64) -> Option<f64> {
        let trial = self.trial();
        let share = PROBE_SHARE.max(FEWEST_SAMPLED / subdomains_per_rank);
        (trial > LEAST_SAVING.max(RISKED_SHARE * self.direct() + self.margin.min(0.0)) && share <= LARGEST_SAMPLE)
            .then_some(share)
    }
}

/// Subdomains mostly take less memory, so they stay unless the direct solver clearly saves work. With a weak diagonal their
/// interiors may be nearly singular, and it is they that must. Beside a factorization with little fill they never can.
pub fn margin(costs: &Costs, factors: Factors, has_weak_diagonal: bool) -> f64 {
    let direct = costs.direct(factors, 1.0);
    match has_weak_diagonal {
        false => LEAST_SAVING,
        true if costs.has_little_fill() => -direct,
        true => -LEAST_SAVING.max(RISKED_SHARE * direct),
    }
}

/// The steps on the whole matrix, from those on a sample with this share of its subdomains.
pub fn steps_on_whole(steps_on_sample: f64, share: f64, has_rotations: bool) -> f64 {
    let steps_per_power = if has_rotations { STEPS_PER_POWER_WITH_ROTATIONS } else { STEPS_PER_POWER };
    let power = (steps_on_sample / steps_per_power).min(LARGEST_POWER);
    (steps_on_sample / share.min(1.0).powf(power)).max(FEWEST_STEPS)
}

/// Whether relaxed vectors are worth a try before the direct solver.
pub fn are_vectors_cheap(costs: &Costs, factors: Factors) -> bool {
    let trial = costs.enrichment() + costs.enriched_solve(FEWEST_STEPS);
    trial <= RISKED_SHARE * costs.direct(factors, 1.0)
}

/// Whether a coarse problem should go to the direct solver rather than to a further level. That is weaker, which costs
/// the level above `extra_bytes` more reading.
pub fn direct_beats_further_level(costs: &Costs, extra_bytes: f64) -> bool {
    let further_level =
        costs.set_up() + costs.solve(COARSE_SOLVES * INNER_STEPS * STEPS_PER_APPLICATION) + PER_STEP_BYTE * extra_bytes;
    costs.direct(Factors::EXACT, COARSE_SLOWDOWN * COARSE_SOLVES) < further_level + LEAST_SAVING
}
