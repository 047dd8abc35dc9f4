//! Measuring the accuracy of a solution on the user's own system.

use super::accuracy::{Accuracy, Column, Measure};
use super::equation::Equation;
use crate::decompose::{Clusters, DOMINANT};
use crate::error::Result;
use crate::kernels::scaling::power_of_two_inverse;
use crate::kernels::vectors::{WIDEST, dots, noise, scale_rows, subtract};
use crate::kernels::{Field, Scalar, ZERO};
use std::ops::Range;

/// A cluster's load counts as at least this part of the whole one. Two runs of the iteration resolve no less.
const FAINTEST_LOAD: f64 = 1e-20;
/// So many rows of a block stay in the cache.
const LONGEST_RUN: usize = 128;
/// Within these norms, no square of an entry that counts overflows or vanishes.
pub const SAFE_NORMS: Range<f64> = 1e-100..1e100;

/// A solution with its residual.
#[derive(Clone)]
pub struct Iterate {
    pub x: Vec<Scalar>,
    pub r: Vec<Scalar>,
    pub accuracy: Accuracy,
}

/// The norms of one vector.
#[derive(Clone)]
pub struct Norms {
    pub plain: f64,
    /// After equilibration, within each cluster.
    pub clusters: Vec<f64>,
}

/// Factors on a vector's entries that keep their squares from overflowing or vanishing.
#[derive(Clone, Copy)]
struct Units {
    plain: f64,
    equilibrated: f64,
}

impl Units {
    const ONE: Self = Self { plain: 1.0, equilibrated: 1.0 };

    /// The powers of two that bring these largest entries near one.
    fn for_largest(plain: f64, equilibrated: f64) -> Self {
        Self {
            plain: power_of_two_inverse(plain.max(f64::MIN_POSITIVE)),
            equilibrated: power_of_two_inverse(equilibrated.max(f64::MIN_POSITIVE)),
        }
    }
}

impl Norms {
    /// Whether no square that counts can have overflowed or vanished in them.
    fn are_safe(&self) -> bool {
        let equilibrated = self.whole().max(self.clusters[DOMINANT]);
        SAFE_NORMS.contains(&self.plain) && SAFE_NORMS.contains(&equilibrated)
    }

    /// After equilibration, over all rows but the dominant ones.
    pub fn whole(&self) -> f64 {
        self.clusters[DOMINANT + 1..].iter().fold(0.0, |total, &norm| total.hypot(norm))
    }
}

/// Measures residuals of one equation, in the plain norm and in the equilibrated ones.
pub struct Meter<'a> {
    pub equation: &'a Equation<'a>,
    pub clusters: &'a Clusters,
    /// For each column, the norms that its residual is held against.
    loads: Vec<Norms>,
    /// ‖b‖, over all columns.
    pub b_norm: f64,
}

impl<'a> Meter<'a> {
    /// A column with no right-hand side is held against its first residual, `first`. Collective.
    pub fn new(equation: &'a Equation<'a>, clusters: &'a Clusters, first: &[Scalar]) -> Result<Self> {
        let mut meter = Self { equation, clusters, loads: Vec::new(), b_norm: 0.0 };
        meter.loads = meter.load_norms(&equation.b)?;
        meter.b_norm = meter.plain_loads().fold(0.0, f64::hypot);
        if meter.loads.iter().any(|load| load.plain == 0.0) {
            let stand_ins = meter.load_norms(first)?;
            for (load, stand_in) in meter.loads.iter_mut().zip(stand_ins) {
                if load.plain == 0.0 {
                    *load = stand_in;
                }
            }
        }
        Ok(meter)
    }

    /// A Dirichlet value is no load in itself, however large its row. What it does to its neighbours is one, so the
    /// other rows are measured after the dominant ones are solved. Collective.
    fn load_norms(&self, b: &[Scalar]) -> Result<Vec<Norms>> {
        let mut norms = self.norms(b, self.weights())?;
        if norms.iter().all(|norms| norms.clusters[DOMINANT] == 0.0 || !norms.plain.is_finite()) {
            return Ok(norms);
        }
        // lifted = A x_D − b, where x_D is bᵢ / aᵢᵢ in the dominant rows and zero in the others.
        let mut lifted = vec![ZERO; b.len()];
        self.clusters.relax_dominant_rows(b, &mut lifted, self.equation.pass);
        self.equation.multiply(&mut lifted)?;
        subtract(&mut lifted, b);
        let lifted_norms = self.norms(&lifted, self.weights())?;
        for (norms, lifted) in norms.iter_mut().zip(lifted_norms) {
            norms.clusters[DOMINANT + 1..].copy_from_slice(&lifted.clusters[DOMINANT + 1..]);
        }
        Ok(norms)
    }

    /// The factors that equilibrate a residual.
    pub fn weights(&self) -> &'a [f64] {
        self.clusters.residual_weights(self.equation.pass)
    }

    /// The factors that equilibrate a solution. The equilibrated matrix is R A C, so its solution is C⁻¹ x.
    pub fn solution_weights(&self) -> Vec<f64> {
        self.clusters.residual_weights(self.equation.pass.flipped()).iter().map(|factor| 1.0 / factor).collect()
    }

    /// Each solution of a block, equilibrated and of unit length, and with zeros in the dominant rows. Collective.
    pub fn directions(&self, x: &[Scalar]) -> Result<Vec<Scalar>> {
        let weights = self.solution_weights();
        let lengths: Vec<f64> = self.norms(x, &weights)?.iter().map(Norms::whole).collect();
        let mut directions = vec![ZERO; x.len()];
        for (place, value) in x.iter().enumerate() {
            let (i, k) = (place / lengths.len(), place % lengths.len());
            if self.clusters.of_row[i] as usize != DOMINANT && lengths[k] > 0.0 {
                directions[place] = value.times(weights[i] / lengths[k]);
            }
        }
        Ok(directions)
    }

    /// For each column, the product of a direction with a vector that `weights` equilibrate. Collective.
    pub fn products(&self, directions: &[Scalar], v: &[Scalar], weights: &[f64]) -> Result<Vec<Scalar>> {
        let width = self.equation.pass.width;
        let mut equilibrated = v.to_vec();
        scale_rows(&mut equilibrated, weights, width);
        let mut products = dots(directions, &equilibrated, width);
        self.equation.comm.sum_scalars(&mut products)?;
        Ok(products)
    }

    /// ‖b‖ for each column.
    pub fn plain_loads(&self) -> impl Iterator<Item = f64> + '_ {
        self.loads.iter().map(|load| load.plain)
    }

    /// The norms of each vector of a block, where `weights` equilibrate it. Collective.
    pub fn norms(&self, v: &[Scalar], weights: &[f64]) -> Result<Vec<Norms>> {
        let all = self.norms_in(v, weights, &vec![Units::ONE; self.equation.pass.width])?;
        if all.iter().all(Norms::are_safe) {
            return Ok(all);
        }
        self.norms_in(v, weights, &self.units_of(v, weights)?)
    }

    /// The same from the squares of the entries in each vector's units. Collective.
    fn norms_in(&self, v: &[Scalar], weights: &[f64], units: &[Units]) -> Result<Vec<Norms>> {
        let width = units.len();
        // The sums of squares have a row for each cluster, then one for the plain norm, and a column for each vector.
        let plain = self.clusters.count;
        let mut squares = vec![0.0; (plain + 1) * width];
        // A run of rows is summed in registers.
        let mut rows = 0..0;
        for run in self.clusters.of_row.chunk_by(|a, b| a == b).flat_map(|run| run.chunks(LONGEST_RUN)) {
            rows = rows.end..rows.end + run.len();
            for (k, units) in units.iter().enumerate() {
                let (mut of_cluster, mut of_plain) = (0.0, 0.0);
                for i in rows.clone() {
                    let value = v[i * width + k];
                    of_cluster += value.times(weights[i]).times(units.equilibrated).modulus_squared();
                    of_plain += value.times(units.plain).modulus_squared();
                }
                squares[run[0] as usize * width + k] += of_cluster;
                squares[plain * width + k] += of_plain;
            }
        }
        self.equation.comm.sum_in_place(&mut squares)?;
        let mut all = Vec::with_capacity(width);
        for (k, units) in units.iter().enumerate() {
            let clusters = (0..plain).map(|cluster| squares[cluster * width + k].sqrt() / units.equilibrated).collect();
            all.push(Norms { plain: squares[plain * width + k].sqrt() / units.plain, clusters });
        }
        Ok(all)
    }

    /// For each vector of a block, the units in which its largest entry is near one. Collective.
    fn units_of(&self, v: &[Scalar], weights: &[f64]) -> Result<Vec<Units>> {
        let width = self.equation.pass.width;
        let mut plain = [0.0f64; WIDEST];
        let mut equilibrated = [0.0f64; WIDEST];
        for (row, weight) in v.chunks_exact(width).zip(weights) {
            for (k, value) in row.iter().enumerate() {
                plain[k] = plain[k].max(value.modulus());
                equilibrated[k] = equilibrated[k].max(value.modulus() * weight);
            }
        }
        let plain = self.equation.comm.max_reals(plain)?;
        let equilibrated = self.equation.comm.max_reals(equilibrated)?;
        Ok((0..width).map(|k| Units::for_largest(plain[k], equilibrated[k])).collect())
    }

    /// The residual of x, and its norms. Collective.
    pub fn measure(&self, x: Vec<Scalar>) -> Result<Iterate> {
        let r = self.equation.residual(&x)?;
        self.with_residual(x, r)
    }

    /// The same where the residual is known. Collective.
    pub fn with_residual(&self, x: Vec<Scalar>, r: Vec<Scalar>) -> Result<Iterate> {
        let residuals = self.norms(&r, self.weights())?;
        let couplings = self.clusters.inflow(&x, self.equation.pass)?;
        let coupling_norms = match couplings {
            Some(couplings) => Some(self.norms(&couplings, self.weights())?),
            None => None,
        };
        let mut columns = Vec::new();
        for (k, (residual, load)) in residuals.iter().zip(&self.loads).enumerate() {
            let from_other_clusters = coupling_norms.as_ref().map(|norms| &norms[k]);
            columns.push(column(residual, load, from_other_clusters));
        }
        Ok(Iterate { x, r, accuracy: Accuracy { columns } })
    }

    /// Adds how large a residual the rounding in x and in A x can cause. Collective.
    pub fn estimate_rounding(&self, iterate: &mut Iterate) -> Result<()> {
        let errors = self.rounding_errors(&iterate.x, &iterate.r, &self.equation.b)?;
        let error_norms = self.norms(&errors, self.weights())?;
        for (column, norms) in iterate.accuracy.columns.iter_mut().zip(error_norms) {
            column.plain.rounding = norms.plain;
            column.whole.rounding = norms.whole();
            for (measure, norm) in column.clusters.iter_mut().zip(norms.clusters) {
                measure.rounding = norm;
            }
        }
        Ok(())
    }

    /// The size of the rounding error in each entry of r = b − A x: |A (x − p) + A p − A x| + 2 ε (|A p| + |b|), where
    /// p is x with a random factor on each entry. The first term would be zero in exact arithmetic. It is measured on
    /// the operator itself, so for one made of finite differences it is their noise. Collective.
    pub fn rounding_errors(&self, x: &[Scalar], r: &[Scalar], b: &[Scalar]) -> Result<Vec<Scalar>> {
        // With random signs, A acts on p without the cancellation that it has on x.
        let rank = self.equation.comm.rank;
        let mut a_p: Vec<Scalar> = x.iter().enumerate().map(|(i, value)| value.times(noise(i, rank))).collect();
        let mut a_rest = x.to_vec();
        subtract(&mut a_rest, &a_p);
        self.equation.multiply(&mut a_p)?;
        self.equation.multiply(&mut a_rest)?;

        let mut errors = Vec::with_capacity(a_p.len());
        for k in 0..a_p.len() {
            let a_x = b[k] - r[k];
            let defect = a_rest[k] + (a_p[k] - a_x);
            let terms = a_p[k].modulus() + b[k].modulus();
            errors.push(Scalar::from_real(defect.modulus() + 2.0 * f64::EPSILON * terms));
        }
        Ok(errors)
    }
}

/// The measures of one right-hand side. A cluster is a problem of its own, whose load is its part of b and what the
/// other clusters do to it.
fn column(residual: &Norms, load: &Norms, from_other_clusters: Option<&Norms>) -> Column {
    let plain = Measure { residual: residual.plain, load: load.plain, rounding: 0.0 };
    let whole_load = if load.whole() > 0.0 { load.whole() } else { load.clusters[DOMINANT] };
    let whole = Measure { residual: residual.whole(), load: whole_load, rounding: 0.0 };
    let mut clusters = Vec::new();
    for (cluster, &residual) in residual.clusters.iter().enumerate() {
        let own_load = load.clusters[cluster] + from_other_clusters.map_or(0.0, |norms| norms.clusters[cluster]);
        let has_own_scale = cluster != DOMINANT && own_load > 0.0;
        let least_load = if has_own_scale { FAINTEST_LOAD * whole_load } else { whole_load };
        clusters.push(Measure { residual, load: own_load.max(least_load), rounding: 0.0 });
    }
    Column { plain, whole, clusters }
}
