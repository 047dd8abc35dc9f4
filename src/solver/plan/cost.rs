//! The cost model: what the direct solver and relaxed vectors take beside the iteration, once there are subdomains.
//!
//! All work is that of the busiest rank, in the unit of `work.rs`. No number of steps is assumed here: they are measured.

use super::work::{
    PER_ENTRY, PER_FLOP, PER_GALERKIN_ENTRY, PER_STEP_BYTE, SCALAR_BYTES, STEPS_PER_RELAXATION,
    compression_pays_beyond, entry_bytes, factorization, step_growth, triangles, with_factors,
};
use crate::coarse::{KEPT_RELAXED_VECTORS, RELAXED_VECTORS};
use crate::direct::{Forecast, MUMPS_COPIES, PER_UNKNOWN, engine_for, parts_for};
use crate::error::Result;
use crate::kernels::Kind;
use crate::kernels::machine::MEGABYTE;
use crate::method::Figures;
use crate::method::memory::{COARSE_NEIGHBOURS, coarse_bytes, overlap_growth, relaxation_bytes};
use crate::petsc::Comm;
use crate::settings::{Plan, Precision, Root, Settings};
use crate::solver::solve::flexible_cg::KEPT_DIRECTIONS;
use crate::solver::survey::Survey;

/// The work of ordering, for each edge and each vertex of the compressed graph.
const PER_EDGE: f64 = 2100.0;
const PER_VERTEX: f64 = 40_000.0;
/// The first bisection is about this share of the ordering, and more parts do not shorten it. They divide the rest.
const FIRST_BISECTION: f64 = 0.1;
/// On a root, one rank of MUMPS takes this many times as long as our fronts, and P ranks gain P to this power. The power
/// is an assumption, since no cluster has been timed.
const MUMPS_SLOWDOWN: f64 = 3.0;
const MUMPS_SCALING: f64 = 0.75;

/// About the bytes that a step reads for each entry of one triangle of an Sᵢ: 16 bits of a block, and the interior's factor.
const BYTES_PER_SCHUR_ENTRY: f64 = 0.85 * SCALAR_BYTES;
/// In a long run, a step of GMRES reads about so many interface vectors.
const GMRES_VECTORS: f64 = 120.0;
/// The work of a byte of those.
const PER_VECTOR_BYTE: f64 = 1.5;
/// Condensing, the first iterate and back-substitution add so many steps to a solve.
const STEPS_AROUND_ITERATION: f64 = 3.0;
/// Without its coarse level, the rest of a set-up costs so many steps, and this work for each unknown.
const SET_UP_STEPS: f64 = 25.0;
const SET_UP_PER_UNKNOWN: f64 = 25_000.0;
/// With k vectors for m unknowns around a subdomain, a separator of the coarse problem is this times k / m of one in
/// the matrix: it is two subdomains thick, and each stands for about m / 5 unknowns.
const COARSE_SEPARATOR: f64 = 10.0;

/// How the direct solver would store its factors.
#[derive(Clone, Copy)]
pub struct Factors {
    pub precision: Precision,
    pub may_compress: bool,
}

impl Factors {
    pub const EXACT: Self = Self { precision: Precision::Double, may_compress: false };
}

/// The costs for one matrix and one set of subdomains.
#[derive(Clone, Copy, Debug)]
pub struct Costs {
    /// The direct solver's flops over all ranks.
    pub direct_flops: f64,
    /// The time of the busiest rank's flops in those of a front, its entries of the factor, and those of its largest front.
    own_flops: f64,
    own_entries: f64,
    front_entries: f64,
    /// What it holds of the matrix, and what a product with that reads.
    matrix_bytes: f64,
    product_bytes: f64,
    /// How often a solve reads each entry of the factor.
    sweeps: f64,
    /// The work before the factorization: ordering, and moving the matrix.
    preparation: f64,

    /// The work of a step, and the part of that which goes into orthogonalization.
    step: f64,
    orthogonalization: f64,
    ranks: f64,
    unknowns: f64,
    subdomains: f64,
    /// The root mean square of |Γᵢ|, and the coarse vectors that a subdomain has.
    boundary: f64,
    vectors: f64,
    /// What the set-up is estimated to hold.
    held_bytes: f64,
}

impl Costs {
    pub fn new(forecast: &Forecast, plan: &Plan, survey: &Survey, settings: &Settings) -> Self {
        let triangles = triangles(survey.kind);
        let (entries, unknowns, ranks) = (survey.entries as f64, survey.size as f64, survey.occupied_ranks as f64);
        let parts = parts_for(settings.root, survey.size, survey.entries, survey.ranks) as f64;
        let ordering = (PER_EDGE * survey.degree() + PER_VERTEX) * unknowns / survey.run_length;
        let part_flops = (forecast.flops - forecast.root_flops) / parts;
        let part_entries = (forecast.factor_entries - forecast.root_entries) / parts;
        let engine = engine_for(forecast.root_flops / part_flops, forecast.root_entries / part_entries);
        let (root_speed, root_shares) = match settings.root.unwrap_or(engine) {
            Root::Native => (1.0, 1.0),
            Root::Mumps => (parts.powf(MUMPS_SCALING) / MUMPS_SLOWDOWN, parts / MUMPS_COPIES),
        };

        // One triangle of all the Sᵢ has Σ |Γᵢ|² / 2 entries. Overlap adds entries of 16 bits.
        let of_overlap = (overlap_growth(plan, survey.entries_per_row()) - 1.0) * SCALAR_BYTES / 4.0;
        let step_bytes = (BYTES_PER_SCHUR_ENTRY + of_overlap) * triangles * forecast.interface_squares / 2.0;
        let krylov_vectors = if survey.kind == Kind::Definite { 2.0 * KEPT_DIRECTIONS as f64 } else { GMRES_VECTORS };
        let orthogonalization = PER_VECTOR_BYTE * krylov_vectors * forecast.interface_size * SCALAR_BYTES / ranks;
        Self {
            direct_flops: triangles * forecast.flops,
            own_flops: triangles * (part_flops + forecast.root_flops / root_speed),
            own_entries: triangles * (part_entries + forecast.root_entries / root_shares),
            front_entries: triangles * forecast.largest_front.powi(2) / 2.0,
            matrix_bytes: (entries * SCALAR_BYTES + PER_UNKNOWN * unknowns) / parts,
            product_bytes: survey.bytes_per_rank(),
            sweeps: 2.0 / triangles,
            preparation: ordering * (FIRST_BISECTION + (1.0 - FIRST_BISECTION) / parts) + PER_ENTRY * entries / parts,
            step: (PER_STEP_BYTE * step_bytes / ranks + orthogonalization).max(1.0),
            orthogonalization,
            ranks,
            unknowns,
            subdomains: plan.subdomains as f64,
            boundary: (forecast.interface_squares / plan.subdomains as f64).sqrt().max(1.0),
            vectors: survey.modes as f64,
            held_bytes: 0.0,
        }
    }

    /// The same where a sample has shown so many coarse vectors in a subdomain.
    pub fn with_vectors(self, vectors: f64) -> Self {
        Self { vectors, ..self }
    }

    /// Takes in what the busiest rank of a finished set-up reads in a step, and is estimated to hold. Collective.
    pub fn update(&mut self, figures: &Figures, comm: Comm) -> Result<()> {
        let [step_bytes, held_bytes] = comm.max_reals([figures.iteration_bytes as f64, figures.estimated_bytes])?;
        self.step = (PER_STEP_BYTE * step_bytes + self.orthogonalization).max(1.0);
        self.vectors = figures.coarse_size as f64 / self.subdomains;
        self.held_bytes = held_bytes;
        Ok(())
    }

    /// The work of the direct solver and so many solves. Its rates were fitted with the first solve.
    pub fn direct(&self, factors: Factors, solves: f64) -> f64 {
        let bytes = entry_bytes(factors.precision);
        // Beyond the flops at which compression begins to pay, its time grows as their cube root.
        let threshold =
            if factors.may_compress { compression_pays_beyond(solves) * self.own_entries } else { f64::MAX };
        let flops = (self.own_flops.min(threshold).powi(2) * self.own_flops).cbrt();
        let further_solves = (solves - 1.0).max(0.0) * self.direct_solve(factors.precision);
        self.preparation + factorization(factors.precision, flops, bytes * self.own_entries) + further_solves
    }

    /// Whether its flops, even in 64 bits, cost less than its ordering, as in the plane.
    pub fn has_little_fill(&self) -> bool {
        PER_FLOP * self.own_flops < self.preparation
    }

    /// The work of each further solve.
    pub fn direct_solve(&self, precision: Precision) -> f64 {
        with_factors(precision, self.sweeps * self.own_entries * entry_bytes(precision), self.product_bytes)
    }

    /// The direct solver's peak: its share of the factor and of the matrix, and the contribution blocks.
    pub fn direct_megabytes(&self, factors: Factors) -> f64 {
        /// Compressed factors take as little as this share of the bytes. A set-up that needs more finds that out.
        const LEAST_SHARE: f64 = 0.2;
        let stored = if factors.may_compress { LEAST_SHARE * self.own_entries } else { self.own_entries };
        ((stored + self.front_entries) * entry_bytes(factors.precision) + self.matrix_bytes) / MEGABYTE
    }

    /// The work that is left of a set-up once there are subdomains.
    pub fn set_up(&self) -> f64 {
        SET_UP_STEPS * self.step + SET_UP_PER_UNKNOWN * self.unknowns / self.ranks + self.coarse_matrix(self.vectors)
    }

    /// The work of a solve of so many steps.
    pub fn solve(&self, steps: f64) -> f64 {
        (steps + STEPS_AROUND_ITERATION) * self.step
    }

    /// The steps that cost as much as some work.
    pub fn steps_for(&self, work: f64) -> f64 {
        work / self.step
    }

    /// The work of forming and factoring the coarse matrix with so many vectors in each subdomain.
    fn coarse_matrix(&self, vectors: f64) -> f64 {
        let vectors = vectors.min(self.boundary);
        let entries = self.subdomains * COARSE_NEIGHBOURS.min(self.subdomains) * vectors * vectors;
        // The flops of a factorization go as the cube of its separators.
        let flops = self.direct_flops * (COARSE_SEPARATOR * vectors / self.boundary).min(1.0).powi(3);
        (PER_GALERKIN_ENTRY * entries + PER_FLOP * flops) / self.ranks
    }

    /// The work of adding relaxed vectors.
    pub fn enrichment(&self) -> f64 {
        STEPS_PER_RELAXATION * self.step + self.coarse_matrix(self.vectors + RELAXED_VECTORS as f64)
    }

    /// The work of a solve of so many steps after that.
    pub fn enriched_solve(&self, steps: f64) -> f64 {
        self.solve(steps * step_growth(self.vectors + KEPT_RELAXED_VECTORS))
    }

    /// The peak with those vectors.
    pub fn enriched_megabytes(&self) -> f64 {
        let of_coarse_level = |vectors: f64| coarse_bytes(self.boundary, vectors.min(self.boundary), self.subdomains);
        let added = of_coarse_level(self.vectors + RELAXED_VECTORS as f64) - of_coarse_level(self.vectors);
        let per_subdomain = added + relaxation_bytes(self.boundary, RELAXED_VECTORS);
        (self.held_bytes + per_subdomain * self.subdomains / self.ranks) / MEGABYTE
    }
}
