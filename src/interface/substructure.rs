//! The system with its interiors eliminated: S y = g on the interface, and the way there and back.

use super::{Interface, Patches};
use crate::context::Context;
use crate::error::Result;
use crate::indices::GlobalRow;
use crate::interior::Eliminated;
use crate::kernels::vectors::{add, gather, scatter_add};
use crate::kernels::{Kind, Lists, Pass, Scalar, Scratch};
use crate::petsc::Phase;
use crate::settings::Weights;

pub struct Substructure {
    pub context: Context,
    pub interface: Interface,
    pub eliminated: Vec<Eliminated>,
    /// The interiors, as sets of rows.
    interiors: Patches<GlobalRow>,
    /// The stacked diagonal of S.
    pub diagonal: Vec<f64>,
    /// The stacked partition of unity Dᵢ.
    pub weights: Vec<f64>,
}

impl Substructure {
    /// `interiors` are the global rows of each interior. Collective.
    pub fn new(
        context: &Context,
        interface: Interface,
        eliminated: Vec<Eliminated>,
        interiors: &Lists<GlobalRow>,
        weights: Weights,
    ) -> Result<Self> {
        let (boundaries, scalings) = (&interface.boundaries, interface.scalings(&interface.boundaries)?);
        // A floor keeps the weights defined where a local diagonal vanishes. Unless the matrix is definite, a small
        // diagonal says nothing of its row's size.
        let floor = if interface.kind == Kind::Definite { 1e-12 } else { 0.1 };
        let floored = |(part, scaling): (&Eliminated, &crate::kernels::Scaling)| -> Vec<f64> {
            part.diagonal.iter().enumerate().map(|(k, size)| size.max(floor / scaling.at(k, k))).collect()
        };
        let sizes: Vec<f64> = eliminated.iter().zip(&scalings).flat_map(floored).collect();
        let (diagonal, weights) = (
            boundaries.totals(&sizes)?,
            match weights {
                Weights::Diagonal => boundaries.partition_of_unity(&sizes)?,
                Weights::Multiplicity => boundaries.partition_of_unity(&vec![1.0; sizes.len()])?,
            },
        );
        let interiors = Patches::new(&interface.rows.layout, interiors, &context.workers)?;
        Ok(Self { context: context.clone(), interface, eliminated, interiors, diagonal, weights })
    }

    pub fn boundaries(&self) -> &Patches {
        &self.interface.boundaries
    }

    /// About what a rank reads in a step, in the mean. The blocks are about as large as the Sᵢ. Collective.
    pub fn step_bytes(&self) -> Result<f64> {
        let [products] = self.context.comm.sum([self.eliminated.iter().map(Eliminated::product_cost).sum()])?;
        Ok(2.0 * products as f64 / self.context.comm.size as f64)
    }

    /// y ← S x = Σᵢ Rᵢᵀ Sᵢ Rᵢ x. Collective.
    pub fn multiply(&self, x: &[Scalar], y: &mut [Scalar], pass: Pass) -> Result<()> {
        let eliminated = &self.eliminated;
        self.context.clock.time(Phase::Multiply, || {
            self.boundaries().sum(x, y, pass.width, |i, x, y| eliminated[i].multiply(x, y, pass))
        })
    }

    /// g = b_Γ − A_ΓI A_II⁻¹ b_I. Collective.
    pub fn condense(&self, b: &[Scalar], pass: Pass) -> Result<Scratch> {
        self.context.clock.time(Phase::Condense, || {
            let (eliminated, at, width) = (&self.eliminated, &self.interiors.at, pass.width);
            let inside: &[Scalar] = &self.interiors.stack(b, width)?;
            let mut stacked = Scratch::zeros(self.boundaries().stacked_len() * width);
            self.boundaries().for_each(&mut stacked, width, |i, g_i| {
                eliminated[i].condense(&mut Scratch::copy_of(Patches::part(at, i, inside, width)), g_i, pass);
            });
            let (mut g, mut own) =
                (Scratch::stale(self.interface.owned() * width), Scratch::stale(self.interface.owned() * width));
            self.boundaries().unstack(&stacked, &mut g, width)?;
            gather(b, &self.interface.own_rows, &mut own, width);
            add(&mut g, &own);
            Ok(g)
        })
    }

    /// x_Γ = y and x_I = A_II⁻¹ (b_I − A_IΓ y). Collective.
    pub fn expand(&self, b: &[Scalar], y: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        self.context.clock.time(Phase::Expand, || {
            let (eliminated, at, width) = (&self.eliminated, &self.boundaries().at, pass.width);
            let around: &[Scalar] = &self.boundaries().stack(y, width)?;
            let mut inside = self.interiors.stack(b, width)?;
            self.interiors.for_each(&mut inside, width, |i, b_i| {
                eliminated[i].expand(b_i, Patches::part(at, i, around, width), pass)
            });
            self.interiors.unstack(&inside, x, width)?;
            scatter_add(y, &self.interface.own_rows, x, width);
            Ok(())
        })
    }
}
