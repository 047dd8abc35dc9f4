//! The least-squares problem of GMRES, min ‖β e₁ − H y‖, for a Hessenberg matrix H that grows by a column in each step.
//!
//! Givens rotations turn H into a triangular R, and β e₁ into g (Saad 2003, section 6.5.3).

use super::{Field, Scalar, ZERO};

/// The unitary matrix [c̄ s; −s c], with a real s.
#[derive(Clone, Copy)]
struct Rotation {
    cosine: Scalar,
    sine: f64,
}

impl Rotation {
    /// Rotates entries k and k + 1 of a vector.
    fn apply(self, vector: &mut [Scalar], k: usize) {
        let upper = vector[k];
        let lower = vector[k + 1];
        vector[k] = self.cosine.conjugate() * upper + lower.times(self.sine);
        vector[k + 1] = self.cosine * lower - upper.times(self.sine);
    }
}

/// The problem after its rotations.
pub struct LeastSquares {
    rotations: Vec<Rotation>,
    /// The columns of R, down to its diagonal. That is real and positive.
    triangle: Vec<Vec<Scalar>>,
    /// g, which has one entry more than R has columns.
    load: Vec<Scalar>,
}

impl LeastSquares {
    /// With no columns yet, and the given β.
    pub fn new(norm: f64) -> Self {
        Self { rotations: Vec::new(), triangle: Vec::new(), load: vec![Scalar::from_real(norm)] }
    }

    /// The number of columns in H.
    pub fn columns(&self) -> usize {
        self.triangle.len()
    }

    /// Appends a column of H, from its entries down to the diagonal and the one `below`. It returns false, and changes
    /// nothing, if the column depends on the others.
    pub fn push_column(&mut self, mut column: Vec<Scalar>, below: f64) -> bool {
        let k = self.columns();
        for (j, rotation) in self.rotations.iter().enumerate() {
            rotation.apply(&mut column, j);
        }
        let diagonal = column[k].modulus().hypot(below);
        if diagonal == 0.0 {
            return false;
        }
        let rotation = Rotation { cosine: column[k].times(1.0 / diagonal), sine: below / diagonal };
        column[k] = Scalar::from_real(diagonal);
        self.load.push(ZERO);
        rotation.apply(&mut self.load, k);
        self.rotations.push(rotation);
        self.triangle.push(column);
        true
    }

    /// The least ‖β e₁ − H y‖.
    pub fn residual(&self) -> f64 {
        self.load[self.columns()].modulus()
    }

    /// The y that attains it, R⁻¹ g.
    pub fn solution(&self) -> Vec<Scalar> {
        let mut y = self.load[..self.columns()].to_vec();
        for (k, column) in self.triangle.iter().enumerate().rev() {
            let y_k = y[k].times(1.0 / column[k].real_part());
            y[k] = y_k;
            for j in 0..k {
                y[j] -= column[j] * y_k;
            }
        }
        y
    }
}
