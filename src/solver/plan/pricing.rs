//! The first plan: the size of the subdomains, their overlap and their coarse space, priced together.
//!
//! Each combination costs its set-up, and its steps in all the solves that are expected. The steps follow from the
//! class of the matrix. Work is counted as in `work.rs`, over all ranks, and docs/tuning.md has the counts behind the
//! factors.
//!
//! The least size is that at which a block suits the cache. Beyond it a step costs more and fewer are needed, which
//! about cancels. What the size balances is the flops of the subdomains, which grow, against the coarse level, which
//! shrinks.

use super::convergence::{CacheSized, Convergence, FOR_MANY_STEPS, Waves};
use super::survey::Survey;
use super::work::{
    PER_FLOP, PER_GALERKIN_ENTRY, PER_STEP_BYTE, SCALAR_BYTES, STEPS_PER_RELAXATION, relaxed_step_growth, triangles,
};
use crate::coarse::{KEPT_RELAXED_VECTORS, RELAXED_VECTORS};
use crate::kernels::Kind;
use crate::method::memory::{COARSE_NEIGHBOURS, block_growth};
use crate::settings::{Coarse, Local};

/// In the plane the interface grows slowly, and beyond this size the interior's factorization costs more than it saves.
const LARGEST_SIZE: f64 = 8000.0;
/// The wide separators of quadratic elements would leave smaller subdomains with half their unknowns on the interface.
const SMALLEST_SIZE: f64 = 450.0;
/// The size of a solid subdomain whose block suits the cache, with one unknown in a node and with several.
const SOLID_SIZE: f64 = 750.0;
const SOLID_VECTOR_SIZE: f64 = 600.0;
/// So many sizes are priced, each this factor above the last. They span a factor of four.
const PRICED_SIZES: i32 = 9;
const SIZE_RATIO: f64 = 1.19;
/// A layer of overlap is a smaller part of a larger face, so face blocks start from this multiple.
const FOR_FACES: f64 = 2.5;
/// Long scalar waves get only so many relaxed vectors, which halves the cost of finding them.
const VECTORS_FOR_WAVES: usize = 8;
/// With m unknowns around it by the survey's measure, a subdomain of s takes this times s m² flops.
const INTERIOR_FLOPS: f64 = 0.17;
/// Its block takes this times m³.
const BLOCK_FLOPS: f64 = 0.08;
/// On P subdomains with k vectors each, the coarse matrix takes this times k³ P² flops.
const COARSE_FLOPS: f64 = 150.0;
/// Pivoting makes an indefinite coarse matrix this much dearer.
const PIVOTING: f64 = 4.0;
/// The parts into which stiff inclusions cut a subdomain, in the mean.
const PARTS_WITH_INCLUSIONS: f64 = 1.6;

/// The most relaxed vectors of a subdomain in the first plan.
pub fn relaxed_vectors(survey: &Survey) -> usize {
    if Waves::of(survey) == Some(Waves::Long) { VECTORS_FOR_WAVES } else { RELAXED_VECTORS }
}

/// The blocks of the one-level part.
#[derive(Clone, Copy)]
pub struct Blocks {
    pub local: Local,
    /// The layers of interface unknowns that are added to each.
    pub overlap: usize,
}

/// What the options and the escalation leave open. Of equally cheap choices the first is taken.
pub struct Choices {
    pub blocks: Vec<Blocks>,
    pub coarse: Vec<Coarse>,
    /// The size of the subdomains, if that is not ours to choose.
    pub size: Option<f64>,
    pub solves: f64,
}

/// One combination of the choices.
#[derive(Clone, Copy)]
pub struct Design {
    /// The unknowns of a subdomain.
    pub size: f64,
    pub blocks: Blocks,
    pub coarse: Coarse,
}

/// A design with its work.
struct Priced {
    design: Design,
    work: f64,
}

/// The first of the designs with the least work.
fn least_work(priced: &[Priced]) -> Design {
    let cheapest = priced.iter().min_by(|a, b| a.work.total_cmp(&b.work));
    cheapest.expect("at least one choice").design
}

/// The design with the least work in its set-up and all the solves.
pub fn cheapest(survey: &Survey, choices: &Choices) -> Design {
    let model = Model::new(survey);
    let mut priced = Vec::new();
    for &blocks in &choices.blocks {
        for &coarse in &choices.coarse {
            let size = choices.size.unwrap_or_else(|| model.best_size(blocks, coarse));
            let design = Design { size, blocks, coarse };
            let work = model.set_up_work(design) + choices.solves * model.solve_work(design);
            priced.push(Priced { design, work });
        }
    }
    least_work(&priced)
}

/// The prices of the designs for one matrix.
struct Model<'a> {
    survey: &'a Survey,
    convergence: Convergence,
    cache_sized: CacheSized,
}

impl<'a> Model<'a> {
    fn new(survey: &'a Survey) -> Self {
        Self { survey, convergence: Convergence::of(survey), cache_sized: CacheSized::of(survey) }
    }

    /// In a plane or a plate, a subdomain whose block suits the cache has far more interior to factor than in a solid.
    /// The best size is the geometric mean of the two.
    fn least_size(&self, coarse: Coarse) -> f64 {
        // Waves that relaxed vectors resolve need no larger subdomains than a definite matrix does.
        let resolves_waves = coarse == Coarse::Spectral && self.survey.is_shifted();
        let has_few_steps = self.survey.is_expected_definite() || resolves_waves;
        let boundary_factor = if has_few_steps { 1.0 } else { FOR_MANY_STEPS };
        let size = CacheSized::with_factor(self.survey, boundary_factor).size;

        // The volume of a solid goes as its surface to the power 3/2.
        let solid_size = if self.survey.block_size == 1 { SOLID_SIZE } else { SOLID_VECTOR_SIZE };
        let geometric_mean = (size * solid_size * boundary_factor.powf(1.5)).sqrt();
        size.min(geometric_mean)
    }

    /// The size with the cheapest set-up.
    fn best_size(&self, blocks: Blocks, coarse: Coarse) -> f64 {
        let for_blocks = if blocks.local == Local::Face { FOR_FACES } else { 1.0 };
        let least = self.least_size(coarse).max(SMALLEST_SIZE) * for_blocks;
        let mut priced = Vec::new();
        for k in 0..PRICED_SIZES {
            let size = (least * SIZE_RATIO.powi(k)).min(LARGEST_SIZE);
            let design = Design { size, blocks, coarse };
            priced.push(Priced { design, work: self.set_up_work(design) });
        }
        least_work(&priced).size
    }

    /// The coarse vectors of a subdomain.
    fn vectors(&self, coarse: Coarse) -> f64 {
        let modes = self.survey.modes as f64;
        let aggregates = if self.survey.inclusions.is_some() { PARTS_WITH_INCLUSIONS } else { 1.0 };
        match coarse {
            Coarse::Aggregation => modes * aggregates,
            Coarse::Spectral => {
                let relaxed = KEPT_RELAXED_VECTORS * relaxed_vectors(self.survey) as f64 / RELAXED_VECTORS as f64;
                modes * aggregates + relaxed
            }
            _ => modes,
        }
    }

    /// The entries of the blocks over those of the Sᵢ.
    fn block_growth(&self, blocks: Blocks) -> f64 {
        block_growth(blocks.local, blocks.overlap, self.survey.entries_per_row())
    }

    /// The work of a step with no overlap and few coarse vectors. It reads 32-bit blocks, and about as much for S.
    fn plain_step_work(&self) -> f64 {
        let CacheSized { boundary, size } = self.cache_sized;
        let subdomains = self.survey.size as f64 / size;
        PER_STEP_BYTE * SCALAR_BYTES * triangles(self.survey.kind) * subdomains * boundary.powi(2) / 2.0
    }

    /// The work of the part of the set-up that depends on the design.
    fn set_up_work(&self, design: Design) -> f64 {
        let subdomains = self.survey.size as f64 / design.size;
        let boundary = self.cache_sized.boundary * (design.size / self.cache_sized.size).powf(2.0 / 3.0);
        let interior_flops = INTERIOR_FLOPS * design.size * boundary.powi(2);
        let block_flops = BLOCK_FLOPS * self.block_growth(design.blocks).powf(1.5) * boundary.powi(3);
        let local_flops = subdomains * (interior_flops + block_flops);

        let vectors = self.vectors(design.coarse);
        let pivoting = if self.survey.kind == Kind::Indefinite { PIVOTING } else { 1.0 };
        let coarse_flops = pivoting * COARSE_FLOPS * vectors.powi(3) * subdomains.powi(2);
        let galerkin_entries = subdomains * COARSE_NEIGHBOURS * vectors.powi(2);
        let is_relaxed = design.coarse == Coarse::Spectral;
        let relaxation = if is_relaxed { STEPS_PER_RELAXATION * self.plain_step_work() } else { 0.0 };

        PER_FLOP * (local_flops + coarse_flops) + PER_GALERKIN_ENTRY * galerkin_entries + relaxation
    }

    /// The work of one solve.
    fn solve_work(&self, design: Design) -> f64 {
        let convergence = self.convergence;
        let for_coarse = match design.coarse {
            Coarse::Subdomain => convergence.with_uncut_modes,
            Coarse::Spectral => convergence.with_relaxed_vectors * relaxed_step_growth(self.vectors(design.coarse)),
            _ => 1.0,
        };
        // Overlap saves steps, and makes the half of each step that reads the blocks dearer.
        let for_overlap = if design.blocks.overlap > 0 { convergence.with_overlap } else { 1.0 };
        let for_blocks = for_overlap * (1.0 + self.block_growth(design.blocks)) / 2.0;
        convergence.steps * for_coarse * for_blocks * self.plain_step_work()
    }
}
