//! The steps from the first plan to a stronger or a leaner one, and which of them `auto` takes next.

use super::Options;
use super::automatic::wants_interface;
use super::cost::Costs;
use super::progress::Patience;
use crate::fallback::{Fallback, Fallbacks};
use crate::kernels::Kind;
use crate::petsc::mumps;
use crate::settings::{Coarse, Interior, Local, Method, Plan, Precision, Schur};

/// Each step towards a direct solver makes subdomains this much larger.
const GROWTH: f64 = 8.0;
const MOST_GROWTHS: i32 = 20;
/// Each step to save memory makes them this much smaller, at most [`SHRINKINGS`] times.
const SHRINKAGE: f64 = 4.0;
const SHRINKINGS: i32 = 3;

/// A way to a stronger preconditioner.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Remedy {
    RicherCoarseSpace,
    Overlap,
    NoCoarseSpace,
    DoublePrecision,
    Direct,
    FewerSubdomains,
    Mumps,
}

/// Why `auto` has taken a remedy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ground {
    /// The cost model, before any step.
    Forecast,
    /// An iteration that was too slow, or failed.
    Experience,
    /// Many solves with one matrix.
    Reuse,
}

/// How far the plan departs from the first choice. It is kept while the pattern stays the same.
#[derive(Clone, Default, PartialEq)]
pub struct Escalation {
    pub is_rich: bool,
    pub has_overlap: bool,
    pub is_one_level: bool,
    pub is_double: bool,
    pub direct: Option<Ground>,
    pub uses_mumps: bool,
    /// Whether any of these was for the sake of many solves.
    has_invested: bool,
    growths: i32,
    /// Steps taken to save memory.
    pub is_direct_too_large: bool,
    is_rich_too_large: bool,
    pub is_thrifty: bool,
    pub shrinkings: i32,
    pub is_incomplete: bool,
    /// Nothing stronger fits.
    is_exhausted: bool,
}

/// The set-up that a remedy would replace.
#[derive(Clone, Copy)]
pub struct Current<'a> {
    pub options: &'a Options,
    pub plan: &'a Plan,
    pub kind: Kind,
    /// Whether the matrix may have divergence-free or gradient fields, which is where overlap helps.
    pub has_local_null_fields: bool,
    /// `None` unless it has subdomains of the hybrid method.
    pub costs: Option<&'a Costs>,
}

/// Whether the number of subdomains is ours to choose.
fn chooses_subdomains(options: &Options, plan: &Plan) -> bool {
    let Options { settings, subdomains, .. } = options;
    subdomains.is_none()
        && settings.subdomains.is_none()
        && settings.subdomain_size.is_none()
        && !plan.needs_neumann_matrices()
}

impl Escalation {
    /// The factor on the size of automatic subdomains.
    pub fn size_factor(&self) -> f64 {
        GROWTH.powi(self.growths) / SHRINKAGE.powi(self.shrinkings)
    }

    /// After a remedy that could not be built.
    pub fn without(self, remedy: Remedy) -> Self {
        match remedy {
            Remedy::Direct => Self { is_direct_too_large: true, ..self },
            _ => Self { is_exhausted: true, ..self },
        }
    }

    /// The precision that the direct solver would start in.
    pub fn direct_precision(&self, options: &Options) -> Precision {
        let needs_double = self.is_double || options.nested.is_some_and(|nested| !nested.may_round);
        options.settings.precision.unwrap_or(if needs_double { Precision::Double } else { Precision::Single })
    }

    pub fn is_open(&self, remedy: Remedy, current: Current) -> bool {
        let Current { options, plan, costs, .. } = current;
        let settings = &options.settings;
        match remedy {
            Remedy::RicherCoarseSpace => {
                settings.coarse.is_none()
                    && matches!(plan.coarse, Coarse::Subdomain | Coarse::Aggregation)
                    && plan.subdomains > 2
                    && costs.is_none_or(|costs| costs.rich_megabytes() <= plan.max_memory)
                    && !self.is_rich
                    && !self.is_rich_too_large
            }
            Remedy::Overlap => {
                settings.interface_overlap.is_none()
                    && settings.local.is_none()
                    && plan.interface_overlap == 0
                    && plan.schur == Schur::Exact
                    && plan.subdomains > 2
                    && costs.is_some_and(|costs| costs.overlap_megabytes() <= plan.max_memory)
                    && !self.is_thrifty
            }
            Remedy::NoCoarseSpace => settings.coarse.is_none() && plan.coarse != Coarse::None && !self.is_one_level,
            Remedy::DoublePrecision => {
                settings.precision.is_none() && plan.precision == Precision::Single && !self.is_thrifty
            }
            Remedy::Direct => {
                let megabytes = costs.map(|costs| costs.direct_megabytes(self.direct_precision(options)));
                megabytes.is_some_and(|megabytes| megabytes <= plan.max_memory)
                    && self.is_open(Remedy::FewerSubdomains, current)
                    && !wants_interface(settings)
                    && plan.interior == Interior::Native
                    && !self.is_direct_too_large
            }
            Remedy::FewerSubdomains => {
                chooses_subdomains(options, plan)
                    && plan.subdomains > 1
                    && !self.is_thrifty
                    && self.growths < MOST_GROWTHS
            }
            Remedy::Mumps => {
                mumps::IS_AVAILABLE
                    && settings.interior.is_none()
                    && settings.method != Some(Method::Direct)
                    && plan.threads == 1
                    && plan.interior != Interior::Mumps
            }
        }
    }

    pub fn may_change(&self, current: Current) -> bool {
        matches!(current.plan.method, Method::Schur | Method::Direct) && !self.is_exhausted
    }

    /// The next remedy for an iteration that is slow, or that has failed outright.
    pub fn remedy(&self, current: Current, has_failed: bool) -> Option<Remedy> {
        let is_open = |remedy: Remedy| self.is_open(remedy, current);
        let precision = self.direct_precision(current.options);
        let is_direct_cheap = current.costs.is_some_and(|costs| costs.direct_beats_enrichment(precision));
        let is_definite = current.kind == Kind::Definite;
        let is_direct_dear =
            !is_open(Remedy::Direct) || current.costs.is_some_and(|costs| !costs.direct_beats_overlap(precision));
        let is_overlap_worth_a_try = is_direct_dear && current.has_local_null_fields && !has_failed;
        let ladder = [
            (Remedy::Direct, is_direct_cheap && !has_failed),
            (Remedy::RicherCoarseSpace, is_definite || (is_direct_dear && !has_failed)),
            (Remedy::Overlap, is_overlap_worth_a_try),
            (Remedy::NoCoarseSpace, has_failed && !is_definite && !is_open(Remedy::Direct)),
            (Remedy::DoublePrecision, !is_open(Remedy::Direct) && (has_failed || !is_open(Remedy::FewerSubdomains))),
            (Remedy::Direct, true),
            (Remedy::FewerSubdomains, true),
            (Remedy::Mumps, has_failed && !is_definite),
        ];
        let may_change = self.may_change(current);
        ladder.into_iter().find(|&(remedy, suits)| may_change && suits && is_open(remedy)).map(|step| step.0)
    }

    /// How slow an iteration must be for the remedy to be worth its cost.
    pub fn patience(&self, remedy: Remedy, current: Current) -> Patience {
        match (remedy, current.costs) {
            (Remedy::Direct, Some(costs)) => costs.patience(self.direct_precision(current.options)),
            (Remedy::RicherCoarseSpace, Some(costs)) => costs.patience_for_enrichment(),
            (Remedy::Overlap, Some(costs)) => costs.patience_for_overlap(),
            _ if current.plan.method == Method::Direct => Patience { watched: 12, foreseen: 30.0 },
            _ => Patience { watched: 60, foreseen: 400.0 },
        }
    }

    pub fn take(&mut self, remedy: Remedy, ground: Ground) {
        self.has_invested |= ground == Ground::Reuse;
        match remedy {
            Remedy::RicherCoarseSpace => self.is_rich = true,
            Remedy::Overlap => self.has_overlap = true,
            Remedy::NoCoarseSpace => self.is_one_level = true,
            Remedy::DoublePrecision => self.is_double = true,
            Remedy::Direct => self.direct = Some(ground),
            Remedy::FewerSubdomains => self.growths += 1,
            Remedy::Mumps => self.uses_mumps = true,
        }
    }

    /// Takes the next step that saves memory, if there is one and the escalation has not just been raised.
    pub fn economize(&mut self, options: &Options, plan: &Plan) -> bool {
        let is_ours_to_choose = chooses_subdomains(options, plan);
        if plan.method == Method::Direct {
            let is_open = is_ours_to_choose && options.settings.method.is_none() && !self.is_direct_too_large;
            if is_open {
                self.is_direct_too_large = true;
                self.direct = None;
            }
            is_open
        } else if self.growths > 0 || plan.method != Method::Schur {
            false
        } else if self.is_rich {
            self.is_rich = false;
            self.is_rich_too_large = true;
            true
        } else if !self.is_thrifty {
            self.is_thrifty = true;
            true
        } else if is_ours_to_choose && self.shrinkings < SHRINKINGS {
            self.shrinkings += 1;
            true
        } else {
            let is_open = options.settings.schur.is_none()
                && !matches!(plan.local, Local::Tangential | Local::Probing | Local::None);
            is_open && !std::mem::replace(&mut self.is_incomplete, true)
        }
    }

    /// Notes the steps that are in force.
    pub fn record(&self, fallbacks: &Fallbacks) {
        let steps = [
            (self.is_rich, Fallback::RicherCoarseSpace),
            (self.has_overlap, Fallback::InterfaceOverlap),
            (self.is_one_level, Fallback::NoCoarseSpace),
            (self.is_double, Fallback::DoublePrecision),
            (self.growths > 0 || self.direct == Some(Ground::Experience), Fallback::FewerSubdomains),
            (self.has_invested, Fallback::ManySolves),
            (self.uses_mumps, Fallback::MumpsInterior),
            (self.is_thrifty || self.is_direct_too_large || self.is_rich_too_large, Fallback::MemoryBudget),
        ];
        steps.into_iter().filter(|step| step.0).for_each(|step| fallbacks.note(step.1));
    }
}
