//! Recycling: the directions in which the preconditioner is weakest are found in one solve, and deflated in the next.
//!
//! They are Ritz vectors of M A. Their images are formed again for each matrix, so no change of it makes them wrong.
//! They are dropped once they save fewer steps than they cost.

use super::deflation::{Deflation, Norm};
use super::workroom::Workroom;
use crate::error::Result;
use crate::kernels::Scalar;
use crate::kernels::vectors::WIDEST;
use crate::petsc::MatrixVersion;
use faer::Mat;
use std::cell::Cell;

/// The most vectors that are kept, and that one solve adds.
const MOST_MODES: usize = WIDEST;
const MOST_NEW_MODES: usize = MOST_MODES / 2;
/// They are sought among so many first steps.
pub const SEARCHED_STEPS: usize = 80;
/// A shorter run says nothing of them.
const FEWEST_STEPS: usize = 3;
/// The vectors that all this takes at once, beyond a plain run.
const ROOM: usize = SEARCHED_STEPS + 3 * MOST_MODES;
/// An eigenvalue θ is slow if |1 / θ − 1| is this many times what a step leaves of the residual.
const SLOW: f64 = 2.0;
/// A smaller one may be that of a null vector.
const LEAST_EIGENVALUE: f64 = 1e-7;
/// In steps, what a vector adds to each step, and what its image costs.
const COST_IN_STEP: f64 = 0.007;
const COST_OF_IMAGE: f64 = 0.25;
/// The solves that do without, after the vectors have not paid. The search in those that follow costs about a tenth.
const PAUSE: usize = 16;

/// What the images depend on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct System {
    pub matrix: MatrixVersion,
    pub norm: Norm,
}

/// What a run has shown.
struct Findings {
    steps: usize,
    /// The fall of ln ‖r‖ in a step.
    speed: f64,
    vectors: Vec<Vec<Scalar>>,
}

/// One run's part in it.
#[derive(Default)]
pub struct Recycling {
    pub deflation: Deflation,
    /// Whether the Krylov method is to keep what [`Recycling::conclude`] needs for more vectors.
    pub is_searching: bool,
    findings: Cell<Option<Findings>>,
    /// Whether the images had to be formed again for this run's matrix.
    has_new_matrix: bool,
}

impl Recycling {
    /// Notes that so many steps have left this share of the residual. If it is searching, M A P = P H + … holds for the
    /// square `hessenberg` matrix H, and `combination(y)` is P y. Collective.
    pub fn conclude(
        &self,
        steps: usize,
        share: f64,
        hessenberg: Mat<Scalar>,
        combination: impl Fn(&[Scalar]) -> Result<Vec<Scalar>>,
    ) -> Result<()> {
        if steps < FEWEST_STEPS {
            return Ok(());
        }
        let speed = -share.ln() / steps as f64;
        let most = MOST_NEW_MODES.min(MOST_MODES - self.deflation.vectors.len());
        let slow = slow_eigenvectors(&hessenberg, SLOW * (-speed).exp());
        let vectors = slow.iter().take(most).map(|y| combination(y)).collect::<Result<_>>()?;
        self.findings.set(Some(Findings { steps, speed, vectors }));
        Ok(())
    }
}

/// The eigenvectors with |1 / θ − 1| above a limit, from the largest on. A real matrix has a pair's two parts instead.
fn slow_eigenvectors(matrix: &Mat<Scalar>, limit: f64) -> Vec<Vec<Scalar>> {
    let is_sound = matrix.nrows() > 1 && matrix.is_all_finite();
    let Some(Ok(eigen)) = is_sound.then(|| matrix.eigen()) else { return Vec::new() };
    let values = eigen.S().column_vector();
    let harm = |k: usize| (1.0 / values[k] - 1.0).norm();
    let mut slow: Vec<usize> =
        (0..matrix.nrows()).filter(|&k| values[k].norm() > LEAST_EIGENVALUE && harm(k) > limit).collect();
    slow.sort_by(|&j, &k| harm(k).total_cmp(&harm(j)));
    #[cfg(petsc_complex)]
    let entry = |_, entry: &Scalar| *entry;
    #[cfg(not(petsc_complex))]
    let entry = |k: usize, entry: &faer::c64| if values[k].im < 0.0 { entry.im } else { entry.re };
    slow.into_iter().map(|k| eigen.U().col(k).iter().map(|value| entry(k, value)).collect()).collect()
}

/// What lasts from solve to solve.
#[derive(Default)]
pub struct SlowModes {
    deflation: Deflation,
    /// The system of its images.
    system: Option<System>,
    /// Those that the last run has found.
    new: Vec<Vec<Scalar>>,
    /// Whether a search has found no more.
    is_complete: bool,
    /// The speed of the last run without any.
    plain_speed: f64,
    /// The solves that are still to do without.
    pause: usize,
}

impl SlowModes {
    /// The vectors that the next solve begins with.
    fn count(&self) -> usize {
        self.deflation.vectors.len() + self.new.len()
    }

    /// Hands the vectors to a run on a system with `len` rows here. `multiply` is as in [`Deflation::new`]. Collective.
    pub fn begin(
        &mut self,
        room: Workroom,
        system: System,
        len: usize,
        multiply: impl Fn(&[Scalar], &mut [Scalar], usize) -> Result<()>,
    ) -> Result<Option<Recycling>> {
        if self.pause > 0 {
            self.pause -= 1;
            return Ok(None);
        }
        if room.basis(len, 0, ROOM)? < ROOM {
            *self = Self::default();
            return Ok(None);
        }
        let mut deflation = std::mem::take(&mut self.deflation);
        let has_new_matrix = self.system.replace(system) != Some(system);
        if has_new_matrix || !self.new.is_empty() {
            drop(deflation.images);
            deflation.vectors.append(&mut self.new);
            deflation = Deflation::new(room.comm, deflation.vectors, system.norm, multiply)?;
        }
        let is_searching = !self.is_complete && deflation.vectors.len() < MOST_MODES;
        Ok(Some(Recycling { deflation, is_searching, findings: Cell::default(), has_new_matrix }))
    }

    /// Takes them back, unless the run has failed or they have not paid.
    pub fn end(&mut self, recycling: Recycling, has_succeeded: bool) {
        let Recycling { deflation, findings, has_new_matrix, .. } = recycling;
        let count = deflation.vectors.len() as f64;
        self.deflation = deflation;
        let mut have_paid = has_succeeded;
        if let Some(Findings { steps, speed, vectors }) = findings.take() {
            let of_images = if has_new_matrix { COST_OF_IMAGE / steps as f64 } else { 0.0 };
            if count == 0.0 {
                self.plain_speed = speed;
            }
            self.is_complete = vectors.is_empty();
            self.new = vectors;
            have_paid &= self.count() > 0 && speed >= self.plain_speed * (1.0 + count * (COST_IN_STEP + of_images));
        }
        if !have_paid {
            *self = Self { pause: PAUSE, ..Self::default() };
        }
    }
}
