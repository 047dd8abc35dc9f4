//! A subdomain after its interior is factored: condensation, back-substitution, and products with Sᵢ.

use crate::decompose::Subdomain;
use crate::kernels::dense::DenseOperator;
use crate::kernels::scaling::ScaledFactor;
use crate::kernels::{Csr, Factor, Field, Kind, Pass, Scalar, Scaling, Scratch, ZERO};
use faer::MatRef;

/// Products through the sparse factor run below the memory's speed, by about this factor.
const SPARSE_PENALTY: f64 = 1.6;

pub struct Eliminated {
    interior: ScaledFactor,
    /// A_ΓI.
    lower: Csr,
    /// A_IΓᴴ, unless that is A_ΓI.
    upper: Option<Csr>,
    /// A_ΓΓ, or if it is Hermitian a matrix H with A_ΓΓ = H + Hᴴ.
    corner: Csr,
    /// Sᵢ, where that is cheaper to apply than the factor.
    explicit: Option<DenseOperator>,
    /// The moduli of Sᵢ's diagonal, or of A_ΓΓ's where Sᵢ is not formed.
    pub diagonal: Vec<f64>,
}

impl Eliminated {
    /// From the factor of the equilibrated A_II, and the equilibrated Sᵢ if it was formed.
    pub(super) fn new(
        kind: Kind,
        subdomain: &Subdomain,
        scaling: &Scaling,
        factor: Box<dyn Factor>,
        schur: Option<MatRef<Scalar>>,
    ) -> Self {
        let (matrix, interior, boundary) =
            (&subdomain.matrix, 0..subdomain.interior, subdomain.interior..subdomain.rows.len());
        let mut corner = matrix.block(boundary.clone(), boundary.clone());
        let outer = scaling.select(boundary.clone());
        let diagonal = match schur {
            Some(schur) => (0..boundary.len()).map(|k| schur[(k, k)].modulus() / outer.at(k, k)).collect(),
            None => corner.diagonal().iter().map(|value| value.modulus()).collect(),
        };
        if kind.is_hermitian() {
            corner = corner.filtered(|i, j, value| j <= i && value != ZERO);
            corner.update(|i, j, value| if i == j { value.times(0.5) } else { value });
        }
        let mut eliminated = Self {
            lower: matrix.block(boundary.clone(), interior.clone()),
            upper: (!kind.is_hermitian()).then(|| matrix.block(interior.clone(), boundary.clone()).adjoint()),
            interior: ScaledFactor { factor, scaling: scaling.select(interior) },
            corner,
            explicit: None,
            diagonal,
        };
        if DenseOperator::bytes_for(kind, boundary.len()) < eliminated.product_cost() {
            eliminated.explicit = schur.map(|schur| DenseOperator::new(kind, schur).unscaled(&outer));
        }
        eliminated
    }

    /// The bytes that a product through the factor reads.
    fn sparse_bytes(&self) -> usize {
        self.interior.bytes() + self.lower.bytes() + self.upper.as_ref().map_or(0, Csr::bytes) + self.corner.bytes()
    }

    fn dense_bytes(&self) -> Option<usize> {
        let kind = if self.upper.is_some() { Kind::General } else { Kind::Definite };
        self.explicit.as_ref().map(|_| DenseOperator::bytes_for(kind, self.diagonal.len()))
    }

    /// The bytes that one product with Sᵢ reads.
    pub fn product_bytes(&self) -> usize {
        self.dense_bytes().unwrap_or_else(|| self.sparse_bytes())
    }

    /// The bytes of dense data that take as long to read as one product with Sᵢ.
    pub fn product_cost(&self) -> usize {
        self.dense_bytes().unwrap_or_else(|| (SPARSE_PENALTY * self.sparse_bytes() as f64) as usize)
    }

    /// All that is stored.
    pub fn bytes(&self) -> usize {
        self.sparse_bytes() + self.dense_bytes().unwrap_or(0)
    }

    pub fn is_indefinite(&self) -> bool {
        self.interior.is_indefinite()
    }

    /// A_ΓI and A_IΓᴴ of the matrix, or of its adjoint.
    fn couplings(&self, pass: Pass) -> (&Csr, &Csr) {
        pass.order(&self.lower, self.upper.as_ref().unwrap_or(&self.lower))
    }

    /// g ← g − A_ΓI A_II⁻¹ b. It spoils b.
    pub fn condense(&self, b: &mut [Scalar], g: &mut [Scalar], pass: Pass) {
        if !g.is_empty() {
            self.interior.solve(b, pass);
            self.couplings(pass).0.add_product(-1.0, b, g, Pass::wide(pass.width));
        }
    }

    /// b ← A_II⁻¹ (b − A_IΓ y).
    pub fn expand(&self, b: &mut [Scalar], y: &[Scalar], pass: Pass) {
        self.couplings(pass).1.add_product(-1.0, y, b, Pass::wide(pass.width).flipped());
        self.interior.solve(b, pass);
    }

    /// y ← A_ΓΓ x.
    pub fn multiply_corner(&self, x: &[Scalar], y: &mut [Scalar], pass: Pass) {
        y.fill(ZERO);
        match self.upper {
            Some(_) => self.corner.add_product(1.0, x, y, pass),
            None => self.corner.add_mirrored_product(x, y, pass.width),
        }
    }

    /// y ← Sᵢ x.
    pub fn multiply(&self, x: &[Scalar], y: &mut [Scalar], pass: Pass) {
        if let Some(schur) = &self.explicit {
            return schur.multiply(x, y, pass);
        }
        self.multiply_corner(x, y, pass);
        let mut inside = Scratch::zeros(self.lower.columns * pass.width);
        self.expand(&mut inside, x, pass);
        self.couplings(pass).0.add_product(1.0, &inside, y, Pass::wide(pass.width));
    }

    /// Sᵢ X, for any number of columns.
    pub fn multiply_columns(&self, x: MatRef<Scalar>) -> faer::Mat<Scalar> {
        crate::kernels::vectors::by_blocks(x, |x, y, width| self.multiply(x, y, Pass::wide(width)))
    }
}
