//! The coarse level of FETI, whose matrix is Gᴴ Q G (Farhat and Roux 1991).
//!
//! N holds the null vectors of each floating subdomain in turn, G their jumps, and Q is the preconditioner. With the
//! basis Z = Rᵀ D N, the scaled jumps of N are N − R Z, so Gᴴ Q G = (R Z − N)ᴴ A (R Z − N). Here A is block diagonal,
//! with the Sᵢ for the Dirichlet preconditioner and with their blocks A_ΓΓ for the lumped one.

use super::restrictions::{Restrictions, adjoint_product, transposed_term};
use super::{Above, CoarseLevel, Storage, on_interface, subdomain, sum_terms};
use crate::error::Result;
use crate::indices::CoarseUnknown;
use crate::interface::Substructure;
use crate::kernels::{Csr, Field, Scalar};
use crate::petsc::DistCsr;
use crate::settings::Dual;
use faer::Mat;

/// The level for each subdomain's `floating` vectors Nᵢ; `None` if no subdomain floats. Collective.
pub fn level(substructure: &Substructure, floating: &[Mat<Scalar>], dual: Dual) -> Result<Option<CoarseLevel>> {
    let basis = subdomain::as_given(substructure.boundaries(), &subdomain::weighted(substructure, floating))?;
    match dual {
        Dual::Dirichlet => dirichlet(substructure, basis),
        Dual::Lumped => lumped(substructure, basis, floating),
    }
}

/// E = Zᴴ S Z, because Sᵢ Nᵢ = 0. This is the coarse matrix of balancing Neumann-Neumann. Collective.
fn dirichlet(substructure: &Substructure, basis: DistCsr) -> Result<Option<CoarseLevel>> {
    on_interface(substructure, basis.into(), Storage { images: None, may_round_factor: false, keeps_terms: false })
}

/// E = Σᵢ Jᵢᴴ A_ΓΓ Jᵢ, with the jumps Jᵢ = Rᵢ Z − Nᵢ. Collective.
fn lumped(substructure: &Substructure, basis: DistCsr, floating: &[Mat<Scalar>]) -> Result<Option<CoarseLevel>> {
    let context = &substructure.context;
    let layout = &basis.columns.layout;
    if layout.total() == 0 {
        return Ok(None);
    }
    let restrictions = Restrictions::new(substructure, &basis)?;
    let mut adjoint_jumps = Vec::new();
    let mut first_column = layout.own().start;
    for (i, vectors) in floating.iter().enumerate() {
        adjoint_jumps.push(adjoint_jump(&restrictions, i, vectors, CoarseUnknown(first_column)));
        first_column += vectors.ncols();
    }
    let kind = substructure.interface.kind;
    let eliminated = &substructure.eliminated;
    let terms = context.comm.together(|| {
        Ok(context.workers.map(adjoint_jumps.len(), |i| {
            let product =
                adjoint_product(&adjoint_jumps[i], |x, y, pass| eliminated[i].multiply_interface_block(x, y, pass));
            transposed_term(kind, &adjoint_jumps[i], &product)
        }))
    })?;
    let above = Above { step_bytes: substructure.step_bytes()?, ..Above::default() };
    let solver = restrictions.solver(substructure, sum_terms(&restrictions.reach, terms), above)?;
    Ok(Some(CoarseLevel { basis, solver, images: None, recipe: None }))
}

/// Jᵢᴴ = (Rᵢ Z − Nᵢ)ᴴ for subdomain i, whose `floating` vectors are the coarse unknowns from `first` on.
fn adjoint_jump(restrictions: &Restrictions, i: usize, floating: &Mat<Scalar>, first: CoarseUnknown) -> Csr {
    let adjoint = &restrictions.adjoints[i];
    let first_row = restrictions.reach.globals(i).take_while(|&vector| vector < first).count();
    let mut negated = Vec::new();
    for k in 0..floating.ncols() {
        for u in 0..floating.nrows() {
            negated.push((first_row + k, u, -floating[(u, k)].conjugate()));
        }
    }
    Csr::from_entries(adjoint.rows(), adjoint.columns, adjoint.entries().chain(negated.iter().copied()))
}
