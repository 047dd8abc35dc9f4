//! The coarse problem: a distributed PETSc matrix, solved by a KSP with the prefix `ddschur_coarse_`.

use crate::error::{Error, Result};
use crate::kernels::vectors::scale_rows;
use crate::kernels::{Csr, Field, Kind, Pass, Scalar};
use crate::petsc::{DistCsr, Halo, Ksp, Mat, Vector, Viewer};
use crate::site::Site;

/// Added to the diagonal, once each coarse vector has unit length in the norm of S's diagonal. Dependent vectors
/// make E singular; with the shift any solver can factor it, and Z annihilates what the shift lets through.
const SHIFT: f64 = 1e-13;
/// The E of a matrix that is not definite can be singular with independent vectors too, and nothing annihilates that.
const SHIFT_INDEFINITE: f64 = 1e-9;
/// Up to this size the coarse problem is factored on one rank. Beyond it, it becomes a third level.
const DIRECT_LIMIT: usize = 40_000;

pub struct CoarseSolver {
    ksp: Ksp,
    work: (Vector, Vector),
    scale: Vec<f64>,
    pub size: usize,
    /// Whether it solves to rounding.
    pub is_direct: bool,
    /// Whether it is a Krylov method, and so not a linear operator.
    pub is_iterative: bool,
    pub is_indefinite: bool,
}

impl CoarseSolver {
    /// E is the sum of each rank's `terms`, and `sizes` likewise sum to the squared lengths of the coarse vectors.
    /// Both are in the local numbering of `unknowns`. Collective.
    pub fn new(site: &Site, kind: Kind, unknowns: &Halo, mut terms: Csr, mut sizes: Vec<f64>) -> Result<Self> {
        unknowns.share_sum(&mut sizes, 1)?;
        let mut scale: Vec<f64> = sizes.iter().map(|&size| if size > 0.0 { 1.0 / size.sqrt() } else { 0.0 }).collect();
        terms.update(|i, j, value| value.times(scale[i] * scale[j]));
        let both = (&unknowns.layout, &unknowns.numbering);
        let mut galerkin = DistCsr::from_terms(both, both, terms)?;
        let shift = if kind == Kind::Definite { SHIFT } else { SHIFT_INDEFINITE };
        galerkin.local.add_to_diagonal(|i| Scalar::from_real(if scale[i] > 0.0 { shift } else { 1.0 }));
        scale.truncate(unknowns.owned());

        let matrix = Mat::distributed(&galerkin)?;
        drop(galerkin);
        matrix.flag_as(if kind.is_hermitian() { Kind::Indefinite } else { kind })?;
        let ksp = Ksp::inner(site.comm, site.parent, "ddschur_coarse_")?;
        ksp.set_operator(&matrix)?;
        (site.nesting.make_direct)(&ksp, DIRECT_LIMIT)?;
        ksp.set_from_options()?;
        if !site.comm.all(ksp.set_up()?)? {
            return Err(Error::numerical(
                "the coarse solver failed to set up. Choose another with -ddschur_coarse_pc_type.",
            ));
        }
        let (findings, is_iterative) = ((site.nesting.findings)(&ksp)?, ksp.type_name()? != "preonly");
        let is_factorization = ["lu", "cholesky", "redundant"].contains(&ksp.pc()?.type_name()?.as_str());
        Ok(Self {
            work: matrix.vectors()?,
            scale,
            size: unknowns.layout.total(),
            is_direct: findings.map_or(is_factorization, |found| found.is_direct),
            is_iterative,
            is_indefinite: findings.is_some_and(|found| found.is_indefinite),
            ksp,
        })
    }

    /// This rank's coarse unknowns.
    pub fn owned(&self) -> usize {
        self.scale.len()
    }

    /// c ← E⁻¹ c. Collective.
    pub fn solve(&self, c: &mut [Scalar], pass: Pass) -> Result<()> {
        scale_rows(c, &self.scale, pass.width);
        self.ksp.solve_block(c, pass, &self.work)?;
        scale_rows(c, &self.scale, pass.width);
        Ok(())
    }

    pub fn view(&self, viewer: &Viewer) -> Result<()> {
        viewer.line("  coarse solver:")?;
        self.ksp.view(viewer)
    }
}
