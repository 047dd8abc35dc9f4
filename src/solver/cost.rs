//! The cost model: what each way of solving takes, in flops and bytes and never by a clock.
//!
//! All *work* is that of one rank, in the bytes that it could read from memory in the same time. The rates are ratios
//! that hold within a factor of two on today's processors. docs/tuning.md says how they were fitted.

use super::escalation::Remedy;
use super::forecast::Forecast;
use super::pricing::Convergence;
use super::progress::Patience;
use super::survey::Survey;
use crate::coarse::{KEPT_RELAXED_VECTORS, RELAXED_VECTORS};
use crate::direct::{PER_UNKNOWN, parts_for};
use crate::error::Result;
use crate::kernels::{Kind, Scalar};
use crate::method::Figures;
use crate::method::memory::{COARSE_NEIGHBOURS, coarse_bytes, relaxation_bytes};
use crate::petsc::Comm;
use crate::settings::{Precision, Settings};

/// The work of a flop in a large front, in 64 bits. In 32 bits it is half.
pub(super) const PER_FLOP: f64 = if cfg!(petsc_complex) { 1.5 } else { 0.38 };
/// Of assembling, storing and solving with one byte of the factor.
pub(super) const PER_FACTOR_BYTE: f64 = 50.0;
/// Of ordering, for each edge of the compressed graph, and of copying and moving each entry of the matrix.
const PER_EDGE: f64 = 11_000.0;
const PER_ENTRY: f64 = 350.0;
/// A step of the iteration does not read its bytes at the memory's full speed.
pub(super) const PER_STEP_BYTE: f64 = 1.5;
/// The bytes that a step reads for each entry of one triangle of an Sᵢ: 32 bits of a block, and 64 of Sᵢ itself.
const BYTES_PER_SCHUR_ENTRY: f64 = 1.7 * size_of::<Scalar>() as f64;
const BYTES_PER_BLOCK_ENTRY: f64 = 0.5 * size_of::<Scalar>() as f64;

/// In steps of the iteration: the rest of a set-up once there are subdomains, an application to the whole system,
/// and the vectors of a richer coarse space with the solve that follows.
const SET_UP: f64 = 30.0;
pub(super) const APPLICATION: f64 = 2.3;
const ENRICHMENT: f64 = 200.0;
/// Of those, what finding the vectors takes.
pub(super) const RELAXATION: f64 = 45.0;
/// The same for overlapping blocks, beyond a set-up, and the memory that they take over that of the first set-up.
const OVERLAP: f64 = 200.0;
const OVERLAP_MEMORY: f64 = 1.6;
/// The steps that win back the digits of a factorization in 32 bits.
const REFINEMENTS: f64 = 3.0;
/// The work of forming and moving an entry of the coarse matrix.
pub(super) const PER_GALERKIN_ENTRY: f64 = 2500.0;
/// With k vectors for m unknowns around a subdomain, a separator of the coarse problem is this times k / m of one in
/// the matrix: it is two subdomains thick, and each stands for about m / 5 unknowns.
const COARSE_SEPARATOR: f64 = 10.0;
/// The work of a set-up also has a part for each unknown.
const SET_UP_PER_UNKNOWN: f64 = 40_000.0;
/// In a long run, a step of GMRES reads about so many interface vectors.
const GMRES_VECTORS: f64 = 120.0;
/// A smaller saving, about a fifth of a second, does not justify giving up the subdomains.
pub(super) const LEAST_SAVING: f64 = 3e9;

/// An iteration is watched while it spends this share of the direct solver's work, within these numbers of steps.
const WATCHED_SHARE: f64 = 0.2;
const WATCHED_STEPS: (f64, f64) = (30.0, 100.0);
/// An iteration that is foreseen to take more steps is not to be trusted, whatever a remedy costs.
const MOST_STEPS: f64 = 400.0;
/// The same for another Krylov method, which cannot recover.
const MOST_RESTARTED_STEPS: f64 = 250.0;

/// A change of plan that makes later solves cheaper.
#[derive(Clone, Copy, Debug)]
pub struct Investment {
    pub remedy: Remedy,
    /// The work of making it, and that which it takes off each solve.
    pub cost: f64,
    pub saving: f64,
}

/// The costs for one matrix and one set of subdomains.
#[derive(Clone, Copy, Debug)]
pub struct Costs {
    /// Of the whole factorization.
    pub direct_flops: f64,
    factor_entries: f64,
    front_entries: f64,
    /// How often a solve reads each entry of the factor.
    sweeps: f64,
    /// The ranks that would share it, and their work before it.
    parts: f64,
    preparation: f64,
    matrix_bytes: f64,
    /// The work of a step of the iteration, and the part of that which goes into orthogonalization.
    step: f64,
    orthogonalization: f64,
    unknowns_per_rank: f64,
    /// What a richer coarse space adds on one rank: the work of its matrix and factor, and the bytes.
    rich_galerkin: f64,
    rich_bytes: f64,
    /// The vectors that a subdomain would then keep.
    rich_vectors: f64,
    /// Whether they are expected to save any steps.
    may_enrichment_help: bool,
    /// What the present set-up is estimated to hold there.
    held_bytes: f64,
}

/// The subdomains that the costs are for.
#[derive(Clone, Copy)]
pub struct Division {
    pub subdomains: usize,
    /// The coarse vectors that each has from the start.
    pub modes: usize,
    /// The entries of their blocks over those of the Sᵢ.
    pub block_growth: f64,
}

impl Costs {
    pub fn new(forecast: &Forecast, division: Division, survey: &Survey, settings: &Settings) -> Self {
        let triangles = if survey.kind.is_hermitian() { 1.0 } else { 2.0 };
        let entries = survey.entries as f64;
        let parts = parts_for(settings.root, survey.size, survey.entries, survey.ranks) as f64;
        // The first bisection is shared by all parts, and is about a tenth of the whole ordering.
        let ordering = PER_EDGE * entries / survey.run_length.powi(2) * (0.1 + 0.9 / parts);
        let per_entry = BYTES_PER_SCHUR_ENTRY + (division.block_growth - 1.0) * BYTES_PER_BLOCK_ENTRY;
        let step_bytes = per_entry * triangles * forecast.interface_squares / 2.0;
        let ranks = survey.occupied_ranks as f64;
        let vectors = if survey.kind == Kind::Definite { 0.0 } else { GMRES_VECTORS };
        let orthogonalization = vectors * forecast.interface_size * size_of::<Scalar>() as f64 / ranks;

        let subdomains = division.subdomains as f64;
        let order = (forecast.interface_squares / subdomains).sqrt().max(1.0);
        let modes = division.modes as f64;
        let rich = (modes + RELAXED_VECTORS as f64).min(order);
        let galerkin_entries = subdomains * COARSE_NEIGHBOURS.min(subdomains) * rich * rich;
        let coarse_flops = triangles * forecast.flops * (COARSE_SEPARATOR * rich / order).powi(3);
        let added_bytes = coarse_bytes(order, rich, subdomains) - coarse_bytes(order, modes, subdomains)
            + relaxation_bytes(order, RELAXED_VECTORS);
        Self {
            rich_galerkin: (PER_GALERKIN_ENTRY * galerkin_entries + PER_FLOP * coarse_flops) / ranks,
            rich_bytes: added_bytes * subdomains / ranks,
            rich_vectors: modes + KEPT_RELAXED_VECTORS,
            may_enrichment_help: Convergence::of(survey).relaxed < 1.0,
            held_bytes: 0.0,
            direct_flops: triangles * forecast.flops,
            factor_entries: triangles * forecast.factor_entries,
            front_entries: triangles * forecast.largest_front.powi(2) / 2.0,
            sweeps: 2.0 / triangles,
            parts,
            preparation: ordering + PER_ENTRY * entries / parts,
            matrix_bytes: entries * size_of::<Scalar>() as f64 + PER_UNKNOWN * survey.size as f64,
            step: PER_STEP_BYTE * step_bytes / ranks + orthogonalization,
            orthogonalization,
            unknowns_per_rank: survey.size as f64 / ranks,
        }
    }

    /// With what the busiest rank is known to read in a step, and estimated to hold. Collective.
    pub fn with_figures(self, figures: &Figures, comm: Comm) -> Result<Self> {
        let [step_bytes, held_bytes] = comm.max_reals([figures.iteration_bytes as f64, figures.estimated_bytes])?;
        Ok(Self { step: PER_STEP_BYTE * step_bytes + self.orthogonalization, held_bytes, ..self })
    }

    /// The peak on one rank with a richer coarse space.
    pub fn rich_megabytes(&self) -> f64 {
        (self.held_bytes + self.rich_bytes) / (1 << 20) as f64
    }

    /// The direct solver's peak on one rank.
    pub fn direct_megabytes(&self, precision: Precision) -> f64 {
        let entries = self.factor_entries / self.parts + 2.0 * self.front_entries;
        (entries * entry_bytes(precision) + self.matrix_bytes / self.parts) / (1 << 20) as f64
    }

    fn direct_work(&self, precision: Precision) -> f64 {
        let per_flop = PER_FLOP * entry_bytes(precision) / size_of::<Scalar>() as f64;
        let numeric = per_flop * self.direct_flops + PER_FACTOR_BYTE * entry_bytes(precision) * self.factor_entries;
        self.preparation + numeric / self.parts
    }

    /// The steps of the iteration that cost as much as the direct solver.
    pub fn direct_steps(&self, precision: Precision) -> f64 {
        self.direct_work(precision) / self.step.max(1.0)
    }

    /// The steps that must be saved for the direct solver to be worth a change of plan.
    fn steps_to_save(&self, precision: Precision) -> f64 {
        (self.direct_work(precision) + LEAST_SAVING) / self.step.max(1.0)
    }

    /// The work that is left of a set-up once there are subdomains.
    fn set_up(&self) -> f64 {
        SET_UP * self.step + SET_UP_PER_UNKNOWN * self.unknowns_per_rank
    }

    /// Whether the direct solver is clearly cheaper than that and some solves of so many steps.
    pub fn direct_beats(&self, steps: f64, solves: f64, precision: Precision) -> bool {
        // The rates of the factorization were fitted with its first solve.
        let direct = self.direct_work(precision) + (solves - 1.0) * self.direct_solve(precision);
        direct + LEAST_SAVING < self.set_up() + solves * steps * self.step
    }

    fn direct_solve(&self, precision: Precision) -> f64 {
        let steps = if precision == Precision::Single { REFINEMENTS } else { 1.0 };
        steps * PER_STEP_BYTE * self.sweeps * self.factor_entries * entry_bytes(precision) / self.parts
    }

    /// The direct solver, in place of solves of so many steps.
    pub fn direct_as_investment(&self, steps: f64, precision: Precision) -> Investment {
        let saving = steps * self.step - self.direct_solve(precision);
        Investment { remedy: Remedy::Direct, cost: self.direct_work(precision), saving }
    }

    /// Relaxed vectors, if they leave a `share` of the steps. No coarse space leaves fewer than the blocks alone need.
    pub fn enrichment_as_investment(&self, steps: f64, share: f64) -> Investment {
        const FEWEST_STEPS: f64 = 18.0;
        let later = (share * steps).max(FEWEST_STEPS) * relaxed_step_growth(self.rich_vectors);
        let cost = RELAXATION * self.step + self.rich_galerkin;
        Investment { remedy: Remedy::RicherCoarseSpace, cost, saving: (steps - later) * self.step }
    }

    /// A richer coarse space may not help either, so it must promise to be clearly cheaper.
    pub fn direct_beats_enrichment(&self, precision: Precision) -> bool {
        let enrichment = self.enrichment();
        let is_cheaper = self.direct_work(precision) + LEAST_SAVING < 2.0 * enrichment;
        (is_cheaper || !self.may_enrichment_help) && enrichment > 2.0 * LEAST_SAVING
    }

    fn enrichment(&self) -> f64 {
        ENRICHMENT * self.step + self.rich_galerkin
    }

    /// How long the iteration is borne before the coarse space is enriched.
    pub fn patience_for_enrichment(&self) -> Patience {
        Patience {
            watched: WATCHED_STEPS.0 as usize,
            foreseen: (self.enrichment() / self.step.max(1.0)).min(MOST_STEPS),
        }
    }

    /// Overlap takes a new set-up and steps that cost more, and it too must promise to be clearly cheaper.
    pub fn direct_beats_overlap(&self, precision: Precision) -> bool {
        self.direct_work(precision) < 1.5 * self.overlap() + LEAST_SAVING
    }

    fn overlap(&self) -> f64 {
        self.set_up() + OVERLAP * self.step
    }

    /// How long the iteration is borne before the blocks get overlap.
    pub fn patience_for_overlap(&self) -> Patience {
        Patience { watched: WATCHED_STEPS.0 as usize, foreseen: (self.overlap() / self.step.max(1.0)).min(MOST_STEPS) }
    }

    /// The peak on one rank with overlap.
    pub fn overlap_megabytes(&self) -> f64 {
        OVERLAP_MEMORY * self.held_bytes / (1 << 20) as f64
    }

    /// For a coarse problem that is solved once in each of the steps above it. A third level is weaker, which costs
    /// the level above `extra_bytes` more reading.
    pub fn direct_beats_third_level(&self, extra_bytes: f64) -> bool {
        const SOLVES: f64 = 30.0;
        let solve = 2.0 * self.factor_entries * entry_bytes(Precision::Double) / self.parts;
        let direct = self.direct_work(Precision::Double) + SOLVES * PER_STEP_BYTE * solve;
        let third_level = self.set_up() + SOLVES * APPLICATION * self.step + PER_STEP_BYTE * extra_bytes;
        direct < third_level + LEAST_SAVING
    }

    /// How long ddschur's own iteration is borne before the direct solver takes over.
    pub fn patience(&self, precision: Precision) -> Patience {
        let steps = self.steps_to_save(precision);
        let watched = (WATCHED_SHARE * steps).clamp(WATCHED_STEPS.0, WATCHED_STEPS.1) as usize;
        Patience { watched, foreseen: steps.min(MOST_STEPS) }
    }

    /// The steps of another Krylov method that cost as much as a change to the direct solver.
    pub fn operator_steps_to_save(&self, precision: Precision) -> f64 {
        self.steps_to_save(precision) / APPLICATION
    }
}

/// How ddschur's own iteration is judged in a trial for another Krylov method, of which `affordable` steps cost as
/// much as a remedy. Where n steps do without restarts, it takes about n (1 + n / m) with them.
pub fn trial_patience(affordable: f64, restart: f64, kind: Kind) -> Patience {
    const WATCHED: usize = 24;
    let m = restart * if kind == Kind::Definite { 3.3 } else { 1.3 };
    let restarted = affordable.min(MOST_RESTARTED_STEPS);
    let steps = 2.0 * restarted / (1.0 + (1.0 + 4.0 * restarted / m).sqrt());
    Patience { watched: WATCHED, foreseen: steps - WATCHED as f64 }
}

/// Whether a solve of so many steps by another Krylov method should be followed by a stronger preconditioner.
pub fn is_too_slow_for_others(steps: usize, affordable: f64) -> bool {
    steps as f64 > affordable.min(MOST_RESTARTED_STEPS)
}

/// The work of a step with so many coarse vectors in each subdomain, most of them relaxed, over that with a few.
pub fn relaxed_step_growth(vectors: f64) -> f64 {
    const DOUBLING: f64 = 36.0;
    1.0 + vectors / DOUBLING
}

fn entry_bytes(precision: Precision) -> f64 {
    size_of::<Scalar>() as f64 / if precision == Precision::Single { 2.0 } else { 1.0 }
}
