//! The system with its interiors eliminated: S y = g on the interface, and the way there and back.

use super::{Interface, LocalOperators, Patches};
use crate::context::Context;
use crate::error::Result;
use crate::indices::GlobalRow;
use crate::interior::Eliminated;
use crate::kernels::vectors::{add, gather, scatter_add};
use crate::kernels::{Kind, Lists, Lookahead, Pass, Scalar, Scaling, Scratch};
use crate::petsc::Phase;
use crate::settings::Weights;

/// The least size of an equilibrated diagonal entry of Sᵢ. It keeps the weights defined where that entry vanishes.
const DEFINITE_DIAGONAL_FLOOR: f64 = 1e-12;
/// The same if the matrix is not definite, where a small diagonal entry says nothing of its row's size.
const OTHER_DIAGONAL_FLOOR: f64 = 0.1;

/// The operator S = Σᵢ Rᵢᵀ Sᵢ Rᵢ, held as this rank's eliminated subdomains.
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
        let boundaries = &interface.boundaries;
        let scalings = interface.scalings(boundaries)?;
        let local_diagonals = floored_diagonals(interface.kind, &eliminated, &scalings);
        let diagonal = boundaries.totals(&local_diagonals)?;
        let weights = match weights {
            // Dᵢ(k) = |Sᵢ(k, k)| / Σⱼ |Sⱼ(k, k)|
            Weights::Diagonal => boundaries.partition_of_unity(&local_diagonals)?,
            // Dᵢ(k) = 1 / (the number of subdomains that hold k)
            Weights::Multiplicity => boundaries.partition_of_unity(&vec![1.0; local_diagonals.len()])?,
        };
        let interiors = Patches::new(&interface.rows.layout, interiors, &context.workers)?;
        Ok(Self { context: context.clone(), interface, eliminated, interiors, diagonal, weights })
    }

    /// The Γᵢ of this rank's subdomains.
    pub fn boundaries(&self) -> &Patches {
        &self.interface.boundaries
    }

    /// For each subdomain, the largest of some numbers on the rows, given those on the interface apart. Collective.
    pub fn largest(&self, on_rows: &[f64], on_interface: &[f64]) -> Result<Vec<f64>> {
        let pairs = self.interiors.largest(on_rows)?.into_iter().zip(self.boundaries().largest(on_interface)?);
        Ok(pairs.map(|(inside, around)| inside.max(around)).collect())
    }

    /// About what a rank reads in a step, in the mean. The blocks are about as large as the Sᵢ. Collective.
    pub fn step_bytes(&self) -> Result<f64> {
        let comm = self.context.comm;
        let own_products = self.eliminated.iter().map(Eliminated::product_cost).sum();
        let [products] = comm.sum([own_products])?;
        Ok(2.0 * products as f64 / comm.size as f64)
    }

    /// y ← S x = Σᵢ Rᵢᵀ Sᵢ Rᵢ x. Collective.
    pub fn multiply(&self, x: &[Scalar], y: &mut [Scalar], pass: Pass) -> Result<()> {
        self.context.clock.time(Phase::Multiply, || self.boundaries().sum(&self.eliminated, x, y, pass))
    }

    /// g = b_Γ − A_ΓI A_II⁻¹ b_I. Collective.
    pub fn condense(&self, b: &[Scalar], pass: Pass) -> Result<Scratch> {
        let width = pass.width;
        let eliminated = &self.eliminated;
        let boundaries = self.boundaries();
        let interior_at = &self.interiors.at;
        self.context.clock.time(Phase::Condense, || {
            // gᵢ = −A_ΓI A_II⁻¹ b_I in each subdomain.
            let b_interiors = self.interiors.stack(b, width)?;
            let mut g_parts = Scratch::zeros(boundaries.stacked_len() * width);
            boundaries.for_each(&mut g_parts, width, |i, g_i| {
                let mut b_i = Scratch::copy_of(Patches::part(interior_at, i, &b_interiors, width));
                eliminated[i].condense(&mut b_i, g_i, pass);
            });

            // g = Σᵢ Rᵢᵀ gᵢ + b_Γ
            let mut g = Scratch::stale(self.interface.owned() * width);
            let mut b_interface = Scratch::stale(self.interface.owned() * width);
            boundaries.unstack(&g_parts, &mut g, width)?;
            gather(b, &self.interface.own_rows, &mut b_interface, width);
            add(&mut g, &b_interface);
            Ok(g)
        })
    }

    /// x_Γ = y and x_I = A_II⁻¹ (b_I − A_IΓ y). Collective.
    pub fn expand(&self, b: &[Scalar], y: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        let width = pass.width;
        let eliminated = &self.eliminated;
        let boundary_at = &self.boundaries().at;
        self.context.clock.time(Phase::Expand, || {
            let y_parts = self.boundaries().stack(y, width)?;
            // Each part holds b_I at first, and x_I afterwards.
            let mut interior_parts = self.interiors.stack(b, width)?;
            self.interiors.for_each(&mut interior_parts, width, |i, part| {
                let y_i = Patches::part(boundary_at, i, &y_parts, width);
                eliminated[i].expand(part, y_i, pass);
            });
            self.interiors.unstack(&interior_parts, x, width)?;
            scatter_add(y, &self.interface.own_rows, x, width);
            Ok(())
        })
    }
}

/// The Sᵢ.
impl LocalOperators for Vec<Eliminated> {
    fn apply(&self, i: usize, x: &[Scalar], y: &mut [Scalar], pass: Pass) {
        self[i].multiply(x, y, pass);
    }

    fn announce(&self, i: usize, lookahead: &mut Lookahead) {
        self[i].announce(lookahead);
    }
}

/// The stacked |Sᵢ(k, k)|, each raised to the floor for its kind of matrix. `scalings` equilibrate the Γᵢ.
fn floored_diagonals(kind: Kind, eliminated: &[Eliminated], scalings: &[Scaling]) -> Vec<f64> {
    let floor = if kind == Kind::Definite { DEFINITE_DIAGONAL_FLOOR } else { OTHER_DIAGONAL_FLOOR };
    let mut diagonals = Vec::new();
    for (subdomain, scaling) in eliminated.iter().zip(scalings) {
        for (k, size) in subdomain.diagonal.iter().enumerate() {
            diagonals.push(size.max(floor / scaling.at(k, k)));
        }
    }
    diagonals
}
