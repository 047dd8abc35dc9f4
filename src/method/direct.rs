//! The direct solver as a method. It has no reduced system: the Krylov method runs on the user's operator, and wins
//! back the digits that a factorization in 32 bits has lost.

use super::{Figures, Method, Revisions};
use crate::context::Context;
use crate::decompose::System;
use crate::direct::{Cost, Dissection, Factorization, Parameters};
use crate::error::{Error, Result};
use crate::fallback::Fallback;
use crate::interface::Subspace;
use crate::kernels::sparse::Tally;
use crate::kernels::{Field, Kind, Pass, Scalar, Single};
use crate::local::BlockStatistics;
use crate::petsc::{KrylovMethod, Viewer};
use crate::settings::{Plan, Precision};

/// A factorization of the whole matrix, with entries of the type `S`.
struct Direct<S> {
    factorization: Factorization<S>,
    null_space: Subspace,
    kind: Kind,
    figures: Figures,
}

/// Factors the matrix. The result is `None` if 32 bits will not do, and the parameters allow giving up. Collective.
pub fn build(
    context: &Context,
    precision: Precision,
    parameters: Parameters,
    system: &mut System,
    dissection: &mut Dissection,
) -> Result<Option<Box<dyn Method>>> {
    match precision {
        Precision::Single => build_in::<Single>(context, precision, parameters, system, dissection),
        Precision::Double => build_in::<Scalar>(context, precision, parameters, system, dissection),
    }
}

/// The same, where `S` is the scalar type of the precision. Collective.
fn build_in<S: Field>(
    context: &Context,
    precision: Precision,
    parameters: Parameters,
    system: &mut System,
    dissection: &mut Dissection,
) -> Result<Option<Box<dyn Method>>> {
    let is_double = precision == Precision::Double;
    let Some(factorization) = Factorization::<S>::new(context, parameters, system, dissection)? else {
        return Ok(None);
    };
    let mut kind = system.kind;
    if kind == Kind::Definite && factorization.is_indefinite()? {
        context.fallbacks.note(Fallback::Indefinite);
        kind = Kind::Indefinite;
    }
    // In 32 bits, or after compression, a zero pivot cannot be told from a small one.
    let null_pivot = factorization.null_pivot()?.filter(|_| is_double && factorization.cost.slabbing.tolerance == 0.0);
    if null_pivot.is_some() {
        context.fallbacks.note(Fallback::NullPivot);
    }
    // The one triangle of a Hermitian factor is read twice.
    let readings = if kind.is_hermitian() { 2 } else { 1 };
    let figures = Figures {
        work_rows: factorization.work_rows(),
        interface_size: factorization.root_size(),
        blocks: BlockStatistics { bytes: factorization.root_bytes(), ..BlockStatistics::default() },
        interior_bytes: factorization.part_bytes(),
        iteration_bytes: (factorization.part_bytes() + factorization.root_bytes()) * readings,
        estimated_bytes: factorization.cost.estimated_bytes,
        direct_bytes: factorization.cost.whole_bytes,
        direct_flops: factorization.cost.flops,
        whole_factor_bytes: factorization.cost.whole_factor_bytes,
        null_pivot,
        ..Figures::default()
    };
    let null_space = Subspace::new(context.comm, std::mem::take(&mut system.null_space))?;
    Ok(Some(Box::new(Direct { factorization, null_space, kind, figures })))
}

impl<S: Field> Method for Direct<S> {
    fn apply(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        self.null_space.around(self.kind, b, x, pass, |b, x| self.factorization.solve(b, x, pass))
    }

    fn multiply(&self, _: &[Scalar], _: &mut [Scalar], _: Pass) -> Result<()> {
        Err(Error::Internal("a product with the reduced system of a direct solver".into()))
    }

    fn precondition(&self, r: &[Scalar], z: &mut [Scalar], pass: Pass) -> Result<()> {
        self.apply(r, z, pass)
    }

    fn start(&self, _: &[Scalar], _: &mut [Scalar], _: Pass) -> Result<bool> {
        Ok(false)
    }

    /// The flexible method keeps the preconditioned vectors, and so saves a solve whenever it forms x.
    fn krylov(&self) -> KrylovMethod {
        KrylovMethod::FlexibleGmres
    }

    fn kind(&self) -> Kind {
        self.kind
    }

    fn adapt(&mut self, _: &Plan, kind: Kind) {
        self.kind = kind;
    }

    fn revisions(&self) -> Revisions {
        let Cost { engine, slabbing, .. } = self.factorization.cost;
        Revisions { root: Some(engine), compression: Some(slabbing.tolerance), ..Revisions::default() }
    }

    fn tally(&self) -> Result<Tally> {
        self.factorization.tally()
    }

    fn figures(&self) -> Figures {
        self.figures
    }

    fn view(&self, viewer: &Viewer) -> Result<()> {
        self.factorization.view(viewer)
    }
}
