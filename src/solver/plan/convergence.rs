//! The steps to expect of a class of matrices. They are rounded from the counts on twenty finite element and difference
//! problems, and docs/tuning.md has them as a table.

use super::survey::Survey;
use crate::kernels::Kind;

/// The unknowns around a subdomain of a definite scalar problem. Its 32-bit block then fits the second-level cache.
const BOUNDARY: f64 = 260.0;
/// With b unknowns in a node, the best boundary is larger by b to this power.
const BLOCK_SIZE_EXPONENT: f64 = 0.7;
/// The factor on the boundary where many steps are expected, as they are if the matrix is not definite.
pub const FOR_MANY_STEPS: f64 = 1.5;

/// With this share of rows weakly coupled, constants are a poor coarse space.
const WEAK_ROWS: f64 = 0.005;
/// The factor on the steps if modes are not cut into aggregates: where the coefficients jump, and for the vector field
/// of a symmetric saddle point.
const UNCUT_WITH_JUMPS: f64 = 2.5;
const UNCUT_IN_SADDLE_POINT: f64 = 1.5;

/// A cube of s unknowns with m around it has this times (m / s)² of the diagonal as its lowest eigenvalue.
const LOWEST_EIGENVALUE: f64 = 0.137;
/// A negative shift makes waves if it exceeds the lowest eigenvalue of the domain by this factor.
const BEYOND_DOMAIN: f64 = 4.0;
/// They are short if it exceeds the lowest eigenvalue of a subdomain by this factor.
const BEYOND_SUBDOMAIN: f64 = 1.5;

/// The steps of a class of matrices, and the factor by which each choice changes them.
#[derive(Clone, Copy)]
pub struct Convergence {
    /// With no overlap, and the modes cut into aggregates.
    pub steps: f64,
    pub with_uncut_modes: f64,
    pub with_relaxed_vectors: f64,
    pub with_overlap: f64,
}

impl Convergence {
    /// The row of the table that a matrix belongs to.
    pub fn of(survey: &Survey) -> Self {
        let with_uncut_modes = factor_for_uncut_modes(survey);
        let is_flow = survey.has_multipliers && survey.components > 1;
        if survey.has_local_multipliers {
            Self { steps: 140.0, with_uncut_modes, with_relaxed_vectors: 0.75, with_overlap: 0.35 }
        } else if survey.is_saddle_point() || is_flow {
            Self { steps: 50.0, with_uncut_modes, with_relaxed_vectors: 0.65, with_overlap: 0.7 }
        } else if let Some(waves) = Waves::of(survey) {
            let with_relaxed_vectors = if waves == Waves::Long { 0.2 } else { 1.0 };
            Self { steps: 120.0, with_uncut_modes: 1.0, with_relaxed_vectors, with_overlap: 1.0 }
        } else if survey.kind == Kind::Definite {
            let with_relaxed_vectors = if survey.modes == 1 { 0.6 } else { 0.7 };
            Self { steps: 35.0, with_uncut_modes, with_relaxed_vectors, with_overlap: 1.0 }
        } else {
            Self { steps: 100.0, with_uncut_modes, with_relaxed_vectors: 0.6, with_overlap: 0.9 }
        }
    }
}

/// The steps with one coarse vector for each mode and subdomain, over those with the modes cut into aggregates.
fn factor_for_uncut_modes(survey: &Survey) -> f64 {
    let has_channels = survey.is_expected_definite() && survey.block_size == 1 && survey.weak_rows > WEAK_ROWS;
    if survey.inclusions.is_some() {
        UNCUT_WITH_JUMPS
    } else if survey.components > 1 && survey.is_saddle_point() {
        UNCUT_IN_SADDLE_POINT
    } else if has_channels && !survey.gradients.are_found() {
        UNCUT_WITH_JUMPS
    } else {
        1.0
    }
}

/// The length of scalar waves beside the size of a subdomain. Relaxed vectors resolve long ones only.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Waves {
    Long,
    Short,
}

impl Waves {
    /// `None` unless a negative shift is well beyond the lowest eigenvalue of the whole domain.
    pub fn of(survey: &Survey) -> Option<Self> {
        let subdomain = CacheSized::of(survey);
        let lowest_in_subdomain = LOWEST_EIGENVALUE * (subdomain.boundary / subdomain.size).powi(2);
        let shift_over_subdomain = survey.negative_shift / lowest_in_subdomain;
        // The lowest eigenvalue goes as 1 / diameter², and so as volume^(−2/3).
        let subdomains = survey.size as f64 / subdomain.size;
        let shift_over_domain = shift_over_subdomain * subdomains.powf(2.0 / 3.0);

        let has_waves = survey.is_shifted() && shift_over_domain > BEYOND_DOMAIN;
        if !has_waves {
            None
        } else if shift_over_subdomain > BEYOND_SUBDOMAIN {
            Some(Self::Short)
        } else {
            Some(Self::Long)
        }
    }
}

/// A subdomain whose block suits the cache. The steps above are those on such subdomains.
#[derive(Clone, Copy)]
pub struct CacheSized {
    /// The unknowns around it.
    pub boundary: f64,
    /// Its own unknowns.
    pub size: f64,
}

impl CacheSized {
    pub fn of(survey: &Survey) -> Self {
        let factor = if survey.is_expected_definite() { 1.0 } else { FOR_MANY_STEPS };
        Self::with_factor(survey, factor)
    }

    /// With `factor` times the boundary that suits a definite matrix.
    pub fn with_factor(survey: &Survey, factor: f64) -> Self {
        let boundary = BOUNDARY * (survey.block_size as f64).powf(BLOCK_SIZE_EXPONENT) * factor;
        Self { boundary, size: survey.growth.size_for(boundary).max(1.0) }
    }
}
