//! What `auto` means: the plan for a matrix.
//!
//! Nothing here depends on a clock, so a run can be repeated exactly. docs/tuning.md gives the reasons.

use super::Options;
use super::escalation::{Current, Escalation, Remedy};
use super::pricing::{self, Blocks, Choices, Convergence, Design};
use super::survey::Survey;
use crate::coarse::RELAXED_VECTORS;
use crate::edges::Gradients;
use crate::kernels::Kind;
use crate::petsc::mumps;
use crate::settings::*;

/// Up to this many unknowns one direct factorization is as fast as anything.
const DIRECT_LIMIT: usize = 3000;
/// A coarse matrix has long rows, so the direct solver's dense fronts pay from fewer unknowns on.
const SMALL_COARSE_PROBLEM: usize = 500;
/// No rank gets a subdomain smaller than this just to be kept busy.
const SMALLEST_SUBDOMAIN: usize = 200;
/// A matrix that needs its rows matched goes to MUMPS on one rank only up to this many entries.
const LARGEST_GATHERED: usize = 1_000_000;
/// The steps to expect of a saddle point or with stiff inclusions, their larger coarse level counted in, and with a
/// discontinuous pressure.
const STEPS_FOR_FIELDS: f64 = 100.0;
const STEPS_FOR_LOCAL_MULTIPLIERS: f64 = 120.0;
/// The same for edge elements whose gradients were not found, and are so near the null space that 32 bits were too few for
/// the blocks, and for waves on edge elements.
const STEPS_FOR_CURL: f64 = 600.0;
const STEPS_FOR_WAVES: f64 = 3000.0;
/// From this many entries in a row, overlap goes to the faces of larger subdomains with thinner separators.
const WIDE_ROW: usize = 40;
/// Below this many entries, 32 bits save a direct solver less than the steps that they add.
const FEWEST_FOR_SINGLE: usize = 200_000;

/// Someone who chooses a part of a method wants to see it at work.
pub fn wants_interface(settings: &Settings) -> bool {
    settings.method.is_some_and(|method| method != Method::Direct)
        || settings.local.is_some()
        || settings.coarse.is_some()
        || settings.spectral.is_some()
        || settings.interface_overlap.is_some()
        || settings.potentials.is_some()
        || settings.schur.is_some()
        || settings.drop_tol.is_some()
        || settings.keep.is_some()
}

/// Whether the subdomains should be given up before anything is factored on them.
pub fn expects_direct_to_win(escalation: &Escalation, current: Current, survey: &Survey) -> bool {
    let Some(costs) = current.costs.filter(|_| escalation.is_open(Remedy::Direct, current)) else { return false };
    let precision = escalation.direct_precision(current.options);
    let solves = current.plan.solves as f64;
    let steps = match current.options.nested {
        Some(nested) => return costs.direct_beats_third_level(nested.bytes_at_stake),
        None if survey.has_oriented_unknowns && escalation.is_double => STEPS_FOR_CURL,
        None if survey.gradients == Gradients::Negative => STEPS_FOR_WAVES,
        None if survey.has_local_multipliers => STEPS_FOR_LOCAL_MULTIPLIERS,
        None if survey.is_saddle_point() || survey.inclusions.is_some() => STEPS_FOR_FIELDS,
        None if solves > 1.0 => Convergence::of(survey).steps,
        None => return false,
    };
    costs.direct_beats(steps, solves, precision)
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

/// The local preconditioners that are open, with their layers of overlap.
fn open_blocks(settings: &Settings, escalation: &Escalation, survey: &Survey) -> Vec<Blocks> {
    let is_ours_to_choose = settings.local.is_none()
        && settings.method.is_none_or(|method| method == Method::Schur)
        && settings.schur.is_none_or(|schur| schur == Schur::Exact)
        && !escalation.is_thrifty;
    let layers = match settings.interface_overlap {
        Some(layers) => layers..=layers,
        None if is_ours_to_choose => escalation.has_overlap as usize..=1,
        None => 0..=0,
    };
    let is_wide = survey.entries >= WIDE_ROW * survey.size;
    let local = |overlap| settings.local.unwrap_or(if overlap > 0 && is_wide { Local::Face } else { Local::Subdomain });
    layers.map(|overlap| Blocks { local: local(overlap), overlap }).collect()
}

/// The coarse spaces that are open to the hybrid method.
fn open_coarse_spaces(options: &Options, escalation: &Escalation) -> Vec<Coarse> {
    let settings = &options.settings;
    let may_relax =
        settings.local.is_none() && settings.schur.is_none() && options.nested.is_none() && !escalation.is_thrifty;
    match settings.coarse {
        Some(coarse) => vec![coarse],
        None if settings.local == Some(Local::VertexSpace) => vec![Coarse::Vertex],
        None if escalation.is_rich || settings.spectral.is_some() => vec![Coarse::Spectral],
        None if may_relax => vec![Coarse::Subdomain, Coarse::Aggregation, Coarse::Spectral],
        None => vec![Coarse::Subdomain, Coarse::Aggregation],
    }
}

fn design(options: &Options, escalation: &Escalation, survey: &Survey) -> Design {
    let settings = &options.settings;
    let by_count = settings.subdomains.map(|count| survey.size as f64 / count as f64);
    let choices = Choices {
        blocks: open_blocks(settings, escalation, survey),
        coarse: open_coarse_spaces(options, escalation),
        size: by_count.or(settings.subdomain_size.map(|size| size as f64)),
        solves: settings.solves.unwrap_or(1) as f64,
    };
    pricing::cheapest(survey, &choices)
}

fn partitioner(settings: &Settings, survey: &Survey, local: Local, subdomains: usize) -> Partitioner {
    if settings.subdomains.is_some() || settings.subdomain_size.is_some() {
        Partitioner::Metis
    } else if local == Local::Face && subdomains >= 4 * survey.occupied_ranks {
        Partitioner::Dissection
    } else if subdomains >= 16 * survey.occupied_ranks {
        Partitioner::Voronoi
    } else {
        Partitioner::Metis
    }
}

/// Whether the gradient fields of edge elements get a solver of their own.
fn has_potentials(options: &Options, escalation: &Escalation, survey: &Survey) -> bool {
    let settings = &options.settings;
    let has_gradients = survey.gradients != Gradients::None || options.hints.gradient.is_some();
    let has_dense_blocks = settings.local.is_none()
        && settings.schur.is_none_or(|schur| schur == Schur::Exact)
        && !escalation.is_incomplete;
    has_gradients && has_dense_blocks
}

fn direct_limit(options: &Options) -> usize {
    options.nested.map_or(DIRECT_LIMIT, |nested| nested.direct_limit)
}

/// Whether a single subdomain is to be factored by all ranks. A small one stays with the hybrid method's own parts.
fn is_for_all_ranks(options: &Options, escalation: &Escalation, survey: &Survey) -> bool {
    let settings = &options.settings;
    let is_for_mumps = escalation.uses_mumps
        || settings.interior == Some(Interior::Mumps)
        || (survey.needs_matching && may_call_mumps(settings) && survey.entries <= LARGEST_GATHERED);
    let is_free = !survey.has_given_subdomains && !wants_interface(settings) && !escalation.is_direct_too_large;
    let small =
        if options.nested.is_some_and(|nested| nested.is_galerkin) { SMALL_COARSE_PROBLEM } else { DIRECT_LIMIT };
    is_free && !is_for_mumps && (survey.size > small || survey.needs_matching || settings.root.is_some())
}

fn may_call_mumps(settings: &Settings) -> bool {
    mumps::IS_AVAILABLE && settings.interior.is_none() && settings.threads.is_none_or(|threads| threads == 1)
}

fn direct_precision(options: &Options, escalation: &Escalation, survey: &Survey) -> Precision {
    // Whoever asks for one subdomain may count on one application being exact.
    let is_to_be_exact = options.settings.subdomains.is_some() && !options.has_own_iteration;
    if is_to_be_exact || survey.entries < FEWEST_FOR_SINGLE {
        Precision::Double
    } else {
        escalation.direct_precision(options)
    }
}

fn subdomain_count(options: &Options, escalation: &Escalation, survey: &Survey, natural_size: f64) -> usize {
    let settings = &options.settings;
    let for_size = |size: f64| ((survey.size as f64 / size).round() as usize).max(1);
    if let Some(count) = settings.subdomains.or(settings.subdomain_size.map(|size| for_size(size as f64))) {
        return count;
    }
    if settings.method == Some(Method::Direct) || escalation.direct.is_some() {
        return 1;
    }
    let is_direct = survey.size <= direct_limit(options) || survey.needs_matching;
    if is_direct && !wants_interface(settings) && escalation.shrinkings == 0 && !escalation.is_direct_too_large {
        return 1;
    }
    let natural = for_size(natural_size);
    let first = natural.max(survey.occupied_ranks.min(survey.size / SMALLEST_SUBDOMAIN)).max(2);
    ((first as f64 / escalation.size_factor()).round() as usize).max(1)
}

/// The settings with every `auto` resolved.
pub fn plan(options: &Options, escalation: &Escalation, survey: &Survey) -> Plan {
    let settings = &options.settings;
    let design = design(options, escalation, survey);
    let Blocks { local, overlap: interface_overlap } = design.blocks;
    let is_scalar = survey.block_size == 1;
    let is_definite = survey.is_definite();
    let subdomains = subdomain_count(options, escalation, survey, design.size);
    let is_spread = subdomains == 1 && is_for_all_ranks(options, escalation, survey);
    let method = settings.method.unwrap_or(if is_spread { Method::Direct } else { Method::Schur });
    let has_sound_split = is_scalar || survey.has_neumann_matrices;
    let is_incomplete = escalation.is_incomplete || settings.schur.is_some_and(|schur| schur != Schur::Exact);
    let suits_geneo = is_definite
        && has_sound_split
        && !is_incomplete
        && !escalation.is_thrifty
        && !matches!(local, Local::Tangential | Local::Probing);
    let is_asked_for = settings.coarse == Some(Coarse::Spectral) || design.coarse != Coarse::Spectral;
    let spectral =
        settings.spectral.unwrap_or(if suits_geneo && is_asked_for { Spectral::Geneo } else { Spectral::Relaxed });
    let coarse = match method {
        Method::Overlap => Coarse::Aggregation,
        Method::Schur => design.coarse,
        _ => Coarse::None,
    };
    let is_dual = matches!(method, Method::Feti | Method::FetiDp);
    let is_neumann = is_dual || matches!(local, Local::Neumann | Local::NeumannDirichlet);
    let is_direct = subdomains == 1 && options.subdomains.is_none() && !survey.is_unassembled;
    let is_matched_by_mumps =
        survey.needs_matching && is_direct && method != Method::Direct && may_call_mumps(settings);
    let overlap = if method == Method::Overlap { 1 } else { 2 };
    settings.over(Plan {
        method,
        subdomains,
        subdomain_size: survey.size.div_ceil(subdomains),
        partitioner: partitioner(settings, survey, local, subdomains),
        local,
        coarse: if is_direct || escalation.is_one_level { Coarse::None } else { coarse },
        coarse_correction: match method {
            Method::Overlap if settings.schwarz == Some(Schwarz::Rasho) => Correction::Additive,
            // A saddle point's vertex matrix can be nearly singular, and projecting with it loses digits.
            _ if settings.coarse.unwrap_or(coarse) == Coarse::Vertex && survey.kind == Kind::Indefinite => {
                Correction::Additive
            }
            _ => Correction::Deflated,
        },
        precision: if method == Method::Direct {
            direct_precision(options, escalation, survey)
        } else if is_dual || ((escalation.is_double || is_neumann || is_direct) && !escalation.is_thrifty) {
            Precision::Double
        } else {
            Precision::Single
        },
        drop_tol: 0.0,
        keep: 1.0,
        schur: match escalation.is_incomplete {
            true if survey.kind == Kind::Definite => Schur::Ict,
            true => Schur::Ilut,
            false => Schur::Exact,
        },
        factor_tol: if settings.schur == Some(Schur::Ainv) { 1e-2 } else { 3e-4 },
        schur_tol: 1e-4,
        fill: UNLIMITED,
        interior: if escalation.uses_mumps || is_matched_by_mumps { Interior::Mumps } else { Interior::Native },
        root: Root::Native,
        weights: if is_definite { Weights::Diagonal } else { Weights::Multiplicity },
        output: output(survey.kind),
        overlap,
        interface_overlap,
        potentials: if method == Method::Schur && !is_direct && has_potentials(options, escalation, survey) {
            Potentials::Nodal
        } else {
            Potentials::None
        },
        interpolation: Interpolation::Operator,
        spectral,
        spectral_threshold: 0.45,
        spectral_max: match spectral {
            Spectral::Geneo => 32,
            Spectral::Relaxed if escalation.is_rich || settings.coarse.is_some() => RELAXED_VECTORS,
            Spectral::Relaxed => pricing::relaxed_vectors(survey),
        },
        probing: Probing::Colouring,
        probing_band: 1,
        probing_form: ProbingForm::Definite,
        dual: Dual::Dirichlet,
        constraints: Constraints::Edges,
        schwarz: if survey.kind == Kind::Definite { Schwarz::As } else { Schwarz::Ras },
        degree: 2,
        version: 3,
        local_solve: LocalSolve::Exact,
        preonly: if options.nested.is_some() { Preonly::Apply } else { Preonly::Solve },
        check: Check::Refine,
        solves: 1,
        max_memory: survey.free_memory,
        threads: 1,
        report: String::new(),
    })
}
