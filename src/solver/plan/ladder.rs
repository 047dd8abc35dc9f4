//! The ladder: every way in which `auto` departs from its first plan, and which of them comes next.
//!
//! ```text
//! two levels ─► more coarse vectors ─► compressed factors ─► the same in 64 bits ─► exact factors
//!      │                 └─► overlap ─► larger subdomains, where nothing may factor the whole matrix
//!      └─► leaner subdomains or looser compression, where the memory runs out
//! ```
//!
//! Each [`Trouble`] has a list of remedies, and the first that is open is taken. Each is open only so many times, so
//! the ladder ends. It knows nothing of matrices or of PETSc.

use crate::fallback::Fallback;

/// Each step to larger subdomains doubles their diameter in 3D.
const GROWTH: f64 = 8.0;
/// So many of those steps leave one subdomain of any matrix.
const MOST_GROWTHS: usize = 20;
/// Each step to smaller subdomains divides their size by this, so many times at most.
const SHRINKAGE: f64 = 4.0;
const MOST_SHRINKINGS: usize = 3;
/// The same for the tolerance of compressed factors.
const LOOSENING: f64 = 20.0;
const MOST_LOOSENINGS: usize = 2;

/// A change of plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Remedy {
    /// What was built for an earlier matrix is built again. The plan stays, so the ladder does not record it.
    Renewal,
    /// Relaxed vectors are added to the coarse space.
    RicherCoarseSpace,
    /// The whole matrix is factored, and compressed if that pays.
    Direct,
    /// Blocks or factors get 64 bits. Factors are then compressed far less.
    DoublePrecision,
    NoCompression,
    /// The last three at once.
    ExactFactors,
    /// The blocks get a layer of overlap.
    Overlap,
    LargerSubdomains,
    // The others save memory.
    MoreCompression,
    NoDirect,
    NoRicherCoarseSpace,
    /// The plan keeps to 32 bits, and does without overlap and spectral vectors.
    StoreLess,
    SmallerSubdomains,
    IncompleteSchur,
}

/// What is wrong with a plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trouble {
    /// The iteration converges, at too low a rate.
    Slow,
    /// It has broken down, diverged or stagnated.
    Failed,
    /// A factorization in 32 bits has lost too many digits.
    TooFewBits,
    /// The set-up on subdomains has broken down.
    Breakdown,
    /// The matrix is so nearly singular that only exact factors give answers that agree with each other.
    Sensitive,
    OutOfMemory,
}

impl Trouble {
    /// From the first choice to the last.
    fn remedies(self) -> &'static [Remedy] {
        use Remedy::*;
        match self {
            Self::Slow => {
                &[Renewal, RicherCoarseSpace, Direct, Overlap, LargerSubdomains, DoublePrecision, NoCompression]
            }
            Self::Failed => {
                &[Renewal, RicherCoarseSpace, Direct, DoublePrecision, NoCompression, Overlap, LargerSubdomains]
            }
            Self::TooFewBits => &[DoublePrecision],
            Self::Breakdown => &[Direct],
            Self::Sensitive => &[Direct, DoublePrecision, NoCompression],
            Self::OutOfMemory => {
                &[MoreCompression, NoDirect, NoRicherCoarseSpace, StoreLess, Direct, SmallerSubdomains, IncompleteSchur]
            }
        }
    }
}

/// What has made `auto` take a remedy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trigger {
    /// The cost model, before anything was factored.
    Forecast,
    Trouble(Trouble),
    /// Many solves with one matrix.
    ManySolves,
    /// A request for the inertia or the determinant.
    Pivots,
}

/// What the options leave to `auto`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Freedom {
    /// Whether it may choose between subdomains and the direct solver.
    pub method: bool,
    pub subdomains: bool,
    pub coarse: bool,
    pub overlap: bool,
    pub precision: bool,
    pub compression: bool,
    pub schur: bool,
}

/// All that the choice of a remedy reads of the present plan.
#[derive(Clone, Copy, Debug, Default)]
pub struct Standing {
    pub is_free: Freedom,
    /// It is neither under a method that `auto` never changes, nor with a single interior.
    pub is_direct: bool,
    pub has_interface: bool,
    /// Whether some of the preconditioner is an earlier matrix's.
    pub is_stale: bool,
    pub has_overlap: bool,
    pub is_single: bool,
    pub is_compressed: bool,
    pub is_definite: bool,
    /// Whether relaxed vectors could be added, and are expected to fit the memory.
    pub has_room_for_vectors: bool,
    /// Whether little is lost if they do not help, and the direct solver follows.
    pub are_vectors_cheap: bool,
    /// Whether the direct solver is expected to fit the memory at its smallest, and when it is exact.
    pub direct_fits: bool,
    pub exact_fits: bool,
}

/// How far the plan departs from the first choice. It is kept while the pattern stays the same.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Ladder {
    /// The remedies in force, in the order in which they were taken.
    taken: Vec<(Remedy, Trigger)>,
    /// Those that could not be built.
    ruled_out: Vec<Remedy>,
}

impl Ladder {
    /// Why a remedy is in force, if it is. Of several reasons, the last.
    pub fn trigger(&self, remedy: Remedy) -> Option<Trigger> {
        self.taken.iter().rfind(|&&(taken, _)| taken == remedy).map(|&(_, trigger)| trigger)
    }

    pub fn has(&self, remedy: Remedy) -> bool {
        self.count(remedy) > 0
    }

    fn count(&self, remedy: Remedy) -> usize {
        self.taken.iter().filter(|&&(taken, _)| taken == remedy).count()
    }

    /// Whether it has been found too large, or could not be built.
    pub fn rules_out(&self, remedy: Remedy) -> bool {
        self.ruled_out.contains(&remedy)
    }

    /// Whether the factors must be exact, whatever they cost.
    pub fn wants_exact_factors(&self) -> bool {
        self.taken.iter().any(|(_, trigger)| matches!(trigger, Trigger::Pivots | Trigger::Trouble(Trouble::Sensitive)))
    }

    /// The factor on the size of automatic subdomains.
    pub fn size_factor(&self) -> f64 {
        let times = |remedy| self.count(remedy) as i32;
        GROWTH.powi(times(Remedy::LargerSubdomains)) / SHRINKAGE.powi(times(Remedy::SmallerSubdomains))
    }

    /// The factor on the automatic tolerance of compression.
    pub fn tolerance_factor(&self) -> f64 {
        LOOSENING.powi(self.count(Remedy::MoreCompression) as i32)
    }

    /// Whether a remedy is left to `auto`, would change something, and is expected to fit the memory.
    pub fn is_open(&self, remedy: Remedy, now: &Standing) -> bool {
        let (is_free, is_lean) = (now.is_free, self.has(Remedy::StoreLess) || self.has(Remedy::MoreCompression));
        let may_resize = now.has_interface && is_free.subdomains;
        let is_possible = match remedy {
            Remedy::Renewal => now.is_stale,
            Remedy::RicherCoarseSpace => is_free.coarse && now.has_room_for_vectors && !self.has(remedy),
            Remedy::Direct => now.has_interface && is_free.method && now.direct_fits && !self.has(remedy),
            Remedy::DoublePrecision => is_free.precision && now.is_single && !is_lean && !self.has(remedy),
            Remedy::NoCompression => is_free.compression && now.is_compressed && !is_lean && !self.has(remedy),
            Remedy::ExactFactors => {
                let is_rough =
                    now.is_direct && (now.is_single || now.is_compressed) || self.is_open(Remedy::Direct, now);
                is_rough && is_free.precision && is_free.compression && now.exact_fits && !is_lean
            }
            Remedy::MoreCompression => {
                is_free.compression && now.is_compressed && now.is_single && self.count(remedy) < MOST_LOOSENINGS
            }
            Remedy::Overlap => {
                is_free.overlap && now.has_interface && !now.has_overlap && !is_lean && !self.has(remedy)
            }
            Remedy::LargerSubdomains => may_resize && !is_lean && self.count(remedy) < MOST_GROWTHS,
            Remedy::NoDirect => {
                now.is_direct && is_free.method && self.trigger(Remedy::Direct) != Some(Trigger::Pivots)
            }
            Remedy::NoRicherCoarseSpace => self.has(Remedy::RicherCoarseSpace) && !now.is_direct,
            Remedy::StoreLess => !now.is_direct && !is_lean,
            Remedy::SmallerSubdomains => !now.is_direct && is_free.subdomains && self.count(remedy) < MOST_SHRINKINGS,
            Remedy::IncompleteSchur => !now.is_direct && is_free.schur && !self.has(remedy),
        };
        is_possible && !self.rules_out(remedy)
    }

    /// The remedy for some trouble, if one is left.
    pub fn next(&self, trouble: Trouble, now: &Standing) -> Option<Remedy> {
        let suits = |remedy| match (remedy, trouble) {
            (Remedy::RicherCoarseSpace, Trouble::Failed) if !now.is_definite => false,
            (Remedy::RicherCoarseSpace, _) => {
                now.is_definite && now.are_vectors_cheap || !self.is_open(Remedy::Direct, now)
            }
            (Remedy::Direct, Trouble::Sensitive) => now.exact_fits,
            (_, Trouble::Sensitive) => !now.has_interface && now.exact_fits,
            _ => true,
        };
        trouble.remedies().iter().copied().find(|&remedy| self.is_open(remedy, now) && suits(remedy))
    }

    /// Puts a remedy in force for the plans that follow.
    pub fn take(&mut self, remedy: Remedy, trigger: Trigger) {
        match remedy {
            Remedy::ExactFactors => {
                for part in [Remedy::Direct, Remedy::DoublePrecision, Remedy::NoCompression] {
                    if !self.has(part) {
                        self.take(part, trigger);
                    }
                }
                return;
            }
            // That the blocks of subdomains needed 64 bits says little of factors, whose errors are refined away.
            Remedy::Direct if !self.has(remedy) => {
                self.taken.retain(|&(taken, why)| taken != Remedy::DoublePrecision || why == Trigger::Forecast);
            }
            // What was taken for the sake of the direct solver goes with it.
            Remedy::NoDirect => {
                self.taken.truncate(self.taken.iter().position(|&(taken, _)| taken == Remedy::Direct).unwrap_or(0));
                self.ruled_out.extend([Remedy::Direct, remedy]);
            }
            Remedy::NoRicherCoarseSpace => {
                self.taken.retain(|&(taken, _)| taken != Remedy::RicherCoarseSpace);
                self.ruled_out.push(Remedy::RicherCoarseSpace);
            }
            _ => (),
        }
        self.taken.push((remedy, trigger));
    }

    /// Notes that a remedy could not be built.
    pub fn rule_out(&mut self, remedy: Remedy) {
        self.ruled_out.push(remedy);
    }

    /// What the report says of the remedies in force.
    pub fn fallbacks(&self) -> impl Iterator<Item = Fallback> + '_ {
        let of_remedy = |&(remedy, trigger): &(Remedy, Trigger)| match (remedy, trigger) {
            (Remedy::RicherCoarseSpace, _) => Some(Fallback::RicherCoarseSpace),
            (Remedy::Direct, Trigger::Trouble(Trouble::Sensitive)) => Some(Fallback::DoublePrecision),
            (_, Trigger::Trouble(Trouble::OutOfMemory)) => Some(Fallback::MemoryBudget),
            (Remedy::Direct, Trigger::Trouble(_)) => Some(Fallback::DirectSolver),
            (Remedy::Direct, _) | (_, Trigger::Forecast) => None,
            (Remedy::DoublePrecision, _) => Some(Fallback::DoublePrecision),
            (Remedy::NoCompression, _) => Some(Fallback::NoCompression),
            (Remedy::Overlap, _) => Some(Fallback::InterfaceOverlap),
            (Remedy::LargerSubdomains, _) => Some(Fallback::FewerSubdomains),
            _ => Some(Fallback::MemoryBudget),
        };
        let has_invested = self.taken.iter().any(|&(_, trigger)| trigger == Trigger::ManySolves);
        let others = [(has_invested, Fallback::ManySolves), (self.rules_out(Remedy::Direct), Fallback::MemoryBudget)];
        self.taken
            .iter()
            .filter_map(of_remedy)
            .chain(others.into_iter().filter_map(|(holds, name)| holds.then_some(name)))
    }
}
