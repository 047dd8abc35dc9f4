//! A subdomain after its interior is factored: condensation, back-substitution, and products with Sᵢ.

use crate::decompose::Subdomain;
use crate::kernels::coordinate::Coordinate;
use crate::kernels::dense::DenseOperator;
use crate::kernels::room;
use crate::kernels::vectors::by_blocks;
use crate::kernels::{Csr, Factor, Field, Kind, Lookahead, Pass, Scalar, Scaling, Scratch, ZERO};
use faer::MatRef;
use std::cmp::Ordering;

/// Products through the sparse factor run below the memory's speed, by about this factor.
pub const SPARSE_PENALTY: f64 = 1.3;

/// One subdomain's matrix [A_II A_IΓ; A_ΓI A_ΓΓ], not equilibrated, with A_II factored.
pub struct Eliminated {
    /// The factor of A_II.
    interior: Box<dyn Factor>,
    interior_size: usize,
    /// −A_ΓI.
    lower: Coordinate,
    /// −A_IΓ, unless that is the adjoint of the former.
    upper: Option<Coordinate>,
    /// A_ΓΓ, or if it is Hermitian a matrix H with A_ΓΓ = H + Hᴴ.
    interface_block: Coordinate,
    /// Sᵢ, where that is cheaper to apply than the factor.
    explicit: Option<DenseOperator>,
    /// The moduli of Sᵢ's diagonal, or of A_ΓΓ's where Sᵢ is not formed.
    pub diagonal: Vec<f64>,
}

/// The fraction of entry (i, j) of A_ΓΓ that is stored. A Hermitian A_ΓΓ is stored as the lower triangular H with
/// A_ΓΓ = H + Hᴴ, and any other in full.
#[inline]
fn stored_fraction(kind: Kind, i: usize, j: usize) -> f64 {
    if !kind.is_hermitian() {
        return 1.0;
    }
    match j.cmp(&i) {
        Ordering::Less => 1.0,
        Ordering::Equal => 0.5,
        Ordering::Greater => 0.0,
    }
}

impl Eliminated {
    /// From the factor of A_II. The diagonal is zero until one of the three setters below has been called.
    pub(super) fn new(kind: Kind, block_size: usize, subdomain: &Subdomain, factor: Box<dyn Factor>) -> Self {
        let matrix = &subdomain.matrix;
        let interior = 0..subdomain.interior;
        let boundary = subdomain.interior..subdomain.rows.len();
        let diagonal = vec![0.0; boundary.len()];
        let lower = Coordinate::new(matrix, boundary.clone(), interior.clone(), block_size, |_, _| -1.0);
        let upper = if kind.is_hermitian() {
            None
        } else {
            Some(Coordinate::new(matrix, interior.clone(), boundary.clone(), block_size, |_, _| -1.0))
        };
        let interface_block =
            Coordinate::new(matrix, boundary.clone(), boundary, block_size, |i, j| stored_fraction(kind, i, j));
        Self {
            interior: factor,
            interior_size: interior.len(),
            lower,
            upper,
            interface_block,
            explicit: None,
            diagonal,
        }
    }

    /// Takes the diagonal of the equilibrated Sᵢ, and all of Sᵢ if that makes products cheaper. `scaling` is the
    /// whole subdomain's.
    pub(super) fn set_schur(&mut self, kind: Kind, schur: MatRef<Scalar>, scaling: &Scaling) {
        let order = self.diagonal.len();
        let boundary_scaling = scaling.select(self.interior_size..self.interior_size + order);
        for k in 0..order {
            self.diagonal[k] = schur[(k, k)].modulus() / boundary_scaling.at(k, k);
        }
        if DenseOperator::bytes_for(kind, order) < self.product_cost() {
            self.explicit = Some(DenseOperator::new(kind, schur).unscaled(&boundary_scaling));
        }
    }

    /// Takes the diagonal of the equilibrated Sᵢ, where Sᵢ itself is not given. `scaling` is the whole subdomain's.
    pub(super) fn set_diagonal(&mut self, equilibrated: &[f64], scaling: &Scaling) {
        for k in 0..self.diagonal.len() {
            let row = self.interior_size + k;
            self.diagonal[k] = equilibrated[k].abs() / scaling.at(row, row);
        }
    }

    /// Takes the diagonal of A_ΓΓ, where Sᵢ is not formed.
    pub(super) fn set_diagonal_from_matrix(&mut self, subdomain: &Subdomain) {
        for k in 0..self.diagonal.len() {
            self.diagonal[k] = subdomain.matrix.diagonal_entry(self.interior_size + k).modulus();
        }
    }

    /// Frees A_ΓΓ if products with Sᵢ do without it. [`Self::multiply_interface_block`] must not be called afterwards.
    pub(super) fn free_unused_interface_block(&mut self) {
        if self.explicit.is_some() {
            self.interface_block = Coordinate::empty();
        }
    }

    /// The bytes of A_ΓI, A_IΓ and A_ΓΓ.
    fn coupling_bytes(&self) -> usize {
        self.lower.bytes() + self.upper.as_ref().map_or(0, Coordinate::bytes) + self.interface_block.bytes()
    }

    /// The bytes that a product through the factor reads.
    fn sparse_bytes(&self) -> usize {
        self.interior.surface_bytes() + self.coupling_bytes()
    }

    /// The bytes of Sᵢ, if it is stored.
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

    /// Whether a Hermitian A_II has shown a negative eigenvalue.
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

    /// g ← g − A_ΓI A_II⁻¹ b. It overwrites b.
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
    pub fn multiply_interface_block(&self, x: &[Scalar], y: &mut [Scalar], pass: Pass) {
        y.fill(ZERO);
        match self.upper {
            Some(_) => self.interface_block.add_product(x, y, pass),
            None => self.interface_block.add_mirrored_product(x, y, pass.width),
        }
    }

    /// Announces the arrays that [`Self::multiply`] reads. A stored Sᵢ is read in one pass, and gains nothing.
    pub fn announce(&self, lookahead: &mut Lookahead) {
        if self.explicit.is_none() {
            self.interface_block.announce(lookahead);
            self.upper.as_ref().unwrap_or(&self.lower).announce(lookahead);
            self.interior.announce(lookahead);
        }
    }

    /// y ← Sᵢ x = A_ΓΓ x − A_ΓI A_II⁻¹ A_IΓ x.
    pub fn multiply(&self, x: &[Scalar], y: &mut [Scalar], pass: Pass) {
        if let Some(schur) = &self.explicit {
            return schur.multiply(x, y, pass);
        }
        self.multiply_interface_block(x, y, pass);
        // w = A_II⁻¹ A_IΓ x, of which only the entries next to the interface are needed.
        let mut w = Scratch::zeros(self.interior_size * pass.width);
        self.couple_inward(x, &mut w, pass);
        self.interior.solve_at_surface(&mut w, pass);
        for value in w.iter_mut() {
            *value = -*value;
        }
        // y ← y − A_ΓI w
        self.couple_outward(&w, y, pass);
    }

    /// (Sᵢ Z)ᴴ from the sparse Zᴴ, if Sᵢ is stored.
    pub fn multiply_sparse(&self, adjoint: &Csr) -> Option<faer::Mat<Scalar>> {
        let schur = self.explicit.as_ref()?;
        Some(schur.multiply_sparse(adjoint))
    }

    /// The equilibrated Sᵢ in the given columns, and zero in the others.
    pub fn equilibrated_columns(&self, columns: &[u32], scaling: &Scaling) -> faer::Mat<Scalar> {
        let order = self.diagonal.len();
        let mut unit_vectors = room::zeros(order, columns.len());
        for (k, &j) in columns.iter().enumerate() {
            unit_vectors[(j as usize, k)] = Scalar::UNIT;
        }
        let mut schur = room::zeros(order, order);
        let products = self.multiply_columns(unit_vectors.as_ref());
        for (&j, product) in columns.iter().zip(products.col_iter()) {
            for (i, value) in product.iter().enumerate() {
                schur[(i, j as usize)] = value.times(scaling.at(i, j as usize));
            }
        }
        schur
    }

    /// Sᵢ X, for any number of columns.
    pub fn multiply_columns(&self, x: MatRef<Scalar>) -> faer::Mat<Scalar> {
        by_blocks(x, |x, y, width| self.multiply(x, y, Pass::wide(width)))
    }
}
