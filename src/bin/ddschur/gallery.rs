//! A problem of the gallery, from its flags.

use crate::arguments::Gallery;
use ddschur::internal::{Parameters, Problem};
use ddschur::{Result, Scalar};

/// A grid that is fine enough to show every pattern of coefficients.
const SAMPLE_CELLS: usize = 12;

fn name(gallery: &Gallery) -> &str {
    gallery.problem.as_deref().unwrap_or_default()
}

pub fn problem(gallery: &Gallery) -> Result<Problem> {
    let Gallery { cells, scale, epsilon, angle, contrast, seed, .. } = *gallery;
    Problem::new(name(gallery), Parameters { cells, scale, epsilon, angle, contrast, seed: seed.into() })
}

fn sample_values(gallery: &Gallery, parameters: Parameters) -> Result<Vec<Scalar>> {
    let sample = Problem::new(name(gallery), Parameters { cells: Some(SAMPLE_CELLS), ..parameters })?;
    Ok(sample.rows(0..sample.nodes()).1)
}

/// A warning for each parameter that was given, and that the problem does not depend on.
pub fn warnings(gallery: &Gallery) -> Result<Vec<String>> {
    let default = Parameters::default();
    // No problem has this value by default.
    let odd = Some(0.3);
    let trials = [
        ("--epsilon", gallery.epsilon, Parameters { epsilon: odd, ..default }),
        ("--angle", gallery.angle, Parameters { angle: odd, ..default }),
        ("--contrast", gallery.contrast, Parameters { contrast: odd, ..default }),
    ];
    let mut warnings = Vec::new();
    for (flag, given, changed) in trials {
        if given.is_some() && sample_values(gallery, changed)? == sample_values(gallery, default)? {
            warnings.push(format!("{flag} was not used: {} has no such parameter.", name(gallery)));
        }
    }
    Ok(warnings)
}
