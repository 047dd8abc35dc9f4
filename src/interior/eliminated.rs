//! A subdomain after its interior is factored: condensation, back-substitution, and products with Sᵢ.

use crate::decompose::Subdomain;
use crate::kernels::coordinate::Coordinate;
use crate::kernels::dense::DenseOperator;
use crate::kernels::{Csr, Factor, Field, Kind, Pass, Scalar, Scaling, Scratch, ZERO};
use faer::MatRef;
use std::cmp::Ordering;

/// Products through the sparse factor run below the memory's speed, by about this factor.
pub const SPARSE_PENALTY: f64 = 1.3;

pub struct Eliminated {
    /// Of A_II.
    interior: Box<dyn Factor>,
    interior_size: usize,
    /// −A_ΓI.
    lower: Coordinate,
    /// −A_IΓ, unless that is the adjoint of the former.
    upper: Option<Coordinate>,
    /// A_ΓΓ, or if it is Hermitian a matrix H with A_ΓΓ = H + Hᴴ.
    corner: Coordinate,
    /// Sᵢ, where that is cheaper to apply than the factor.
    explicit: Option<DenseOperator>,
    /// The moduli of Sᵢ's diagonal, or of A_ΓΓ's where Sᵢ is not formed.
    pub diagonal: Vec<f64>,
}

impl Eliminated {
    /// From the factor of A_II, and the equilibrated Sᵢ if it was formed.
    pub(super) fn new(
        (kind, block_size): (Kind, usize),
        subdomain: &Subdomain,
        scaling: &Scaling,
        factor: Box<dyn Factor>,
        schur: Option<MatRef<Scalar>>,
    ) -> Self {
        let (matrix, interior, boundary) =
            (&subdomain.matrix, 0..subdomain.interior, subdomain.interior..subdomain.rows.len());
        let outer = scaling.select(boundary.clone());
        let diagonal = match schur {
            Some(schur) => (0..boundary.len()).map(|k| schur[(k, k)].modulus() / outer.at(k, k)).collect(),
            None => boundary.clone().map(|i| matrix.diagonal_entry(i).modulus()).collect(),
        };
        let negated = |rows, columns| Coordinate::new(matrix, rows, columns, block_size, |_, _| -1.0);
        let in_corner = |i: usize, j: usize| match j.cmp(&i) {
            Ordering::Equal if kind.is_hermitian() => 0.5,
            Ordering::Greater if kind.is_hermitian() => 0.0,
            _ => 1.0,
        };
        let mut eliminated = Self {
            lower: negated(boundary.clone(), interior.clone()),
            upper: (!kind.is_hermitian()).then(|| negated(interior.clone(), boundary.clone())),
            corner: Coordinate::new(matrix, boundary.clone(), boundary.clone(), block_size, in_corner),
            interior: factor,
            interior_size: interior.len(),
            explicit: None,
            diagonal,
        };
        if DenseOperator::bytes_for(kind, boundary.len()) < eliminated.product_cost() {
            eliminated.explicit = schur.map(|schur| DenseOperator::new(kind, schur).unscaled(&outer));
        }
        eliminated
    }

    /// Takes the diagonal of the equilibrated Sᵢ, where Sᵢ itself was not given.
    pub(super) fn set_diagonal(&mut self, equilibrated: &[f64], scaling: &Scaling) {
        for (k, (size, value)) in self.diagonal.iter_mut().zip(equilibrated).enumerate() {
            *size = value.abs() / scaling.at(self.interior_size + k, self.interior_size + k);
        }
    }

    /// Frees A_ΓΓ if products with Sᵢ do without it. [`Self::multiply_corner`] must not be called afterwards.
    pub(super) fn free_idle_corner(&mut self) {
        if self.explicit.is_some() {
            self.corner = Coordinate::empty();
        }
    }

    fn coupling_bytes(&self) -> usize {
        self.lower.bytes() + self.upper.as_ref().map_or(0, Coordinate::bytes) + self.corner.bytes()
    }

    /// The bytes that a product through the factor reads.
    fn sparse_bytes(&self) -> usize {
        self.interior.surface_bytes() + self.coupling_bytes()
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
        self.interior.bytes() + self.coupling_bytes() + self.dense_bytes().unwrap_or(0)
    }

    pub fn is_indefinite(&self) -> bool {
        self.interior.is_indefinite()
    }

    /// A position in the interior whose zero pivot was replaced.
    pub fn null_pivot(&self) -> Option<usize> {
        self.interior.null_pivot()
    }

    /// y ← y − A_ΓI x, of the matrix or of its adjoint.
    fn couple_outward(&self, x: &[Scalar], y: &mut [Scalar], pass: Pass) {
        match &self.upper {
            Some(upper) if pass.adjoint => upper.add_product(x, y, pass),
            _ => self.lower.add_product(x, y, Pass::wide(pass.width)),
        }
    }

    /// g ← g − A_ΓI A_II⁻¹ b. It spoils b.
    pub fn condense(&self, b: &mut [Scalar], g: &mut [Scalar], pass: Pass) {
        if !g.is_empty() {
            self.interior.solve(b, pass);
            self.couple_outward(b, g, pass);
        }
    }

    /// b ← b − A_IΓ y, of the matrix or of its adjoint.
    fn couple_inward(&self, y: &[Scalar], b: &mut [Scalar], pass: Pass) {
        match &self.upper {
            Some(upper) if !pass.adjoint => upper.add_product(y, b, pass),
            _ => self.lower.add_product(y, b, Pass::wide(pass.width).flipped()),
        }
    }

    /// b ← A_II⁻¹ (b − A_IΓ y).
    pub fn expand(&self, b: &mut [Scalar], y: &[Scalar], pass: Pass) {
        self.couple_inward(y, b, pass);
        self.interior.solve(b, pass);
    }

    /// y ← A_ΓΓ x.
    pub fn multiply_corner(&self, x: &[Scalar], y: &mut [Scalar], pass: Pass) {
        y.fill(ZERO);
        match self.upper {
            Some(_) => self.corner.add_product(x, y, pass),
            None => self.corner.add_mirrored_product(x, y, pass.width),
        }
    }

    /// y ← Sᵢ x.
    pub fn multiply(&self, x: &[Scalar], y: &mut [Scalar], pass: Pass) {
        if let Some(schur) = &self.explicit {
            return schur.multiply(x, y, pass);
        }
        self.multiply_corner(x, y, pass);
        let mut inside = Scratch::zeros(self.interior_size * pass.width);
        self.couple_inward(x, &mut inside, pass);
        self.interior.solve_at_surface(&mut inside, pass);
        inside.iter_mut().for_each(|value| *value = -*value);
        self.couple_outward(&inside, y, pass);
    }

    /// (Sᵢ Z)ᴴ from the sparse Zᴴ, if Sᵢ is stored.
    pub fn multiply_sparse(&self, adjoint: &Csr) -> Option<faer::Mat<Scalar>> {
        Some(self.explicit.as_ref()?.multiply_sparse(adjoint))
    }

    /// The equilibrated Sᵢ in the given columns, and zero in the others.
    pub fn equilibrated_columns(&self, columns: &[u32], scaling: &Scaling) -> faer::Mat<Scalar> {
        let order = self.diagonal.len();
        let mut units = faer::Mat::zeros(order, columns.len());
        for (k, &j) in columns.iter().enumerate() {
            units[(j as usize, k)] = Scalar::UNIT;
        }
        let mut schur = faer::Mat::zeros(order, order);
        for (&j, image) in columns.iter().zip(self.multiply_columns(units.as_ref()).col_iter()) {
            for (i, value) in image.iter().enumerate() {
                schur[(i, j as usize)] = value.times(scaling.at(i, j as usize));
            }
        }
        schur
    }

    /// Sᵢ X, for any number of columns.
    pub fn multiply_columns(&self, x: MatRef<Scalar>) -> faer::Mat<Scalar> {
        crate::kernels::vectors::by_blocks(x, |x, y, width| self.multiply(x, y, Pass::wide(width)))
    }
}
