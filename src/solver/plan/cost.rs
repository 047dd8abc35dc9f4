//! The cost model: what the direct solver and the remedies take beside the iteration, once there are subdomains.
//!
//! All work is that of one rank, in the unit of `work.rs`.

use super::convergence::Convergence;
use super::escalation::Remedy;
use super::forecast::Forecast;
use super::investment::Investment;
use super::survey::Survey;
use super::work::{
    LEAST_SAVING, PER_FACTOR_BYTE, PER_FLOP, PER_GALERKIN_ENTRY, PER_STEP_BYTE, SCALAR_BYTES, STEPS_PER_APPLICATION,
    STEPS_PER_RELAXATION, relaxed_step_growth, triangles,
};
use crate::coarse::{KEPT_RELAXED_VECTORS, RELAXED_VECTORS};
use crate::direct::{PER_UNKNOWN, engine_for, parts_for};
use crate::error::Result;
use crate::kernels::Kind;
use crate::kernels::machine::MEGABYTE;
use crate::method::Figures;
use crate::method::memory::{COARSE_NEIGHBOURS, coarse_bytes, relaxation_bytes};
use crate::petsc::Comm;
use crate::settings::{Precision, Root, Settings};
use crate::solver::solve::flexible_cg::KEPT_DIRECTIONS;

/// The work of ordering, for each edge of the compressed graph.
const PER_EDGE: f64 = 11_000.0;
/// The first bisection is about a tenth of the ordering, and more parts do not shorten it. They divide the rest.
const FIRST_BISECTION: f64 = 0.1;
const LATER_BISECTIONS: f64 = 0.9;
/// The work of copying and moving an entry of the matrix.
const PER_ENTRY: f64 = 350.0;
/// On a root, one rank of MUMPS takes this many times as long as our fronts, and P ranks gain P to this power. The power
/// is an assumption, since no cluster has been timed.
const MUMPS_SLOWDOWN: f64 = 3.0;
const MUMPS_SCALING: f64 = 0.75;
/// With the copies on their way to it, MUMPS holds the root's factor so many times over.
const MUMPS_COPIES: f64 = 6.0;
/// A factorization in 64 bits counts as no dearer than one in 32 up to this factor.
const DOUBLE_AS_CHEAP: f64 = 1.3;
/// The steps that win back the digits of a factorization in 32 bits.
const REFINEMENTS: f64 = 3.0;

/// The bytes that a step reads for each entry of one triangle of an Sᵢ: 32 bits of a block, and 64 of Sᵢ itself.
const BYTES_PER_SCHUR_ENTRY: f64 = 1.7 * SCALAR_BYTES;
/// The bytes for each further entry of a block.
const BYTES_PER_BLOCK_ENTRY: f64 = 0.5 * SCALAR_BYTES;
/// In a long run, a step of GMRES reads about so many interface vectors.
const GMRES_VECTORS: f64 = 120.0;
/// A step of flexible CG reads two for each direction that it keeps. Plain CG, which may take over, is charged alike.
const FLEXIBLE_CG_VECTORS: f64 = 2.0 * KEPT_DIRECTIONS as f64;
/// Condensing, the first iterate and back-substitution add so many steps to a solve.
const STEPS_AROUND_ITERATION: f64 = 3.0;
/// Once there are subdomains, the rest of a set-up costs so many steps, and this work for each unknown.
const SET_UP_STEPS: f64 = 30.0;
const SET_UP_PER_UNKNOWN: f64 = 40_000.0;

/// The vectors of a richer coarse space and the solve that follows cost so many steps.
const ENRICHMENT_STEPS: f64 = 200.0;
/// A richer coarse space may not help, so it must promise to be cheaper than the direct solver by this factor.
const ENRICHMENT_MARGIN: f64 = 2.0;
/// No coarse space leaves fewer steps than these, which the blocks alone need.
const FEWEST_STEPS: f64 = 18.0;
/// With k vectors for m unknowns around a subdomain, a separator of the coarse problem is this times k / m of one in
/// the matrix: it is two subdomains thick, and each stands for about m / 5 unknowns.
const COARSE_SEPARATOR: f64 = 10.0;

/// Overlapping blocks and the solve that follows cost so many steps beyond a set-up.
const OVERLAP_STEPS: f64 = 200.0;
/// Overlap may not help either, so it must promise to be cheaper than the direct solver by this factor.
const OVERLAP_MARGIN: f64 = 1.5;
/// The memory with overlap, over that of the first set-up.
const OVERLAP_MEMORY: f64 = 1.6;

/// A coarse problem is solved so many times: once in each step of the level above.
const COARSE_SOLVES: f64 = 30.0;

/// The subdomains that the costs are for.
#[derive(Clone, Copy)]
pub struct Division {
    pub subdomains: usize,
    /// The coarse vectors that each has from the start.
    pub modes: usize,
    /// The entries of their blocks over those of the Sᵢ.
    pub block_growth: f64,
}

/// The costs for one matrix and one set of subdomains.
#[derive(Clone, Copy, Debug)]
pub struct Costs {
    direct: DirectCosts,
    iteration: IterationCosts,
    enrichment: EnrichmentCosts,
}

/// What a factorization of the whole matrix would take.
#[derive(Clone, Copy, Debug)]
struct DirectCosts {
    /// Over all ranks.
    flops: f64,
    matrix_bytes: f64,
    /// On the busiest rank: the time of its flops in those of a front, its entries of the factor, and those of its
    /// largest front.
    own_flops: f64,
    own_entries: f64,
    front_entries: f64,
    /// How often a solve reads each entry of the factor.
    sweeps: f64,
    /// The ranks that would share the factorization.
    parts: f64,
    /// The work of each before it: ordering, and moving the matrix.
    preparation: f64,
}

/// What the iteration on the present subdomains takes.
#[derive(Clone, Copy, Debug)]
struct IterationCosts {
    /// The work of a step.
    step: f64,
    /// The part of that which goes into orthogonalization.
    orthogonalization: f64,
    unknowns_per_rank: f64,
    /// What the set-up is estimated to hold on one rank.
    held_bytes: f64,
}

/// What relaxed vectors would add on one rank.
#[derive(Clone, Copy, Debug)]
struct EnrichmentCosts {
    /// The work of forming and factoring the coarse matrix.
    coarse_matrix: f64,
    bytes: f64,
    /// The coarse vectors that a subdomain would then keep.
    vectors: f64,
    /// Whether they are expected to save any steps.
    may_help: bool,
}

/// The bytes of an entry of a factor.
fn entry_bytes(precision: Precision) -> f64 {
    match precision {
        Precision::Single => SCALAR_BYTES / 2.0,
        Precision::Double => SCALAR_BYTES,
    }
}

impl DirectCosts {
    fn new(forecast: &Forecast, survey: &Survey, settings: &Settings) -> Self {
        let triangles = triangles(survey.kind);
        let entries = survey.entries as f64;
        let parts = parts_for(settings.root, survey.size, survey.entries, survey.ranks) as f64;
        let whole_ordering = PER_EDGE * entries / survey.run_length.powi(2);
        let ordering = whole_ordering * (FIRST_BISECTION + LATER_BISECTIONS / parts);
        let part_flops = (forecast.flops - forecast.root_flops) / parts;
        let part_entries = (forecast.factor_entries - forecast.root_entries) / parts;
        let engine = engine_for(forecast.root_flops / part_flops, forecast.root_entries / part_entries);
        let (root_speed, root_shares) = match settings.root.unwrap_or(engine) {
            Root::Native => (1.0, 1.0),
            Root::Mumps => (parts.powf(MUMPS_SCALING) / MUMPS_SLOWDOWN, parts / MUMPS_COPIES),
        };
        Self {
            flops: triangles * forecast.flops,
            own_flops: triangles * (part_flops + forecast.root_flops / root_speed),
            own_entries: triangles * (part_entries + forecast.root_entries / root_shares),
            matrix_bytes: entries * SCALAR_BYTES + PER_UNKNOWN * survey.size as f64,
            front_entries: triangles * forecast.largest_front.powi(2) / 2.0,
            sweeps: 2.0 / triangles,
            parts,
            preparation: ordering + PER_ENTRY * entries / parts,
        }
    }

    /// The work of the factorization. Its rates were fitted with the first solve, which is therefore included.
    fn factorization(&self, precision: Precision) -> f64 {
        let per_flop = PER_FLOP * entry_bytes(precision) / SCALAR_BYTES;
        self.preparation + per_flop * self.own_flops + PER_FACTOR_BYTE * entry_bytes(precision) * self.own_entries
    }

    /// The work of each further solve.
    fn solve(&self, precision: Precision) -> f64 {
        let steps = if precision == Precision::Single { REFINEMENTS } else { 1.0 };
        steps * PER_STEP_BYTE * self.sweeps * self.own_entries * entry_bytes(precision)
    }
}

impl IterationCosts {
    fn new(forecast: &Forecast, division: Division, survey: &Survey) -> Self {
        let ranks = survey.occupied_ranks as f64;
        // One triangle of all the Sᵢ has Σ |Γᵢ|² / 2 entries.
        let bytes_per_entry = BYTES_PER_SCHUR_ENTRY + (division.block_growth - 1.0) * BYTES_PER_BLOCK_ENTRY;
        let step_bytes = bytes_per_entry * triangles(survey.kind) * forecast.interface_squares / 2.0;
        let krylov_vectors = if survey.kind == Kind::Definite { FLEXIBLE_CG_VECTORS } else { GMRES_VECTORS };
        let orthogonalization = krylov_vectors * forecast.interface_size * SCALAR_BYTES / ranks;
        Self {
            step: PER_STEP_BYTE * step_bytes / ranks + orthogonalization,
            orthogonalization,
            unknowns_per_rank: survey.size as f64 / ranks,
            held_bytes: 0.0,
        }
    }

    /// The work that is left of a set-up once there are subdomains.
    fn set_up(&self) -> f64 {
        SET_UP_STEPS * self.step + SET_UP_PER_UNKNOWN * self.unknowns_per_rank
    }

    /// The work of a solve of so many steps.
    fn solve(&self, steps: f64) -> f64 {
        (steps + STEPS_AROUND_ITERATION) * self.step
    }

    /// The steps that cost as much as some work.
    fn steps_for(&self, work: f64) -> f64 {
        work / self.step.max(1.0)
    }
}

impl EnrichmentCosts {
    fn new(forecast: &Forecast, division: Division, survey: &Survey) -> Self {
        let ranks = survey.occupied_ranks as f64;
        let subdomains = division.subdomains as f64;
        let modes = division.modes as f64;
        // The root mean square of |Γᵢ|.
        let boundary = (forecast.interface_squares / subdomains).sqrt().max(1.0);
        let vectors = (modes + RELAXED_VECTORS as f64).min(boundary);

        let galerkin_entries = subdomains * COARSE_NEIGHBOURS.min(subdomains) * vectors * vectors;
        // The flops of a factorization go as the cube of its separators.
        let separator_ratio = COARSE_SEPARATOR * vectors / boundary;
        let coarse_flops = triangles(survey.kind) * forecast.flops * separator_ratio.powi(3);

        let added_coarse_bytes =
            coarse_bytes(boundary, vectors, subdomains) - coarse_bytes(boundary, modes, subdomains);
        let bytes_per_subdomain = added_coarse_bytes + relaxation_bytes(boundary, RELAXED_VECTORS);
        Self {
            coarse_matrix: (PER_GALERKIN_ENTRY * galerkin_entries + PER_FLOP * coarse_flops) / ranks,
            bytes: bytes_per_subdomain * subdomains / ranks,
            vectors: modes + KEPT_RELAXED_VECTORS,
            may_help: Convergence::of(survey).with_relaxed_vectors < 1.0,
        }
    }
}

impl Costs {
    pub fn new(forecast: &Forecast, division: Division, survey: &Survey, settings: &Settings) -> Self {
        Self {
            direct: DirectCosts::new(forecast, survey, settings),
            iteration: IterationCosts::new(forecast, division, survey),
            enrichment: EnrichmentCosts::new(forecast, division, survey),
        }
    }

    /// Takes in what the busiest rank of a finished set-up reads in a step, and is estimated to hold. Collective.
    pub fn update(&mut self, figures: &Figures, comm: Comm) -> Result<()> {
        let [step_bytes, held_bytes] = comm.max_reals([figures.iteration_bytes as f64, figures.estimated_bytes])?;
        self.iteration.step = PER_STEP_BYTE * step_bytes + self.iteration.orthogonalization;
        self.iteration.held_bytes = held_bytes;
        Ok(())
    }

    /// The flops of the direct solver, over all ranks.
    pub fn direct_flops(&self) -> f64 {
        self.direct.flops
    }

    /// The direct solver's peak on one rank: its share of the factor and of the matrix, and two fronts.
    pub fn direct_megabytes(&self, precision: Precision) -> f64 {
        let direct = &self.direct;
        let entries = direct.own_entries + 2.0 * direct.front_entries;
        (entries * entry_bytes(precision) + direct.matrix_bytes / direct.parts) / MEGABYTE
    }

    /// The peak on one rank with a richer coarse space.
    pub fn enriched_megabytes(&self) -> f64 {
        (self.iteration.held_bytes + self.enrichment.bytes) / MEGABYTE
    }

    /// The peak on one rank with overlap.
    pub fn overlap_megabytes(&self) -> f64 {
        OVERLAP_MEMORY * self.iteration.held_bytes / MEGABYTE
    }

    /// The work of a richer coarse space and the solve that follows.
    fn enrichment_work(&self) -> f64 {
        ENRICHMENT_STEPS * self.iteration.step + self.enrichment.coarse_matrix
    }

    /// The work of a new set-up with overlap and the solve that follows.
    fn overlap_work(&self) -> f64 {
        self.iteration.set_up() + OVERLAP_STEPS * self.iteration.step
    }

    /// The steps of the iteration that cost as much as the direct solver.
    pub fn direct_steps(&self, precision: Precision) -> f64 {
        self.iteration.steps_for(self.direct.factorization(precision))
    }

    /// The steps that must be saved for the direct solver to be worth a change of plan.
    pub fn steps_to_save(&self, precision: Precision) -> f64 {
        self.iteration.steps_for(self.direct.factorization(precision) + LEAST_SAVING)
    }

    /// [`Self::steps_to_save`] in steps of another Krylov method, which works on the whole system.
    pub fn applications_to_save(&self, precision: Precision) -> f64 {
        self.steps_to_save(precision) / STEPS_PER_APPLICATION
    }

    /// The steps that cost as much as a richer coarse space.
    pub fn enrichment_steps(&self) -> f64 {
        self.iteration.steps_for(self.enrichment_work())
    }

    /// The steps that cost as much as overlap.
    pub fn overlap_steps(&self) -> f64 {
        self.iteration.steps_for(self.overlap_work())
    }

    /// What the direct solver saves beside the rest of the set-up and some solves of so many steps.
    pub fn direct_saving(&self, steps: f64, solves: f64, precision: Precision) -> f64 {
        let direct = self.direct.factorization(precision) + (solves - 1.0) * self.direct.solve(precision);
        let iterative = self.iteration.set_up() + solves * self.iteration.solve(steps);
        iterative - direct
    }

    /// Whether the factorization itself costs no more than the subdomains' set-up, which could then save only the ordering.
    pub fn direct_beats_set_up(&self, precision: Precision) -> bool {
        self.direct.factorization(precision) - self.direct.preparation < self.iteration.set_up()
    }

    /// Whether 32 bits would save the direct solver so little that the risk of a second factorization is not worth it.
    pub fn is_double_as_cheap(&self) -> bool {
        self.direct.factorization(Precision::Double) < DOUBLE_AS_CHEAP * self.direct.factorization(Precision::Single)
    }

    /// Whether the direct solver should come before a richer coarse space. One that costs next to nothing is always
    /// tried first.
    pub fn direct_beats_enrichment(&self, precision: Precision) -> bool {
        let enrichment = self.enrichment_work();
        let is_direct_cheaper = self.direct.factorization(precision) + LEAST_SAVING < ENRICHMENT_MARGIN * enrichment;
        let is_enrichment_costly = enrichment > 2.0 * LEAST_SAVING;
        is_enrichment_costly && (is_direct_cheaper || !self.enrichment.may_help)
    }

    /// Whether the direct solver should come before overlap.
    pub fn direct_beats_overlap(&self, precision: Precision) -> bool {
        self.direct.factorization(precision) < OVERLAP_MARGIN * self.overlap_work() + LEAST_SAVING
    }

    /// Whether a coarse problem should go to the direct solver rather than to a third level. That is weaker, which
    /// costs the level above `extra_bytes` more reading.
    pub fn direct_beats_third_level(&self, extra_bytes: f64) -> bool {
        let solve_bytes = 2.0 * self.direct.own_entries * entry_bytes(Precision::Double);
        let direct = self.direct.factorization(Precision::Double) + COARSE_SOLVES * PER_STEP_BYTE * solve_bytes;
        let applications = COARSE_SOLVES * STEPS_PER_APPLICATION * self.iteration.step;
        let third_level = self.iteration.set_up() + applications + PER_STEP_BYTE * extra_bytes;
        direct < third_level + LEAST_SAVING
    }

    /// The direct solver, in place of solves of so many steps.
    pub fn direct_as_investment(&self, steps: f64, precision: Precision) -> Investment {
        Investment {
            remedy: Remedy::Direct,
            cost: self.direct.factorization(precision),
            saving: self.iteration.solve(steps) - self.direct.solve(precision),
        }
    }

    /// Relaxed vectors for solves of so many steps, if they leave a `share` of those.
    pub fn enrichment_as_investment(&self, steps: f64, share: f64) -> Investment {
        let steps_left = (share * steps).max(FEWEST_STEPS);
        let in_present_steps = steps_left * relaxed_step_growth(self.enrichment.vectors);
        Investment {
            remedy: Remedy::RicherCoarseSpace,
            cost: STEPS_PER_RELAXATION * self.iteration.step + self.enrichment.coarse_matrix,
            saving: (steps - in_present_steps) * self.iteration.step,
        }
    }
}
