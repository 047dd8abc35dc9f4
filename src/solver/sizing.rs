//! The size of the automatic subdomains.
//!
//! The least size is that at which a block suits the cache. Beyond it a step costs more and fewer are needed, which about
//! cancels. What is left to balance is the flops of the subdomains, which grow, against the coarse level, which shrinks.

use super::cost::{PER_FLOP, PER_GALERKIN_ENTRY};
use super::survey::Survey;
use crate::kernels::Kind;
use crate::method::memory::COARSE_NEIGHBOURS;

/// In the plane the interface grows slowly, and beyond this size the interior's factorization costs more than it saves.
const LARGEST_SUBDOMAIN: f64 = 8000.0;
/// The unknowns around a subdomain of a definite scalar problem. Its 32-bit block then fits the second cache.
const BOUNDARY: f64 = 260.0;
/// The wide separators of quadratic elements would leave smaller subdomains with half their unknowns on the interface.
const SMALLEST_SIZE: f64 = 450.0;
/// The sizes that are priced: so many, each this factor above the last.
const CANDIDATES: i32 = 9;
const RATIO: f64 = 1.19;
/// With m unknowns around it by the survey's measure, a subdomain takes this times m³ flops.
const SUBDOMAIN_FLOPS: f64 = 0.25;
/// On P subdomains with k vectors each, the coarse matrix takes this times k³ P² flops.
const COARSE_FLOPS: f64 = 150.0;
/// Pivoting makes an indefinite coarse matrix this much dearer.
const PIVOTING: f64 = 4.0;
/// A layer of overlap is a smaller part of a larger face.
const FOR_FACES: f64 = 2.5;

/// What has been chosen for the subdomains.
#[derive(Clone, Copy)]
pub struct Choices {
    pub is_definite: bool,
    pub has_face_blocks: bool,
    /// The coarse vectors to expect in each.
    pub vectors: f64,
}

pub fn subdomain_size(survey: &Survey, choices: Choices) -> f64 {
    let cached_boundary = BOUNDARY * (survey.block_size as f64).powf(0.7) * if choices.is_definite { 1.0 } else { 1.5 };
    let cached_size = survey.size_for(cached_boundary).max(1.0);
    let mut best_size = cached_size;
    let mut least_work = f64::INFINITY;
    for size in (0..CANDIDATES).map(|k| cached_size.max(SMALLEST_SIZE) * RATIO.powi(k)) {
        let work = work(survey, choices, size, cached_boundary * (size / cached_size).powf(2.0 / 3.0));
        if work < least_work {
            best_size = size;
            least_work = work;
        }
    }
    (best_size * if choices.has_face_blocks { FOR_FACES } else { 1.0 }).min(LARGEST_SUBDOMAIN)
}

/// The work of the set-up that depends on the size, over all ranks.
fn work(survey: &Survey, choices: Choices, size: f64, boundary: f64) -> f64 {
    let subdomains = survey.size as f64 / size;
    let pivoting = if survey.kind == Kind::Indefinite { PIVOTING } else { 1.0 };
    let local_flops = subdomains * SUBDOMAIN_FLOPS * boundary.powi(3);
    let coarse_flops = pivoting * COARSE_FLOPS * choices.vectors.powi(3) * subdomains.powi(2);
    let galerkin_entries = subdomains * COARSE_NEIGHBOURS * choices.vectors.powi(2);
    PER_FLOP * (local_flops + coarse_flops) + PER_GALERKIN_ENTRY * galerkin_entries
}
