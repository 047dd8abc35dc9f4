//! GenEO on the Schur complement: the solutions of Dᵢ⁻¹ Sᵢ Dᵢ⁻¹ v = λ S̄ᵢ v with small λ (Spillane and others 2014;
//! Agullo, Giraud and Poirel 2019). They are the errors that subdomain i's block does not reduce.

use super::Parameters;
use super::subdomain::scaled_rows;
use crate::error::Result;
use crate::indices::SubdomainId;
use crate::interface::{AssembledBlock, Assembly, Interface, Substructure};
use crate::interior::SchurSink;
use crate::kernels::dense::{Square, lowest_eigenvectors};
use crate::kernels::{Field, Kind, Scalar, Scaling};
use faer::Mat;

/// Collects the S̄ᵢ, each with Sᵢ among its terms.
pub struct Geneo {
    assembly: Assembly<Scalar>,
}

/// The eigenproblem of one subdomain.
struct Eigenproblem<'a> {
    id: SubdomainId,
    /// S̄ᵢ, equilibrated.
    block: AssembledBlock<Scalar>,
    scaling: Scaling,
    /// Dᵢ.
    weights: &'a [f64],
}

/// The dense matrices that one thread reuses.
#[derive(Default)]
struct Workspace {
    /// Dᵢ⁻¹ Sᵢ Dᵢ⁻¹.
    neumann: Square<Scalar>,
    /// S̄ᵢ.
    assembled: Square<Scalar>,
    /// The eigensolver's shifted matrix.
    shifted: Square<Scalar>,
}

impl Geneo {
    /// Collective.
    pub fn plan(interface: &Interface) -> Result<Self> {
        Ok(Self { assembly: Assembly::plan(interface, &interface.boundaries)? })
    }

    /// Where the Sᵢ go as they are formed.
    pub fn sink(&self) -> &dyn SchurSink {
        &self.assembly
    }

    /// Each subdomain's vectors, or `None` if some Sᵢ is indefinite. Collective.
    pub fn eigenvectors(self, substructure: &Substructure, parameters: Parameters) -> Result<Option<Vec<Mat<Scalar>>>> {
        let context = &substructure.context;
        let interface = &substructure.interface;
        let ids: Vec<SubdomainId> = interface.subdomain_ids.own_indices().collect();
        let blocks = self.assembly.finish(context.comm)?;
        let scalings = interface.scalings(&interface.boundaries)?;
        let mut problems = Vec::new();
        for (i, (whole, scaling)) in blocks.into_iter().zip(scalings).enumerate() {
            let weights = &substructure.weights[interface.boundaries.at.span(i)];
            problems.push(Eigenproblem { id: ids[i], block: whole.block, scaling, weights });
        }
        let solutions = context.comm.together(|| {
            Ok(context
                .workers
                .map_with(problems, Workspace::default, |workspace, problem| problem.solve(parameters, workspace)))
        })?;
        let vectors: Option<Vec<Mat<Scalar>>> = solutions.into_iter().collect();
        let are_all_solved = context.comm.all(vectors.is_some())?;
        Ok(if are_all_solved { vectors } else { None })
    }
}

impl Eigenproblem<'_> {
    /// The eigenvectors below the threshold, with the equilibration undone; `None` if Sᵢ is indefinite.
    fn solve(self, parameters: Parameters, workspace: &mut Workspace) -> Option<Mat<Scalar>> {
        let Workspace { neumann, assembled, shifted } = workspace;
        let order = self.block.order;
        let Some(local_schur) = self.block.term_of(self.id) else {
            return Some(Mat::zeros(order, 0));
        };
        self.block.dense(assembled);
        local_schur.unpack(Kind::Definite, order, neumann);
        // The lower triangle of Dᵢ⁻¹ Sᵢ Dᵢ⁻¹.
        let inverses: Vec<f64> = self.weights.iter().map(|weight| 1.0 / weight).collect();
        for j in 0..order {
            for (entry, inverse) in neumann.column_mut(j)[j..].iter_mut().zip(&inverses[j..]) {
                *entry = entry.times(inverse * inverses[j]);
            }
        }
        let Parameters { spectral_threshold, spectral_max, .. } = parameters;
        let vectors = lowest_eigenvectors(neumann.view(), assembled.view(), spectral_threshold, spectral_max, shifted)?;
        Some(scaled_rows(&self.scaling.columns, &vectors))
    }
}
