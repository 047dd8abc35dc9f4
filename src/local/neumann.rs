//! Neumann-Neumann: z = Σᵢ Rᵢᵀ Dᵢ Sᵢ⁺ Dᵢ Rᵢ r (Giraud and Tuminaro 2006, eq. 20).
//!
//! With N an orthonormal basis of a floating subdomain's null space, Sᵢ + N Nᴴ is factored, whose inverse is
//! Sᵢ⁺ + N Nᴴ. The extra term keeps the one-level method definite, and balancing removes it.

use super::{BlockRule, BlockStatistics, BlockSum, Factored, Input, OneLevel, OneLevelBuilder};
use crate::error::{Error, Failure, Result};
use crate::indices::GlobalRow;
use crate::interface::{AssembledBlock, Interface, Patches, SchurBlock, StoredSchur, Substructure};
use crate::interior::{LocalSchur, SchurSink};
use crate::kernels::dense::{Square, null_space, orthonormalized};
use crate::kernels::scaling::power_of_two_inverse;
use crate::kernels::{Field, Kind, Lists, ONE, Scalar, Scaling, Single};
use crate::settings::Precision;
use faer::Mat;

/// An equilibrated diagonal entry below this is zero but for rounding.
const ROUNDING: f64 = 1e-13;

/// Which Sᵢ enter the sum, and how.
pub enum Variant {
    /// All, between the weights Dᵢ.
    NeumannNeumann,
    /// Those of the black subdomains, without weights.
    NeumannDirichlet { is_black: Vec<bool> },
}

/// Waits for the Sᵢ, and factors each by itself.
pub struct Neumann {
    complements: StoredSchur,
    variant: Variant,
}

/// A generalized inverse of one Sᵢ, and its null space.
pub struct NeumannBlock {
    pub factored: Factored,
    /// The columns span the null space of Sᵢ. There are none unless the subdomain floats.
    pub floating: Mat<Scalar>,
}

/// One for each of this rank's subdomains. Collective.
pub fn neumann_blocks(
    input: Input,
    substructure: &Substructure,
    complements: &StoredSchur,
) -> Result<Vec<NeumannBlock>> {
    let Input { context, parameters, subdomains, rule, .. } = input;
    let scalings = substructure.interface.scalings(substructure.boundaries())?;
    context.comm.together(|| {
        let work = scalings.into_iter().enumerate();
        let blocks = context.workers.map_with(work, Square::default, |workspace, (i, scaling)| {
            let schur = complements.release(i);
            let rows = subdomains[i].boundary();
            match parameters.precision {
                Precision::Double => factor::<Scalar>(rule, schur, scaling, rows, workspace),
                Precision::Single => factor::<Single>(rule, schur, scaling, rows, workspace),
            }
        });
        blocks.into_iter().collect()
    })
}

/// Factors one Sᵢ, which `scaling` has equilibrated, in the precision `S`. `rows` are those of Γᵢ.
fn factor<S: Field>(
    rule: BlockRule,
    schur: SchurBlock<Scalar>,
    mut scaling: Scaling,
    rows: &[GlobalRow],
    workspace: &mut Square<Scalar>,
) -> Result<NeumannBlock> {
    let order = rows.len();
    let kind = rule.kind;
    let mut floating = Mat::zeros(order, 0);
    let term = if let SchurBlock::Sparse(matrix) = &schur {
        SchurBlock::<S>::whole(kind, LocalSchur::Sparse(matrix))
    } else {
        schur.unpack(kind, order, workspace);
        if kind == Kind::Definite {
            equilibrate_alone(workspace, &mut scaling);
            let Some(null_basis) = make_definite(workspace, rule) else { return Err(indefinite(rows[0])) };
            // With Ŝᵢ = C Sᵢ C, the null vectors of Sᵢ are C N.
            floating = Mat::from_fn(order, null_basis.ncols(), |i, k| null_basis[(i, k)].times(scaling.columns[i]));
        }
        SchurBlock::<S>::whole(kind, LocalSchur::Dense(workspace.view()))
    };
    let block = AssembledBlock::whole(kind, order, term);
    match rule.factor(&block, scaling, &mut Square::default()) {
        Ok(factored) => Ok(NeumannBlock { factored, floating }),
        Err(no_pivot) => Err(Failure::Block.at(rows[no_pivot.position])),
    }
}

/// Ŝᵢ ← E Ŝᵢ E in the lower triangle, with powers of two eₖ ≈ 1 / √ŝₖₖ, which `scaling` takes up.
///
/// Beside a stiffer neighbour, the equilibration of the sum S leaves this subdomain's part tiny.
fn equilibrate_alone(schur: &mut Square<Scalar>, scaling: &mut Scaling) {
    let order = schur.view().nrows();
    let mut factors = vec![1.0; order];
    for k in 0..order {
        let size = schur.column(k)[k].modulus();
        if size > ROUNDING {
            factors[k] = power_of_two_inverse(size.sqrt());
        }
    }
    for j in 0..order {
        let column = schur.column_mut(j);
        for i in j..order {
            column[i] = column[i].times(factors[i] * factors[j]);
        }
    }
    for k in 0..order {
        scaling.rows[k] *= factors[k];
    }
    scaling.columns.clone_from(&scaling.rows);
}

/// Ŝᵢ ← Ŝᵢ + N Nᴴ, for an orthonormal basis N of its null space. Returns N, or `None` if Ŝᵢ is indefinite.
fn make_definite(schur: &mut Square<Scalar>, rule: BlockRule) -> Option<Mat<Scalar>> {
    let null = null_space(schur.view())?;
    let unit_weights = vec![1.0; schur.view().nrows()];
    let basis = orthonormalized(null.basis.as_ref(), &unit_weights, 0.0);
    if rule.sparsifies() {
        // N Nᴴ is dense. Ŝᵢ + Σ eₖ eₖᵀ, with one unknown k for each null vector, gives another generalized inverse.
        for &k in &null.pins {
            schur.column_mut(k)[k] += ONE;
        }
    } else {
        let mut matrix = schur.view_mut();
        matrix += &basis * basis.adjoint();
    }
    Some(basis)
}

fn indefinite(row: GlobalRow) -> Error {
    Error::Input(format!(
        "the local matrix of the subdomain next to row {row} is indefinite, so it is no Neumann matrix. Give the true \
         ones through MATIS or PCDDSchurSetSubdomains(), or use -pc_ddschur_method schur -pc_ddschur_local subdomain."
    ))
}

/// Turns a factor that applies M⁻¹ between these scalings into one that applies D M⁻¹ D.
fn fold_in_weights(scaling: &mut Scaling, weights: &[f64]) {
    for (k, weight) in weights.iter().enumerate() {
        scaling.rows[k] *= weight;
        scaling.columns[k] *= weight;
    }
}

impl Neumann {
    pub fn new(interface: &Interface, variant: Variant) -> Self {
        let complements = StoredSchur::new(interface.kind, interface.boundaries.len());
        Self { complements, variant }
    }
}

impl OneLevelBuilder for Neumann {
    fn sink(&self) -> Option<&dyn SchurSink> {
        Some(&self.complements)
    }

    fn finish(self: Box<Self>, input: Input, substructure: &Substructure) -> Result<OneLevel> {
        let boundaries = substructure.boundaries();
        let blocks = neumann_blocks(input, substructure, &self.complements)?;
        let mut floating = Vec::new();
        let mut sets = Lists::default();
        let mut factors = Vec::new();
        let mut statistics: Vec<BlockStatistics> = Vec::new();
        for (i, block) in blocks.into_iter().enumerate() {
            floating.push(block.floating);
            let mut factor = block.factored.factor;
            match &self.variant {
                Variant::NeumannNeumann => {
                    let weights = &substructure.weights[boundaries.at.span(i)];
                    fold_in_weights(&mut factor.scaling, weights);
                }
                Variant::NeumannDirichlet { is_black } => {
                    if !is_black[i] {
                        continue;
                    }
                }
            }
            sets.push(boundaries.globals(i));
            factors.push(factor);
            statistics.push(block.factored.statistics);
        }
        let patches = Patches::new(&boundaries.halo.layout, &sets, &input.context.workers)?;
        Ok(OneLevel {
            precision: Precision::Double,
            blocks: Some(BlockSum::new(patches, factors, None)),
            statistics: statistics.into_iter().sum(),
            floating: Some(floating),
            null_pivot: None,
        })
    }
}
