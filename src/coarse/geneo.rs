//! GenEO on the Schur complement: the solutions of Dᵢ⁻¹ Sᵢ Dᵢ⁻¹ v = λ S̄ᵢ v with small λ (Spillane and others 2014;
//! Agullo, Giraud and Poirel 2019). They are the errors that subdomain i's block does not reduce.

use super::Parameters;
use crate::error::Result;
use crate::indices::{GlobalIndex, SubdomainId};
use crate::interface::{Assembled, Assembly, Interface, Substructure};
use crate::interior::SchurSink;
use crate::kernels::dense::{Square, lowest_eigenvectors};
use crate::kernels::{Field, Kind, Scalar, Scaling};
use faer::Mat;

/// Collects the S̄ᵢ, each with Sᵢ among its terms.
pub struct Geneo(Assembly<Scalar>);

impl Geneo {
    /// Collective.
    pub fn plan(interface: &Interface) -> Result<Self> {
        Assembly::plan(interface, &interface.boundaries).map(Self)
    }

    pub fn sink(&self) -> &dyn SchurSink {
        &self.0
    }

    /// Each subdomain's vectors, or `None` if some Sᵢ is indefinite. Collective.
    pub fn eigenvectors(self, substructure: &Substructure, parameters: Parameters) -> Result<Option<Vec<Mat<Scalar>>>> {
        let (context, interface) = (&substructure.context, &substructure.interface);
        let (at, weights, first) =
            (&interface.boundaries.at, &substructure.weights, interface.subdomain_ids.own().start);
        let solve = |[own, assembled, shifted]: &mut [Square<Scalar>; 3],
                     (i, (block, scaling)): (usize, (Assembled<Scalar>, Scaling))| {
            let (order, weights) = (block.order, &weights[at.span(i)]);
            let Some(term) = block.term_of(SubdomainId::from_number(first + i)) else {
                return Some(Mat::zeros(order, 0));
            };
            block.dense(assembled);
            term.unpack(Kind::Definite, order, own);
            let inverses: Vec<f64> = weights.iter().map(|weight| 1.0 / weight).collect();
            for j in 0..order {
                own.column_mut(j)[j..]
                    .iter_mut()
                    .zip(&inverses[j..])
                    .for_each(|(s, inverse)| *s = s.times(inverse * inverses[j]));
            }
            let v = lowest_eigenvectors(
                own.view(),
                assembled.view(),
                parameters.spectral_threshold,
                parameters.spectral_max,
                shifted,
            )?;
            Some(Mat::from_fn(order, v.ncols(), |k, c| v[(k, c)].times(scaling.columns[k])))
        };
        let blocks = self.0.finish(context.comm)?.into_iter().map(|(_, block)| block);
        let blocks = blocks.zip(interface.scalings(&interface.boundaries)?).enumerate();
        let vectors: Option<Vec<_>> = context
            .comm
            .together(|| Ok(context.workers.map_with(blocks, Default::default, solve).into_iter().collect()))?;
        Ok(if context.comm.all(vectors.is_some())? { vectors } else { None })
    }
}
