//! An orthonormal basis V that grows by classical Gram-Schmidt, with two passes over it for each vector.
//!
//! Rounding leaves Vᴴ V = I + E. Plain Gram-Schmidt, w − V Vᴴ w, passes E on to the new vector and magnifies it, and the
//! usual cure is to do it twice. Here E is measured in the pass that finds Vᴴ w, as by Świrydowicz and others (2021). The
//! projection w − V (I − E) Vᴴ w then leaves only its own rounding.

use crate::error::Result;
use crate::kernels::columns::{self, add_combination, adjoint_products, subtract_combination};
use crate::kernels::vectors::{add, dot};
use crate::kernels::{Field, Scalar};
use crate::petsc::Comm;

/// The projection is repeated if it leaves less than this share of a vector. That keeps E below 10⁴ roundings.
const LEAST_SHARE: f64 = 1e-4;

/// The vectors, each with this rank's rows.
pub struct KrylovBasis<'a> {
    comm: Comm,
    /// Some other vectors C.
    others: &'a [Vec<Scalar>],
    /// Cᴴ v for each vector, which is found in the reduction for its length.
    along_others: Vec<Vec<Scalar>>,
    vectors: Vec<Vec<Scalar>>,
    /// Column k of E above the diagonal, the vⱼᴴ vₖ for j < k, once it has been measured.
    overlaps: Vec<Vec<Scalar>>,
}

/// A vector as V h + β v, where v has unit length and is orthogonal to V.
pub struct Expansion {
    /// h.
    pub coefficients: Vec<Scalar>,
    /// β.
    pub remainder: f64,
    /// β Cᴴ v.
    along_others: Vec<Scalar>,
}

impl<'a> KrylovBasis<'a> {
    /// One without vectors.
    pub fn new(comm: Comm, others: &'a [Vec<Scalar>]) -> Self {
        Self { comm, others, along_others: Vec::new(), vectors: Vec::new(), overlaps: Vec::new() }
    }

    /// vₖ, if there is one.
    pub fn vector(&self, k: usize) -> Option<&[Scalar]> {
        self.vectors.get(k).map(Vec::as_slice)
    }

    /// Expands w in the basis, and appends the v of that expansion unless β is zero. Collective.
    pub fn extend(&mut self, mut w: Vec<Scalar>) -> Result<Expansion> {
        let mut expansion = self.project(&mut w)?;
        let removed = dot(&expansion.coefficients, &expansion.coefficients).real_part().sqrt();
        if expansion.remainder < LEAST_SHARE * removed {
            let second = self.project(&mut w)?;
            add(&mut expansion.coefficients, &second.coefficients);
            expansion = Expansion { coefficients: expansion.coefficients, ..second };
        }
        if expansion.remainder > 0.0 {
            let inverse = 1.0 / expansion.remainder;
            for value in &mut w {
                *value = value.times(inverse);
            }
            self.vectors.push(w);
            self.along_others.push(expansion.along_others.iter().map(|value| value.times(inverse)).collect());
        }
        Ok(expansion)
    }

    /// x ← x + V y, where y may be short of the last vectors.
    pub fn add_combination(&self, y: &[Scalar], x: &mut [Scalar]) {
        add_combination(&self.vectors, y, x);
    }

    /// Cᴴ vₖ.
    pub fn along_others(&self, k: usize) -> &[Scalar] {
        &self.along_others[k]
    }

    /// Cᴴ V y.
    pub fn combination_along_others(&self, y: &[Scalar]) -> Vec<Scalar> {
        columns::combination(&self.along_others, y, self.others.len())
    }

    /// w ← w − V h, with h = (I − E) Vᴴ w. Collective.
    fn project(&mut self, w: &mut [Scalar]) -> Result<Expansion> {
        let products = self.products_with(w)?;
        let mut coefficients = products.clone();
        for (k, column) in self.overlaps.iter().enumerate() {
            for (j, &e_jk) in column.iter().enumerate() {
                coefficients[j] -= e_jk * products[k];
                coefficients[k] -= e_jk.conjugate() * products[j];
            }
        }
        subtract_combination(&self.vectors, &coefficients, w);
        let mut sums = columns::products(self.others, w);
        sums.push(dot(w, w));
        self.comm.sum_scalars(&mut sums)?;
        let square = sums.pop().expect("pushed above").real_part();
        Ok(Expansion { coefficients, remainder: square.sqrt(), along_others: sums })
    }

    /// Vᴴ w. The same pass measures the last column of E. Collective.
    fn products_with(&mut self, w: &[Scalar]) -> Result<Vec<Scalar>> {
        let Some(last) = self.vectors.last() else { return Ok(Vec::new()) };
        let mut products = adjoint_products(&self.vectors, w, last);
        self.comm.sum_scalars(products.as_flattened_mut())?;

        let earlier = self.vectors.len() - 1;
        let with_last = products[..earlier].iter().map(|&[_, with_last]| with_last).collect();
        self.overlaps.truncate(earlier);
        self.overlaps.push(with_last);
        Ok(products.iter().map(|&[with_w, _]| with_w).collect())
    }
}
