//! Two numbers for each row of the user's matrix, which tell where a later matrix differs from it, and by how much.
//!
//! They come from PETSc's own operations, so no entry is copied to find that little has changed.

use super::{System, Transform};
use crate::error::Result;
use crate::kernels::vectors::noise;
use crate::kernels::{Field, Scalar, ZERO};
use crate::petsc::Mat;

/// A change of a row below this is the rounding of another assembly.
const ROUNDING: f64 = 1e-13;
/// What has been found out about a matrix, above all its scaling, holds while no row grows or shrinks by more than this.
const LARGEST_FACTOR: f64 = 256.0;
/// An equilibrated diagonal entry below this does not give the size of its row.
const WEAK_DIAGONAL: f64 = 0.1;
/// A pinned row whose other entries change by more than this may have come free.
const STILL_PINNED: f64 = 1e-6;

/// Of this rank's rows, in the user's order.
pub struct Fingerprint {
    pub diagonal: Vec<Scalar>,
    /// A w, for a random w in the scale of the unknowns that is zero in the pinned ones.
    products: Vec<Scalar>,
}

/// A number of each kind for each row.
#[derive(Default)]
pub struct RowChanges {
    /// About the largest change of an entry since the last comparison, over the size of the row. Zero if that is rounding.
    pub drift: Vec<f64>,
    /// The diagonal over that of the examined matrix. One where it does not give the size of the row.
    pub growth: Vec<f64>,
}

impl RowChanges {
    /// The share of the rows that have changed.
    pub fn share(&self) -> f64 {
        self.drift.iter().filter(|&&drift| drift > 0.0).count() as f64 / self.drift.len().max(1) as f64
    }

    pub fn largest_drift(&self) -> f64 {
        self.drift.iter().copied().fold(0.0, f64::max)
    }

    /// The same for the rows of the inner system. Collective.
    pub fn moved(&self, transform: &Transform) -> Result<Self> {
        Ok(Self { drift: transform.moved(&self.drift)?, growth: transform.moved(&self.growth)? })
    }
}

impl Fingerprint {
    /// Of the matrix that `examined` was read from, or of a later one with its layout. `None` if the matrix does not
    /// give its diagonal. Collective.
    pub fn new(source: &Mat, examined: &System) -> Result<Option<Self>> {
        let Some(diagonal) = source.diagonal()? else { return Ok(None) };
        let rank = examined.layout().comm.rank;
        let factors = examined.clusters.scaling.columns.iter().enumerate();
        let mut w: Vec<Scalar> = factors.map(|(j, factor)| Scalar::from_real(factor * noise(j, rank))).collect();
        examined.transform.pinned_rows().for_each(|j| w[j] = ZERO);
        let (x, y) = source.vectors()?;
        x.assign(&w)?;
        source.multiply(&x, &y, false)?;
        Ok(Some(Self { diagonal, products: y.to_vec()? }))
    }

    /// How each row has changed. `None` if what is known of the `examined` system may no longer hold on this rank.
    pub fn changes_to(&self, later: &Self, examined: &System) -> Option<RowChanges> {
        let scaling = &examined.clusters.scaling;
        let mut rows = RowChanges::default();
        for (i, (&first, &now)) in self.diagonal.iter().zip(&later.diagonal).enumerate() {
            let has_size = first.modulus() * scaling.at(i, i) >= WEAK_DIAGONAL;
            let growth = if has_size { (now / first).real_part() } else { 1.0 };
            let change = (later.products[i] - self.products[i]).modulus() * scaling.rows[i] / growth;
            if !(1.0 / LARGEST_FACTOR..=LARGEST_FACTOR).contains(&growth) || !(..=LARGEST_FACTOR).contains(&change) {
                return None;
            }
            rows.drift.push(if change > ROUNDING { change } else { 0.0 });
            rows.growth.push(growth);
        }
        let are_pinned = examined.transform.pinned_rows().all(|i| std::mem::take(&mut rows.drift[i]) <= STILL_PINNED);
        are_pinned.then_some(rows)
    }

    /// Measures the rows that have drifted from the later matrix on. The diagonal stays that of the examined one.
    pub fn catch_up(&mut self, later: &Self, drift: &[f64]) {
        for i in (0..drift.len()).filter(|&i| drift[i] > 0.0) {
            self.products[i] = later.products[i];
        }
    }
}
