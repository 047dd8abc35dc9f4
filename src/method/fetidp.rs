//! FETI-DP (Farhat and others 2001). The subdomains stay joined in a few constraints C u: values at corners, and
//! moments of the modes over edges or faces.
//!
//! With Kᵢ = Sᵢ + Cᴴ C, Y = Kᵢ⁻¹ Cᴴ and the coarse basis Φ = Y (C Y)⁻¹, the torn solve is Kᵢ⁻¹ f − Φ Yᴴ f on each
//! subdomain, plus Φ E⁻¹ Φᴴ f with E assembled from the Φᴴ Sᵢ Φ (Dohrmann 2003).

use super::Input;
use super::dual::{Multipliers, Tearing, Torn};
use super::elimination::eliminate;
use super::schur::one_level_input;
use crate::coarse::{CoarseSolver, sum_terms};
use crate::decompose::Subdomain;
use crate::error::{Error, Result};
use crate::indices::{CoarseUnknown, GlobalRow};
use crate::interface::topology::{Class, Classes};
use crate::interface::{Assembled, KeptSchur, Patches, SchurBlock, Substructure};
use crate::interior::LocalSchur;
use crate::kernels::dense::{Square, multiply_block, null_space, orthonormalized};
use crate::kernels::vectors::by_blocks;
use crate::kernels::{Factor, Field, Kind, Lists, Pass, Scalar, Scaling, Scratch, Single};
use crate::local::{BlockRule, Factored};
use crate::petsc::Phase;
use crate::settings::{Constraints, Precision};
use faer::Mat;
use faer::linalg::solvers::Solve;
use std::rc::Rc;

struct Block {
    factored: Factored,
    responses: Mat<Scalar>,
    basis: Mat<Scalar>,
}

pub struct FetiDp {
    tearing: Rc<Tearing>,
    blocks: Vec<Block>,
    /// Each subdomain's constraints, in the coarse numbering.
    primal: Patches<CoarseUnknown>,
    solver: Option<CoarseSolver>,
}

/// Collective.
pub fn build(mut input: Input) -> Result<Multipliers<FetiDp>> {
    let (substructure, kept, mut figures) =
        eliminate(&mut input, |input, interface| Ok(KeptSchur::new(interface.kind, input.parts.subdomains.len())))?;
    let (tearing, context, subdomains) = (Tearing::new(substructure)?, input.context, &input.parts.subdomains);
    let (substructure, rule, precision) =
        (&tearing.substructure, one_level_input(&input, Kind::Definite).rule, input.plan.precision);
    let (primal, constraints) = constraints(substructure, subdomains, input.plan.constraints)?;

    let (eliminated, scalings) =
        (&substructure.eliminated, substructure.interface.scalings(substructure.boundaries())?);
    let build = |room: &mut Square<Scalar>, (i, scaling): (usize, Scaling)| {
        kept.release(i).unpack(Kind::Definite, scaling.rows.len(), room);
        let block = match precision {
            Precision::Double => Block::new::<Scalar>(rule, room, scaling, &constraints[i]),
            Precision::Single => Block::new::<Single>(rule, room, scaling, &constraints[i]),
        };
        let block = block.ok_or_else(|| unconstrained(subdomains[i].rows[0]))?;
        let energy = block.basis.adjoint() * eliminated[i].multiply_columns(block.basis.as_ref());
        let transposed = Mat::from_fn(energy.nrows(), energy.ncols(), |a, b| {
            (energy[(b, a)] + energy[(a, b)].conjugate()).times(0.5)
        });
        Ok((block, transposed))
    };
    let work = || {
        context.comm.together(|| {
            context.workers.map_with(scalings.into_iter().enumerate(), Square::default, build).into_iter().collect()
        })
    };
    let (blocks, terms): (Vec<Block>, Vec<_>) = context.clock.time(Phase::Blocks, work)?;
    figures.blocks = blocks.iter().map(|block| block.factored.tally).sum();
    // The constraints are orthonormal in the norm of S's diagonal already.
    let sizes = (0..primal.halo.len()).map(|c| (c < primal.halo.owned()) as u8 as f64).collect();
    let above = crate::coarse::Above { step_bytes: f64::INFINITY, ..Default::default() };
    let solver = || CoarseSolver::new(context, Kind::Definite, &primal.halo, sum_terms(&primal, terms), sizes, above);
    let solver = context.clock.time(Phase::Coarse, || (primal.halo.layout.total() > 0).then(solver).transpose())?;
    Ok(Multipliers {
        torn: FetiDp { tearing: tearing.clone(), blocks, primal, solver },
        tearing,
        dual: input.plan.dual,
        kind: Kind::Definite,
        figures,
    })
}

fn unconstrained(row: GlobalRow) -> Error {
    Error::Input(format!(
        "under FETI-DP's constraints the subdomain of row {row} still floats, or its local matrix is no Neumann matrix. \
         Attach the near-null space and use -pc_ddschur_constraints faces, or use -pc_ddschur_method schur."
    ))
}

/// Each subdomain's constraints: their coarse numbers, and Cᴴ. Every sharer of a class computes the same. Collective.
fn constraints(
    substructure: &Substructure,
    subdomains: &[Subdomain],
    level: Constraints,
) -> Result<(Patches<CoarseUnknown>, Vec<Mat<Scalar>>)> {
    let (boundaries, classes) = (substructure.boundaries(), subdomains.iter().map(Classes::new).collect::<Vec<_>>());
    // In two dimensions the classes with two sharers are the edges.
    let is_planar =
        !substructure.context.comm.any(classes.iter().flat_map(|classes| &classes.all).any(Class::is_edge))?;
    let is_chosen = |class: &&Class| match level {
        _ if class.sharers.len() < 2 => false,
        Constraints::Corners => class.is_vertex(),
        Constraints::Edges => class.is_vertex() || class.is_edge() || is_planar,
        Constraints::Faces => true,
    };
    // The k-th constraint of a class is named by the class's k-th unknown.
    let of = |i: usize| {
        let (modes, diagonal) = (&substructure.interface.modes[i], &substructure.diagonal[boundaries.at.span(i)]);
        let mut named = Vec::new();
        for members in classes[i].all.iter().filter(is_chosen).map(|class| &class.members) {
            let sizes: Vec<f64> = members.iter().map(|&u| diagonal[u as usize]).collect();
            let basis = orthonormalized(
                Mat::from_fn(members.len(), modes.ncols(), |k, m| modes[(members[k] as usize, m)]).as_ref(),
                &sizes,
                1e-6,
            );
            for (moment, &name) in basis.col_iter().zip(members) {
                named.push((
                    name,
                    members
                        .iter()
                        .zip(moment.iter().zip(&sizes))
                        .map(|(&u, (v, &size))| (u, v.times(size)))
                        .collect::<Vec<_>>(),
                ));
            }
        }
        named.sort_by_key(|constraint| constraint.0);
        let mut adjoint = Mat::zeros(diagonal.len(), named.len());
        named
            .iter()
            .enumerate()
            .for_each(|(c, (_, entries))| entries.iter().for_each(|&(u, value)| adjoint[(u as usize, c)] = value));
        (named.iter().map(|constraint| boundaries.at[i][constraint.0 as usize] as usize).collect::<Vec<_>>(), adjoint)
    };
    let (names, adjoints): (Vec<_>, Vec<_>) = (0..subdomains.len()).map(of).unzip();
    let (layout, numbers) = boundaries.halo.number_marked(names.iter().flatten().copied())?;
    let sets: Lists<CoarseUnknown> = names.iter().map(|names| names.iter().filter_map(|&name| numbers[name])).collect();
    Ok((Patches::new(&layout, &sets, &substructure.context.workers)?, adjoints))
}

impl Block {
    /// From the equilibrated Sᵢ in `room` and Cᴴ; `None` if Kᵢ is not definite.
    fn new<S: Field>(
        rule: BlockRule,
        room: &mut Square<Scalar>,
        scaling: Scaling,
        adjoint: &Mat<Scalar>,
    ) -> Option<Self> {
        let order = adjoint.nrows();
        let scaled = Mat::from_fn(order, adjoint.ncols(), |u, c| adjoint[(u, c)].times(scaling.rows[u]));
        let mut view = room.view_mut();
        view += &scaled * scaled.adjoint();
        let piece = SchurBlock::<S>::cut(
            Kind::Definite,
            LocalSchur::Dense(room.view()),
            &(0..order as u32).collect::<Vec<_>>(),
        );
        let factored =
            rule.factor(&Assembled::whole(Kind::Definite, order, piece), scaling, &mut Square::default()).ok()?;
        if factored.tally.shifted + factored.tally.indefinite > 0 && !null_space(room.view())?.pins.is_empty() {
            return None;
        }
        let responses = by_blocks(adjoint.as_ref(), |x, y, width| {
            y.copy_from_slice(x);
            factored.factor.solve(y, Pass::wide(width));
        });
        let basis = (adjoint.adjoint() * &responses)
            .llt(faer::Side::Lower)
            .ok()?
            .solve(responses.adjoint().to_owned())
            .adjoint()
            .to_owned();
        Some(Self { factored, responses, basis })
    }
}

impl Torn for FetiDp {
    fn solve(&self, f: &mut [Scalar], width: usize, _: bool) -> Result<()> {
        let (blocks, boundaries, pass) = (&self.blocks, self.tearing.substructure.boundaries(), Pass::wide(width));
        let (at, primal_at, forces) = (&boundaries.at, &self.primal.at, &*f);
        let (mut loads, mut c) =
            (Scratch::stale(self.primal.stacked_len() * width), Scratch::stale(self.primal.halo.owned() * width));
        self.primal.for_each(&mut loads, width, |i, load| {
            multiply_block(blocks[i].basis.as_ref(), Patches::part(at, i, forces, width), load, pass.flipped(), None)
        });
        self.primal.unstack(&loads, &mut c, width)?;
        self.solver.iter().try_for_each(|solver| solver.solve(&mut c, pass))?;
        let values: &[Scalar] = &self.primal.stack(&c, width)?;
        boundaries.for_each(f, width, |i, f_i| {
            let mut amounts = Scratch::copy_of(Patches::part(primal_at, i, values, width));
            multiply_block(blocks[i].responses.as_ref(), f_i, &mut amounts, pass.flipped(), Some(-1.0));
            blocks[i].factored.factor.solve(f_i, pass);
            multiply_block(blocks[i].basis.as_ref(), &amounts, f_i, pass, Some(1.0));
        });
        Ok(())
    }

    fn coarse_solver(&self) -> Option<&CoarseSolver> {
        self.solver.as_ref()
    }
}
