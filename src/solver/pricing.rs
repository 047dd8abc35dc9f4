//! The first plan: the size of the subdomains, their overlap and their coarse space, priced together.
//!
//! Each combination costs its set-up, and its steps in all the solves that are expected. The steps follow from the class
//! of the matrix. Work is counted as in `cost.rs`, over all ranks, and docs/tuning.md has the counts behind the factors.
//!
//! The least size is that at which a block suits the cache. Beyond it a step costs more and fewer are needed, which about
//! cancels. What the size balances is the flops of the subdomains, which grow, against the coarse level, which shrinks.

use super::cost::{PER_FLOP, PER_GALERKIN_ENTRY, PER_STEP_BYTE, RELAXATION, relaxed_step_growth};
use super::survey::Survey;
use crate::coarse::{KEPT_RELAXED_VECTORS, RELAXED_VECTORS};
use crate::kernels::{Kind, Scalar};
use crate::method::memory::{COARSE_NEIGHBOURS, block_growth};
use crate::settings::{Coarse, Local};

/// In the plane the interface grows slowly, and beyond this size the interior's factorization costs more than it saves.
const LARGEST_SUBDOMAIN: f64 = 8000.0;
/// The unknowns around a subdomain of a definite scalar problem. Its 32-bit block then fits the second cache.
const BOUNDARY: f64 = 260.0;
/// The factor on that where the matrix is not definite, and so takes more steps.
const FOR_MANY_STEPS: f64 = 1.5;
/// The size of a solid subdomain with that boundary, with one unknown in a node and with several.
const SOLID_SIZE: f64 = 750.0;
const SOLID_VECTOR_SIZE: f64 = 600.0;
/// Long scalar waves get only so many relaxed vectors, which halves the cost of finding them.
const VECTORS_FOR_WAVES: usize = 8;
/// The wide separators of quadratic elements would leave smaller subdomains with half their unknowns on the interface.
const SMALLEST_SIZE: f64 = 450.0;
/// The sizes that are priced: so many, each this factor above the last.
const CANDIDATES: i32 = 9;
const RATIO: f64 = 1.19;
/// A layer of overlap is a smaller part of a larger face, so face blocks start from this multiple.
const FOR_FACES: f64 = 2.5;
/// With m unknowns around it by the survey's measure, a subdomain of s takes this times s m² flops, and its block this
/// times m³.
const INTERIOR_FLOPS: f64 = 0.17;
const BLOCK_FLOPS: f64 = 0.08;
/// On P subdomains with k vectors each, the coarse matrix takes this times k³ P² flops.
const COARSE_FLOPS: f64 = 150.0;
/// Pivoting makes an indefinite coarse matrix this much dearer.
const PIVOTING: f64 = 4.0;
/// With this share of rows weakly coupled, constants are a poor coarse space.
const WEAK_ROWS: f64 = 0.005;
/// The parts into which stiff inclusions cut a subdomain, in the mean.
const PARTS_WITH_INCLUSIONS: f64 = 1.6;

/// The steps of a class of matrices, and what each part does to them.
#[derive(Clone, Copy)]
pub struct Convergence {
    /// With no overlap, and the modes cut into aggregates.
    pub steps: f64,
    /// The factors for modes that are left whole, for relaxed vectors, and for a layer of overlap.
    uncut: f64,
    pub relaxed: f64,
    overlap: f64,
}

impl Convergence {
    pub fn of(survey: &Survey) -> Self {
        let usual = Self { steps: 35.0, uncut: 1.0, relaxed: 0.7, overlap: 1.0 };
        let has_channels = survey.is_definite() && survey.block_size == 1 && survey.weak_rows > WEAK_ROWS;
        let uncut = if survey.inclusions.is_some() {
            2.5
        } else if survey.components > 1 && survey.is_saddle_point() {
            1.5
        } else if has_channels && !survey.gradients.are_found() {
            2.5
        } else {
            1.0
        };
        if survey.has_local_multipliers {
            Self { steps: 140.0, uncut, relaxed: 0.75, overlap: 0.35 }
        } else if survey.is_saddle_point() || (survey.has_multipliers && survey.components > 1) {
            Self { steps: 50.0, uncut, relaxed: 0.65, overlap: 0.7 }
        } else if let Some(waves) = Waves::of(survey) {
            Self { steps: 120.0, relaxed: if waves == Waves::Long { 0.2 } else { 1.0 }, ..usual }
        } else if survey.kind == Kind::Definite {
            Self { uncut, relaxed: if survey.modes == 1 { 0.6 } else { usual.relaxed }, ..usual }
        } else {
            Self { steps: 100.0, uncut, relaxed: 0.6, overlap: 0.9 }
        }
    }
}

/// Waves beside the size of a subdomain. Relaxed vectors resolve long ones only.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Waves {
    Long,
    Short,
}

impl Waves {
    /// `None` unless a negative shift is well beyond the lowest eigenvalue of the whole domain.
    fn of(survey: &Survey) -> Option<Self> {
        /// A cube of s unknowns with m around it has this times (m / s)² of the diagonal as its lowest eigenvalue.
        const LOWEST: f64 = 0.137;
        /// The shifts that count, over the lowest eigenvalue of the domain and over that of a subdomain.
        const BEYOND_DOMAIN: f64 = 4.0;
        const BEYOND_SUBDOMAIN: f64 = 1.5;
        let Cached { boundary, size } = Cached::of(survey);
        let in_subdomain = survey.negative_shift / (LOWEST * (boundary / size).powi(2));
        let in_domain = in_subdomain * (survey.size as f64 / size).powf(2.0 / 3.0);
        let waves = if in_subdomain > BEYOND_SUBDOMAIN { Self::Short } else { Self::Long };
        (survey.is_shifted() && in_domain > BEYOND_DOMAIN).then_some(waves)
    }
}

/// The most relaxed vectors of a subdomain in the first plan.
pub fn relaxed_vectors(survey: &Survey) -> usize {
    if Waves::of(survey) == Some(Waves::Long) { VECTORS_FOR_WAVES } else { RELAXED_VECTORS }
}

/// A subdomain whose block suits the cache.
#[derive(Clone, Copy)]
struct Cached {
    /// The unknowns around it.
    boundary: f64,
    size: f64,
}

impl Cached {
    fn of(survey: &Survey) -> Self {
        Self::with_factor(survey, if survey.is_definite() { 1.0 } else { FOR_MANY_STEPS })
    }

    fn with_factor(survey: &Survey, factor: f64) -> Self {
        let boundary = BOUNDARY * (survey.block_size as f64).powf(0.7) * factor;
        Self { boundary, size: survey.size_for(boundary).max(1.0) }
    }
}

/// The blocks of the one-level part.
#[derive(Clone, Copy)]
pub struct Blocks {
    pub local: Local,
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

#[derive(Clone, Copy)]
pub struct Design {
    pub size: f64,
    pub blocks: Blocks,
    pub coarse: Coarse,
}

/// The design with the least work.
pub fn cheapest(survey: &Survey, choices: &Choices) -> Design {
    let model = Model::new(survey);
    let mut priced = Vec::new();
    for &blocks in &choices.blocks {
        for &coarse in &choices.coarse {
            let size = choices.size.unwrap_or_else(|| model.best_size(blocks, coarse));
            let design = Design { size, blocks, coarse };
            priced.push((model.set_up(design) + choices.solves * model.solve(design), design));
        }
    }
    priced.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).expect("at least one choice").1
}

struct Model<'a> {
    survey: &'a Survey,
    convergence: Convergence,
    cached: Cached,
}

impl<'a> Model<'a> {
    fn new(survey: &'a Survey) -> Self {
        Self { survey, convergence: Convergence::of(survey), cached: Cached::of(survey) }
    }

    /// In a plane or a plate, the cached size has far more interior to factor than in a solid, and the best size lies
    /// between the two. Waves that relaxed vectors resolve need no larger subdomains than a definite matrix does.
    fn least_size(&self, coarse: Coarse) -> f64 {
        let has_few_steps = self.survey.is_definite() || (coarse == Coarse::Spectral && self.survey.is_shifted());
        let for_steps = if has_few_steps { 1.0 } else { FOR_MANY_STEPS };
        let cached = Cached::with_factor(self.survey, for_steps).size;
        let solid = if self.survey.block_size == 1 { SOLID_SIZE } else { SOLID_VECTOR_SIZE };
        cached.min((cached * solid * for_steps.powf(1.5)).sqrt())
    }

    fn best_size(&self, blocks: Blocks, coarse: Coarse) -> f64 {
        let least =
            self.least_size(coarse).max(SMALLEST_SIZE) * if blocks.local == Local::Face { FOR_FACES } else { 1.0 };
        let sizes = (0..CANDIDATES).map(|k| (least * RATIO.powi(k)).min(LARGEST_SUBDOMAIN));
        let work = |&size: &f64| self.set_up(Design { size, blocks, coarse });
        sizes.min_by(|a, b| work(a).total_cmp(&work(b))).unwrap_or(least)
    }

    /// The coarse vectors of a subdomain.
    fn vectors(&self, coarse: Coarse) -> f64 {
        let modes = self.survey.modes as f64;
        let cut = modes * if self.survey.inclusions.is_some() { PARTS_WITH_INCLUSIONS } else { 1.0 };
        match coarse {
            Coarse::Aggregation => cut,
            Coarse::Spectral => {
                cut + KEPT_RELAXED_VECTORS * relaxed_vectors(self.survey) as f64 / RELAXED_VECTORS as f64
            }
            _ => modes,
        }
    }

    fn block_growth(&self, blocks: Blocks) -> f64 {
        block_growth(blocks.local, blocks.overlap, self.survey.entries as f64 / self.survey.size as f64)
    }

    /// The work of a step with no overlap and few coarse vectors. It reads 32-bit blocks, and about as much for S.
    fn plain_step(&self) -> f64 {
        let triangles = if self.survey.kind.is_hermitian() { 1.0 } else { 2.0 };
        let subdomains = self.survey.size as f64 / self.cached.size;
        PER_STEP_BYTE * size_of::<Scalar>() as f64 * triangles * subdomains * self.cached.boundary.powi(2) / 2.0
    }

    /// The part of the set-up that depends on the design.
    fn set_up(&self, design: Design) -> f64 {
        let subdomains = self.survey.size as f64 / design.size;
        let boundary = self.cached.boundary * (design.size / self.cached.size).powf(2.0 / 3.0);
        let vectors = self.vectors(design.coarse);
        let pivoting = if self.survey.kind == Kind::Indefinite { PIVOTING } else { 1.0 };
        let block_flops = BLOCK_FLOPS * self.block_growth(design.blocks).powf(1.5) * boundary.powi(3);
        let local_flops = subdomains * (INTERIOR_FLOPS * design.size * boundary.powi(2) + block_flops);
        let coarse_flops = pivoting * COARSE_FLOPS * vectors.powi(3) * subdomains.powi(2);
        let galerkin_entries = subdomains * COARSE_NEIGHBOURS * vectors.powi(2);
        let relaxation = if design.coarse == Coarse::Spectral { RELAXATION * self.plain_step() } else { 0.0 };
        PER_FLOP * (local_flops + coarse_flops) + PER_GALERKIN_ENTRY * galerkin_entries + relaxation
    }

    /// The work of one solve.
    fn solve(&self, design: Design) -> f64 {
        let Convergence { steps, uncut, relaxed, overlap } = self.convergence;
        let for_coarse = match design.coarse {
            Coarse::Subdomain => uncut,
            Coarse::Spectral => relaxed * relaxed_step_growth(self.vectors(design.coarse)),
            _ => 1.0,
        };
        let for_overlap = if design.blocks.overlap > 0 { overlap } else { 1.0 };
        let for_blocks = for_overlap * (1.0 + self.block_growth(design.blocks)) / 2.0;
        steps * for_coarse * for_blocks * self.plain_step()
    }
}
