//! The size of the subdomains.
//!
//! The least is that at which a block suits the cache. Beyond it a step costs more and fewer are needed, which about
//! cancels. What the size balances is the flops of the subdomains, which grow, against the coarse level, which shrinks.

use crate::kernels::Kind;
use crate::method::memory::{COARSE_NEIGHBOURS, block_growth};
use crate::settings::Local;
use crate::solver::plan::work::{PER_FLOP, PER_GALERKIN_ENTRY};
use crate::solver::survey::Survey;

/// The unknowns around a subdomain of a definite scalar problem. Its 32-bit block then fits the second-level cache.
const BOUNDARY: f64 = 260.0;
/// With b unknowns in a node, the best boundary is larger by b to this power.
const BLOCK_SIZE_EXPONENT: f64 = 0.7;
/// The factor on the boundary if the matrix is not definite, where the coarse space holds less of the error.
const IF_NOT_DEFINITE: f64 = 1.5;
/// The size of a solid subdomain whose block suits the cache, with one unknown in a node and with several.
const SOLID_SIZE: f64 = 750.0;
const SOLID_VECTOR_SIZE: f64 = 600.0;
/// The wide separators of quadratic elements would leave smaller subdomains with half their unknowns on the interface.
const SMALLEST_SIZE: f64 = 450.0;
/// In the plane the interface grows slowly, and beyond this size the interior's factorization costs more than it saves.
const LARGEST_SIZE: f64 = 8000.0;
/// A layer of overlap is a smaller part of a larger face, so face blocks start from this multiple.
const FOR_FACES: f64 = 2.5;
/// So many sizes are priced, each this factor above the last. They span a factor of four.
const PRICED_SIZES: i32 = 9;
const SIZE_RATIO: f64 = 1.19;
/// With m unknowns around it, a subdomain of s takes the first number times s m² flops, and its block the second times m³.
const INTERIOR_FLOPS: f64 = 0.17;
const BLOCK_FLOPS: f64 = 0.08;
/// On P subdomains with k vectors each, the coarse matrix takes this times k³ P² flops.
const COARSE_FLOPS: f64 = 150.0;
/// Pivoting makes an indefinite coarse matrix this much dearer.
const PIVOTING: f64 = 4.0;

/// The unknowns of a subdomain whose block suits the cache, and those around it.
pub fn cache_sized(survey: &Survey, is_definite: bool) -> (f64, f64) {
    let factor = if is_definite { 1.0 } else { IF_NOT_DEFINITE };
    let boundary = BOUNDARY * (survey.block_size as f64).powf(BLOCK_SIZE_EXPONENT) * factor;
    (survey.growth.size_for(boundary).max(1.0), boundary)
}

/// The size with the cheapest set-up, for so many layers of `overlap` and coarse `vectors` in each subdomain.
pub fn cheapest(survey: &Survey, is_definite: bool, local: Local, overlap: usize, vectors: f64) -> f64 {
    let (measured_size, measured_boundary) = cache_sized(survey, is_definite);
    let work = |size: f64| {
        let subdomains = survey.size as f64 / size;
        let boundary = measured_boundary * (size / measured_size).powf(2.0 / 3.0);
        let block_flops =
            BLOCK_FLOPS * block_growth(local, overlap, survey.entries_per_row()).powf(1.5) * boundary.powi(3);
        let local_flops = subdomains * (INTERIOR_FLOPS * size * boundary.powi(2) + block_flops);
        let pivoting = if survey.kind == Kind::Indefinite { PIVOTING } else { 1.0 };
        let coarse_flops = pivoting * COARSE_FLOPS * vectors.powi(3) * subdomains.powi(2);
        PER_FLOP * (local_flops + coarse_flops) + PER_GALERKIN_ENTRY * subdomains * COARSE_NEIGHBOURS * vectors.powi(2)
    };

    // In a plate, such a subdomain has far more interior than in a solid, whose volume goes as its surface to the power
    // 3/2. The best size is the geometric mean of the two.
    let solid = if survey.block_size == 1 { SOLID_SIZE } else { SOLID_VECTOR_SIZE };
    let solid = if is_definite { solid } else { solid * IF_NOT_DEFINITE.powf(1.5) };
    let for_blocks = if local == Local::Face { FOR_FACES } else { 1.0 };
    let least = measured_size.min((measured_size * solid).sqrt()).max(SMALLEST_SIZE) * for_blocks;
    let sizes = (0..PRICED_SIZES).map(|k| (least * SIZE_RATIO.powi(k)).min(LARGEST_SIZE));
    sizes.min_by(|&a, &b| work(a).total_cmp(&work(b))).expect("several sizes")
}
