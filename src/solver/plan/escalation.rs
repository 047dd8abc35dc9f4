//! The record of the steps from the first plan to a stronger one, or to one that needs less memory.

use crate::fallback::{Fallback, Fallbacks};
use crate::settings::{Local, Method, Plan, Precision};
use crate::solver::options::Options;

/// Each step towards a direct solver makes subdomains this much larger, which doubles their diameter in 3D.
const GROWTH: f64 = 8.0;
/// So many of those steps leave one subdomain of any matrix.
const MOST_GROWTHS: i32 = 20;
/// Each step to save memory makes subdomains this much smaller.
const SHRINKAGE: f64 = 4.0;
/// After so many of those steps, an incomplete Schur complement is tried.
const MOST_SHRINKINGS: i32 = 3;

/// A way to a stronger preconditioner.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Remedy {
    /// Relaxed vectors are added to the coarse space.
    RicherCoarseSpace,
    /// Each block gets a layer of interface unknowns.
    Overlap,
    /// The coarse space is left out, since its matrix can be nearly singular if A is not definite.
    NoCoarseSpace,
    /// The overlap is left out, since a block with it can be nearly singular if A is not definite.
    NoOverlap,
    DoublePrecision,
    Direct,
    FewerSubdomains,
    /// MUMPS factors the interiors.
    Mumps,
}

/// What has made `auto` take a remedy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trigger {
    /// The cost model, before any step.
    Forecast,
    /// An iteration that was too slow, or an iteration or a factorization that failed.
    PoorResult,
    /// Many solves with one matrix.
    ManySolves,
    /// A matrix so nearly singular that only fixed factors of 64 bits give answers that agree with each other.
    Sensitivity,
    /// A request for the inertia or the determinant.
    Pivots,
}

/// How far the plan departs from the first choice. It is kept while the pattern stays the same.
#[derive(Clone, Default, PartialEq)]
pub struct Escalation {
    // The remedies that are in force.
    pub has_richer_coarse_space: bool,
    pub has_overlap: bool,
    pub is_one_level: bool,
    pub has_dropped_overlap: bool,
    pub has_double_precision: bool,
    /// Why the direct solver has taken over, if it has.
    pub direct: Option<Trigger>,
    /// Whether 32 bits would save it too little for the risk that they fail.
    pub is_single_needless: bool,
    pub uses_mumps: bool,
    /// How often the subdomains have grown.
    growths: i32,
    /// Whether any of these was for the sake of many solves.
    has_invested: bool,

    // The steps that have been taken to save memory.
    pub is_direct_too_large: bool,
    pub is_richer_space_too_large: bool,
    /// Whether the plan keeps to 32 bits, and does without overlap and spectral vectors.
    pub stores_less: bool,
    /// How often the subdomains have shrunk.
    pub shrinkings: i32,
    pub has_incomplete_schur: bool,

    /// Whether a remedy could not be built, after which no other is tried.
    pub is_exhausted: bool,
}

impl Escalation {
    /// The factor on the size of automatic subdomains.
    pub fn size_factor(&self) -> f64 {
        GROWTH.powi(self.growths) / SHRINKAGE.powi(self.shrinkings)
    }

    pub fn may_grow_subdomains(&self) -> bool {
        !self.stores_less && self.growths < MOST_GROWTHS
    }

    /// The precision that the direct solver would start in.
    pub fn direct_precision(&self, options: &Options) -> Precision {
        let is_rounding_forbidden = options.nested.is_some_and(|nested| !nested.may_round);
        match options.settings.precision {
            Some(precision) => precision,
            None if self.has_double_precision || self.is_single_needless || is_rounding_forbidden => Precision::Double,
            None => Precision::Single,
        }
    }

    /// Puts a remedy in force for the plans that follow.
    pub fn take(&mut self, remedy: Remedy, trigger: Trigger) {
        self.has_invested |= trigger == Trigger::ManySolves;
        self.has_double_precision |= trigger == Trigger::Sensitivity;
        match remedy {
            Remedy::RicherCoarseSpace => self.has_richer_coarse_space = true,
            Remedy::Overlap => self.has_overlap = true,
            Remedy::NoCoarseSpace => self.is_one_level = true,
            Remedy::NoOverlap => self.has_dropped_overlap = true,
            Remedy::DoublePrecision => self.has_double_precision = true,
            Remedy::Direct => self.direct = Some(trigger),
            Remedy::FewerSubdomains => self.growths += 1,
            Remedy::Mumps => self.uses_mumps = true,
        }
    }

    /// Notes that a remedy could not be built.
    pub fn rule_out(&mut self, remedy: Remedy) {
        match remedy {
            Remedy::Direct => self.is_direct_too_large = true,
            _ => self.is_exhausted = true,
        }
    }

    /// Takes the next step that saves memory after `plan` has not fitted, and says whether there was one.
    pub fn economize(&mut self, options: &Options, plan: &Plan) -> bool {
        match plan.method {
            Method::Direct => self.give_up_direct(options, plan),
            // Subdomains that have grown go back to their last size instead, in `Solver::strengthen`.
            Method::Schur if self.growths == 0 => self.economize_on_subdomains(options, plan),
            _ => false,
        }
    }

    /// Turns from the direct solver to subdomains, and says whether that was allowed.
    fn give_up_direct(&mut self, options: &Options, plan: &Plan) -> bool {
        let is_choice_of_auto = options.may_resize_subdomains(plan) && options.settings.method.is_none();
        if !is_choice_of_auto || self.is_direct_too_large || self.direct == Some(Trigger::Pivots) {
            return false;
        }
        self.is_direct_too_large = true;
        self.direct = None;
        self.is_single_needless = false;
        true
    }

    /// Takes the first of the Schur complement method's four ways to save memory that is left, if any is.
    fn economize_on_subdomains(&mut self, options: &Options, plan: &Plan) -> bool {
        let forms_schur = !matches!(plan.local, Local::Tangential | Local::Probing | Local::None);
        if self.has_richer_coarse_space {
            self.has_richer_coarse_space = false;
            self.is_richer_space_too_large = true;
        } else if !self.stores_less {
            self.stores_less = true;
        } else if options.may_resize_subdomains(plan) && self.shrinkings < MOST_SHRINKINGS {
            self.shrinkings += 1;
        } else if forms_schur && options.settings.schur.is_none() && !self.has_incomplete_schur {
            self.has_incomplete_schur = true;
        } else {
            return false;
        }
        true
    }

    /// Notes the steps that are in force, for the report.
    pub fn record(&self, fallbacks: &Fallbacks) {
        if self.has_richer_coarse_space {
            fallbacks.note(Fallback::RicherCoarseSpace);
        }
        if self.has_overlap {
            fallbacks.note(Fallback::InterfaceOverlap);
        }
        if self.is_one_level {
            fallbacks.note(Fallback::NoCoarseSpace);
        }
        if self.has_dropped_overlap {
            fallbacks.note(Fallback::NoInterfaceOverlap);
        }
        if self.has_double_precision {
            fallbacks.note(Fallback::DoublePrecision);
        }
        if self.growths > 0 || self.direct == Some(Trigger::PoorResult) {
            fallbacks.note(Fallback::FewerSubdomains);
        }
        if self.has_invested {
            fallbacks.note(Fallback::ManySolves);
        }
        if self.uses_mumps {
            fallbacks.note(Fallback::MumpsInterior);
        }
        if self.stores_less || self.is_direct_too_large || self.is_richer_space_too_large {
            fallbacks.note(Fallback::MemoryBudget);
        }
    }
}
