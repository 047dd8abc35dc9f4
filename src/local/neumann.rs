//! Neumann-Neumann: z = Σᵢ Rᵢᵀ Dᵢ Sᵢ⁺ Dᵢ Rᵢ r (Giraud and Tuminaro 2006, eq. 20).
//!
//! With N an orthonormal basis of a floating subdomain's null space, Sᵢ + N Nᴴ is factored, whose inverse is
//! Sᵢ⁺ + N Nᴴ. The extra term keeps the one-level method definite, and balancing removes it.

use super::{BlockRule, BlockSum, Factored, Input, OneLevel, OneLevelBuilder};
use crate::error::{Error, Failure, Result};
use crate::indices::GlobalRow;
use crate::interface::{Assembled, KeptSchur, Patches, SchurBlock, Substructure};
use crate::interior::{LocalSchur, SchurSink};
use crate::kernels::dense::{Square, null_space, orthonormalized};
use crate::kernels::scaling::power_of_two_inverse;
use crate::kernels::{Field, Kind, Lists, ONE, Scalar, Scaling, Single};
use crate::settings::Precision;
use faer::Mat;

/// An equilibrated diagonal entry below this is zero but for rounding.
const ROUNDING: f64 = 1e-13;

pub struct Neumann {
    pub kept: KeptSchur,
    /// For Neumann-Dirichlet, the subdomains that take part, unweighted.
    pub chosen: Option<Vec<bool>>,
}

/// A generalized inverse of one Sᵢ, and its null space.
pub struct NeumannBlock {
    pub factored: Factored,
    pub floating: Mat<Scalar>,
}

/// One for each of this rank's subdomains. Collective.
pub fn neumann_blocks(input: Input, substructure: &Substructure, kept: &KeptSchur) -> Result<Vec<NeumannBlock>> {
    let Input { context, parameters, subdomains, rule, .. } = input;
    let scalings = substructure.interface.scalings(substructure.boundaries())?;
    let build = |room: &mut Square<Scalar>, (i, scaling): (usize, Scaling)| {
        let (piece, rows) = (kept.release(i), subdomains[i].boundary());
        match parameters.precision {
            Precision::Double => block::<Scalar>(rule, piece, scaling, rows, room),
            Precision::Single => block::<Single>(rule, piece, scaling, rows, room),
        }
    };
    context.comm.together(|| {
        context.workers.map_with(scalings.into_iter().enumerate(), Square::default, build).into_iter().collect()
    })
}

fn block<S: Field>(
    rule: BlockRule,
    piece: SchurBlock<Scalar>,
    mut scaling: Scaling,
    rows: &[GlobalRow],
    room: &mut Square<Scalar>,
) -> Result<NeumannBlock> {
    let (order, kind) = (rows.len(), rule.kind);
    let mut floating = Mat::zeros(order, 0);
    let all: Vec<u32> = (0..order as u32).collect();
    let piece = if let SchurBlock::Sparse(matrix) = &piece {
        SchurBlock::<S>::cut(kind, LocalSchur::Sparse(matrix), &all)
    } else {
        piece.unpack(kind, order, room);
        if kind == Kind::Definite {
            // Beside a stiffer neighbour, the equilibration of the sum leaves this subdomain's part tiny.
            let rescale = |size: f64| if size > ROUNDING { power_of_two_inverse(size.sqrt()) } else { 1.0 };
            let own: Vec<f64> = (0..order).map(|k| rescale(room.column(k)[k].modulus())).collect();
            (0..order).for_each(|j| {
                (j..order).for_each(|i| room.column_mut(j)[i] = room.column(j)[i].times(own[i] * own[j]))
            });
            scaling.rows.iter_mut().zip(&own).for_each(|(factor, own)| *factor *= own);
            scaling.columns.clone_from(&scaling.rows);

            let null = null_space(room.view()).ok_or_else(|| indefinite(rows[0]))?;
            let basis = orthonormalized(null.basis.as_ref(), &vec![1.0; order], 0.0);
            if rule.sparsifies() {
                // N Nᴴ is dense. Fixing one unknown for each null vector gives another generalized inverse.
                null.pins.iter().for_each(|&k| room.column_mut(k)[k] += ONE);
            } else {
                let mut view = room.view_mut();
                view += &basis * basis.adjoint();
            }
            floating = Mat::from_fn(order, basis.ncols(), |i, k| basis[(i, k)].times(scaling.columns[i]));
        }
        SchurBlock::<S>::cut(kind, LocalSchur::Dense(room.view()), &all)
    };
    let factored = rule.factor(&Assembled::whole(kind, order, piece), scaling, &mut Square::default());
    Ok(NeumannBlock { factored: factored.map_err(|k| Failure::Block.at(rows[k]))?, floating })
}

fn indefinite(row: GlobalRow) -> Error {
    Error::Input(format!(
        "the local matrix of the subdomain next to row {row} is indefinite, so it is no Neumann matrix. Give the true \
         ones through MATIS or PCDDSchurSetSubdomains(), or use -pc_ddschur_method schur -pc_ddschur_local subdomain."
    ))
}

impl OneLevelBuilder for Neumann {
    fn sink(&self) -> Option<&dyn SchurSink> {
        Some(&self.kept)
    }

    fn finish(self: Box<Self>, input: Input, substructure: &Substructure) -> Result<OneLevel> {
        let (boundaries, blocks) = (substructure.boundaries(), neumann_blocks(input, substructure, &self.kept)?);
        let (mut sets, mut factors, mut floating, mut tallies) = (Lists::default(), Vec::new(), Vec::new(), Vec::new());
        for (i, NeumannBlock { factored: Factored { mut factor, tally, .. }, floating: null }) in
            blocks.into_iter().enumerate()
        {
            floating.push(null);
            match &self.chosen {
                Some(chosen) if !chosen[i] => continue,
                Some(_) => (),
                None => {
                    for factors in [&mut factor.scaling.rows, &mut factor.scaling.columns] {
                        factors
                            .iter_mut()
                            .zip(&substructure.weights[boundaries.at.span(i)])
                            .for_each(|(factor, weight)| *factor *= weight);
                    }
                }
            }
            sets.push(boundaries.globals(i));
            factors.push(factor);
            tallies.push(tally);
        }
        let patches = Patches::new(&boundaries.halo.layout, &sets, &input.context.workers)?;
        Ok(OneLevel {
            precision: Precision::Double,
            blocks: Some(BlockSum::new(patches, factors, None)),
            tally: tallies.into_iter().sum(),
            floating: Some(floating),
            null_pivot: None,
        })
    }
}
