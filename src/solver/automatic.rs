//! What `auto` means: the plan for a matrix, and the steps to a stronger or a leaner one.
//!
//! Nothing here depends on a clock, so a run can be repeated exactly. docs/tuning.md gives the reasons.

use super::Wishes;
use super::progress::Patience;
use super::survey::Survey;
use crate::coarse::RELAXED_VECTORS;
use crate::kernels::Kind;
use crate::petsc::mumps;
use crate::settings::*;
use crate::site::{Fallback, Fallbacks};

/// Up to this many unknowns one direct factorization is as fast as anything.
const DIRECT_LIMIT: usize = 3000;
/// No rank gets a subdomain smaller than this just to be kept busy.
const SMALLEST_SUBDOMAIN: usize = 200;
/// In the plane the interface grows slowly, and beyond this size the interior's factorization costs more than it saves.
const LARGEST_SUBDOMAIN: f64 = 8000.0;
/// The unknowns around a subdomain of a definite scalar problem. Its 32-bit block then fits the second cache.
const BOUNDARY: f64 = 260.0;
/// With this share of rows weakly coupled, constants are a poor coarse space.
const WEAK_ROWS: f64 = 0.005;
/// Each step towards a direct solver makes subdomains this much larger.
const GROWTH: f64 = 8.0;
/// Each step to save memory makes them this much smaller, at most [`SHRINKINGS`] times.
const SHRINKAGE: f64 = 4.0;
const SHRINKINGS: i32 = 3;

/// A way to a stronger preconditioner.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Remedy {
    RicherCoarseSpace,
    NoCoarseSpace,
    DoublePrecision,
    FewerSubdomains,
    Mumps,
}

/// How far the plan departs from the first choice.
#[derive(Clone, Default, PartialEq)]
pub struct Effort {
    is_rich: bool,
    is_one_level: bool,
    is_double: bool,
    uses_mumps: bool,
    growths: i32,
    /// Steps taken to save memory.
    is_thrifty: bool,
    shrinkings: i32,
    is_incomplete: bool,
    /// Nothing stronger fits.
    is_exhausted: bool,
}

/// Whether the number of subdomains is ours to choose.
fn chooses_subdomains(wishes: &Wishes, plan: &Plan) -> bool {
    let Wishes { settings, subdomains, .. } = wishes;
    subdomains.is_none()
        && settings.subdomains.is_none()
        && settings.subdomain_size.is_none()
        && !plan.needs_neumann_matrices()
}

impl Effort {
    /// The factor on the size of automatic subdomains.
    pub fn size_factor(&self) -> f64 {
        GROWTH.powi(self.growths) / SHRINKAGE.powi(self.shrinkings)
    }

    pub fn exhausted(self) -> Self {
        Self { is_exhausted: true, ..self }
    }

    fn is_open(&self, remedy: Remedy, wishes: &Wishes, plan: &Plan) -> bool {
        let settings = &wishes.settings;
        match remedy {
            Remedy::RicherCoarseSpace => {
                settings.coarse.is_none()
                    && matches!(plan.coarse, Coarse::Subdomain | Coarse::Aggregation)
                    && plan.subdomains > 2
                    && !self.is_rich
            }
            Remedy::NoCoarseSpace => settings.coarse.is_none() && plan.coarse != Coarse::None && !self.is_one_level,
            Remedy::DoublePrecision => {
                settings.precision.is_none() && plan.precision == Precision::Single && !self.is_thrifty
            }
            Remedy::FewerSubdomains => {
                chooses_subdomains(wishes, plan) && plan.subdomains > 1 && !self.is_thrifty && self.growths < 20
            }
            Remedy::Mumps => {
                mumps::IS_AVAILABLE
                    && settings.interior.is_none()
                    && plan.threads == 1
                    && plan.interior != Interior::Mumps
            }
        }
    }

    /// The next remedy for an iteration that is slow, or that has failed outright.
    pub fn remedy(&self, wishes: &Wishes, plan: &Plan, kind: Kind, has_failed: bool) -> Option<Remedy> {
        let fits = |remedy: &Remedy| match remedy {
            Remedy::RicherCoarseSpace => kind == Kind::Definite,
            Remedy::DoublePrecision => has_failed || !self.is_open(Remedy::FewerSubdomains, wishes, plan),
            Remedy::FewerSubdomains => true,
            Remedy::NoCoarseSpace => has_failed && kind != Kind::Definite,
            Remedy::Mumps => has_failed && kind != Kind::Definite,
        };
        let ladder = [
            Remedy::RicherCoarseSpace,
            Remedy::NoCoarseSpace,
            Remedy::DoublePrecision,
            Remedy::FewerSubdomains,
            Remedy::Mumps,
        ];
        let may_change = plan.method == Method::Schur && !self.is_exhausted;
        ladder.into_iter().filter(fits).find(|&remedy| may_change && self.is_open(remedy, wishes, plan))
    }

    /// Takes a remedy, and says whether it was open.
    pub fn take(&mut self, remedy: Remedy, wishes: &Wishes, plan: &Plan) -> bool {
        let is_open = self.is_open(remedy, wishes, plan);
        match remedy {
            _ if !is_open => (),
            Remedy::RicherCoarseSpace => self.is_rich = true,
            Remedy::NoCoarseSpace => self.is_one_level = true,
            Remedy::DoublePrecision => self.is_double = true,
            Remedy::FewerSubdomains => self.growths += 1,
            Remedy::Mumps => self.uses_mumps = true,
        }
        is_open
    }

    /// Takes the next step that saves memory, if there is one and the effort has not just been raised.
    pub fn economize(&mut self, wishes: &Wishes, plan: &Plan) -> bool {
        if self.growths > 0 || !matches!(plan.method, Method::Schur) {
            false
        } else if !self.is_thrifty {
            self.is_thrifty = true;
            true
        } else if chooses_subdomains(wishes, plan) && self.shrinkings < SHRINKINGS {
            self.shrinkings += 1;
            true
        } else {
            let is_open = wishes.settings.schur.is_none()
                && !matches!(plan.local, Local::Tangential | Local::Probing | Local::None);
            is_open && !std::mem::replace(&mut self.is_incomplete, true)
        }
    }

    /// Notes the steps that are in force.
    pub fn record(&self, fallbacks: &Fallbacks) {
        let steps = [
            (self.is_rich, Fallback::RicherCoarseSpace),
            (self.is_one_level, Fallback::NoCoarseSpace),
            (self.is_double, Fallback::DoublePrecision),
            (self.growths > 0, Fallback::FewerSubdomains),
            (self.uses_mumps, Fallback::MumpsInterior),
            (self.is_thrifty, Fallback::MemoryBudget),
        ];
        steps.into_iter().filter(|step| step.0).for_each(|step| fallbacks.note(step.1));
    }
}

impl Remedy {
    /// How slow an iteration must be for the remedy to be worth its cost.
    pub fn patience(self) -> Patience {
        match self {
            Remedy::RicherCoarseSpace => Patience { watched: 30, foreseen: 200.0 },
            _ => Patience { watched: 60, foreseen: 400.0 },
        }
    }
}

/// GMRES gains from averaging the overlapping solutions, which CG cannot have.
pub fn output(kind: Kind) -> Output {
    if kind == Kind::Definite { Output::Sum } else { Output::Weighted }
}

/// Puts the relaxed vectors in a plan, since they need nothing that a finished set-up has thrown away.
pub fn enrich(settings: &Settings, plan: &mut Plan) {
    (plan.coarse, plan.spectral) = (Coarse::Spectral, Spectral::Relaxed);
    plan.spectral_max = settings.spectral_max.unwrap_or(RELAXED_VECTORS);
}

/// The unknowns around a subdomain that balance the set-up against the iteration.
fn boundary_size(survey: &Survey, is_definite: bool) -> f64 {
    BOUNDARY * (survey.block_size as f64).powf(0.7) * if is_definite { 1.0 } else { 1.5 }
}

fn subdomain_count(wishes: &Wishes, effort: &Effort, survey: &Survey, is_definite: bool) -> usize {
    let settings = &wishes.settings;
    let for_size = |size: f64| ((survey.size as f64 / size).round() as usize).max(1);
    if let Some(count) = settings.subdomains.or(settings.subdomain_size.map(|size| for_size(size as f64))) {
        return count;
    }
    // Someone who chooses a part of the method wants to see it at work.
    let wants_interface = settings.method.is_some()
        || settings.local.is_some()
        || settings.coarse.is_some()
        || settings.schur.is_some()
        || settings.drop_tol.is_some();
    let is_direct =
        survey.size <= wishes.nested.map_or(DIRECT_LIMIT, |nested| nested.direct_limit) || survey.needs_matching;
    if is_direct && !wants_interface && effort.shrinkings == 0 {
        return 1;
    }
    let natural = for_size(survey.size_for(boundary_size(survey, is_definite)).min(LARGEST_SUBDOMAIN));
    let first = natural.max(survey.occupied_ranks.min(survey.size / SMALLEST_SUBDOMAIN)).max(2);
    ((first as f64 / effort.size_factor()).round() as usize).max(1)
}

/// The settings with every `auto` resolved.
pub fn plan(wishes: &Wishes, effort: &Effort, survey: &Survey) -> Plan {
    let settings = &wishes.settings;
    let (method, local) = (settings.method.unwrap_or(Method::Schur), settings.local.unwrap_or(Local::Subdomain));
    let is_scalar = survey.block_size == 1;
    let is_definite = survey.kind == Kind::Definite && !(is_scalar && survey.negative_rows > 0.75);
    let has_sound_split = is_scalar || survey.has_neumann_matrices;
    let is_incomplete = effort.is_incomplete || settings.schur.is_some_and(|schur| schur != Schur::Exact);
    let suits_geneo = is_definite
        && has_sound_split
        && !is_incomplete
        && !effort.is_thrifty
        && !matches!(local, Local::Tangential | Local::Probing);
    let spectral =
        settings.spectral.unwrap_or(if suits_geneo && !effort.is_rich { Spectral::Geneo } else { Spectral::Relaxed });
    let coarse = match method {
        Method::Overlap => Coarse::Aggregation,
        Method::Schur if local == Local::VertexSpace => Coarse::Vertex,
        Method::Schur if effort.is_rich || settings.spectral.is_some() => Coarse::Spectral,
        Method::Schur if is_definite && is_scalar && survey.weak_rows > WEAK_ROWS => Coarse::Aggregation,
        Method::Schur => Coarse::Subdomain,
        _ => Coarse::None,
    };
    let is_dual = matches!(method, Method::Feti | Method::FetiDp);
    let is_neumann = is_dual || matches!(local, Local::Neumann | Local::NeumannDirichlet);
    let subdomains = subdomain_count(wishes, effort, survey, is_definite);
    let is_direct = subdomains == 1 && wishes.subdomains.is_none() && !survey.is_unassembled;
    let may_call_mumps = mumps::IS_AVAILABLE && settings.threads.is_none_or(|threads| threads == 1);
    let overlap = if method == Method::Overlap { 1 } else { 2 };
    settings.over(Plan {
        method,
        subdomains,
        subdomain_size: survey.size.div_ceil(subdomains),
        partitioner: match settings.subdomains.is_none()
            && settings.subdomain_size.is_none()
            && subdomains >= 16 * survey.occupied_ranks
        {
            true => Partitioner::Voronoi,
            false => Partitioner::Metis,
        },
        local,
        coarse: if is_direct || effort.is_one_level { Coarse::None } else { coarse },
        coarse_correction: match method {
            Method::Overlap if settings.schwarz == Some(Schwarz::Rasho) => Correction::Additive,
            // A saddle point's vertex matrix can be nearly singular, and projecting with it loses digits.
            _ if settings.coarse.unwrap_or(coarse) == Coarse::Vertex && survey.kind == Kind::Indefinite => {
                Correction::Additive
            }
            _ => Correction::Deflated,
        },
        precision: if is_dual || ((effort.is_double || is_neumann || is_direct) && !effort.is_thrifty) {
            Precision::Double
        } else {
            Precision::Single
        },
        drop_tol: 0.0,
        keep: 1.0,
        schur: match effort.is_incomplete {
            true if survey.kind == Kind::Definite => Schur::Ict,
            true => Schur::Ilut,
            false => Schur::Exact,
        },
        factor_tol: if settings.schur == Some(Schur::Ainv) { 1e-2 } else { 3e-4 },
        schur_tol: 1e-4,
        fill: UNLIMITED,
        interior: if effort.uses_mumps || (survey.needs_matching && is_direct && may_call_mumps) {
            Interior::Mumps
        } else {
            Interior::Native
        },
        weights: if is_definite { Weights::Diagonal } else { Weights::Multiplicity },
        output: output(survey.kind),
        overlap,
        interpolation: Interpolation::Operator,
        spectral,
        spectral_threshold: 0.45,
        spectral_max: if spectral == Spectral::Geneo { 32 } else { RELAXED_VECTORS },
        probing: Probing::Colouring,
        probing_band: 1,
        probing_form: ProbingForm::Definite,
        dual: Dual::Dirichlet,
        constraints: Constraints::Edges,
        schwarz: if survey.kind == Kind::Definite { Schwarz::As } else { Schwarz::Ras },
        degree: 2,
        version: 3,
        local_solve: LocalSolve::Exact,
        preonly: if wishes.nested.is_some() { Preonly::Apply } else { Preonly::Solve },
        check: Check::Refine,
        max_memory: survey.free_memory,
        threads: 1,
        report: String::new(),
    })
}
