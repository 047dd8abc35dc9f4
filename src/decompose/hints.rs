//! What an application may tell of its discretization. None of it is needed, and none changes the answer.

use crate::error::{Result, refuse};
use crate::petsc::Mat;

/// The hints that the application has given.
#[derive(Clone, Default)]
pub struct Hints {
    /// From `PCSetCoordinates`.
    pub coordinates: Option<Coordinates>,
    /// From `PCDDSchurSetDiscreteGradient`.
    pub gradient: Option<Mat>,
}

/// This rank's points, one after another.
#[derive(Clone)]
pub struct Coordinates {
    pub dimension: usize,
    values: Vec<f64>,
}

impl Coordinates {
    /// It refuses values that are not finite.
    pub fn new(dimension: usize, values: Vec<f64>) -> Result<Self> {
        if !values.iter().all(|value| value.is_finite()) {
            refuse!("PCSetCoordinates() was given a coordinate that is not finite.");
        }
        Ok(Self { dimension, values })
    }

    /// The number of points.
    pub fn count(&self) -> usize {
        self.values.len() / self.dimension
    }

    pub fn point(&self, k: usize) -> &[f64] {
        &self.values[k * self.dimension..][..self.dimension]
    }
}
