//! The set-up of the direct solver, and what it has found.

use super::part::Part;
use super::root::{Description, Root, Term};
use super::share::{Placement, Share};
use super::{Cost, Dissection, Parameters, matching, sizing};
use crate::context::Context;
use crate::decompose::System;
use crate::decompose::balance::{self, Sides};
use crate::error::Result;
use crate::indices::{GlobalRow, RootUnknown};
use crate::interface::Patches;
use crate::kernels::pages::release_after_freeing;
use crate::kernels::sparse::{Analysis, Remainder, Tally, WholeFactor};
use crate::kernels::{Field, Kind, Lists, Rank, Scalar, Scaling};
use crate::petsc::{Layout, Phase, Viewer};
use crate::settings::Root as Engine;
use std::rc::Rc;

/// The two sets of [`Factors::to_root`].
const REMAINING_SET: usize = 0;
const SEPARATOR_SET: usize = 1;

/// The factorization of P R A C, in the precision `S`. R and C are the scaling, and P is the matching or the identity.
pub struct Factorization<S> {
    pub(super) context: Context,
    pub(super) scaling: Scaling,
    /// P, if the rows were matched to columns.
    pub(super) permutation: Option<Patches<GlobalRow>>,
    pub(super) placement: Rc<Placement>,
    pub(super) factors: Factors<S>,
    pub cost: Cost,
}

/// The factors of this rank's part and of the root, and how the two are joined.
pub(super) struct Factors<S> {
    pub part: WholeFactor<S>,
    /// The order of the part's matrix, and its unknowns and equations that are left to the root.
    pub part_order: usize,
    pub remaining: Vec<u32>,
    pub remaining_equations: Vec<u32>,
    /// The root's numbers of those, and of this rank's separator rows, as two sets.
    pub to_root: Patches<RootUnknown>,
    pub root: Root<S>,
}

impl<S: Field> Factorization<S> {
    /// `None` if it gave up. It takes the system's matrix and scaling, and frees its modes. Collective.
    pub fn new(
        context: &Context,
        parameters: Parameters,
        system: &mut System,
        dissection: &mut Dissection,
    ) -> Result<Option<Self>> {
        let comm = context.comm;
        let clock = &context.clock;
        let mut matrix = system.take_matrix();
        let [entries] = comm.sum([matrix.local.values.len()])?;
        let parts = sizing::parts_for(parameters.root, matrix.columns.layout.total(), entries, comm.size);
        let mut scaling = std::mem::take(&mut system.scaling);
        (system.modes, system.amplitudes) = Default::default();

        // The matching scales the matrix too, and it moves the rows of a node apart.
        let is_matched = parameters.needs_matching && system.kind == Kind::General;
        let permutation = clock.time(Phase::Partition, || {
            if is_matched {
                return matching::permute_rows(&mut matrix, &mut scaling).map(Some);
            }
            if parameters.has_weak_diagonal {
                let sides = if system.kind.is_hermitian() { Sides::Equal } else { Sides::Independent };
                balance::sums(&matrix, &mut scaling, sides, &context.workers)?;
            }
            Ok(None)
        })?;
        let block_size = if is_matched { 1 } else { system.block_size };
        let placement =
            clock.time(Phase::Partition, || dissection.place(&mut matrix, block_size, parts, &context.workers))?;
        release_after_freeing(matrix.local.bytes());
        let mut share = clock.time(Phase::Split, || {
            let left_to_scale = if is_matched { &Scaling::ones(scaling.rows.len()) } else { &scaling };
            placement.share::<S>(matrix, system.kind, left_to_scale)
        })?;

        let analysis = clock
            .time(Phase::Analyze, || dissection.analyze(&share, &placement, block_size, parts, &context.workers))?;
        if system.kind.is_hermitian() {
            analysis.keep_one_triangle(&mut share.matrix);
        }

        // A regular matrix may have true pivots that are hardly larger than a singular one's rounding errors.
        let rank = if system.null_space.is_empty() { system.rank } else { Rank::Deficient };
        let root = Description { delayed: 0, separators: placement.separators.total(), kind: system.kind, rank, parts };
        let cost = sizing::estimate_cost(comm, parameters, &share, analysis, root)?;
        release_after_freeing(cost.estimated_bytes as usize);

        let numeric = Numeric { context, parameters, placement: &placement, analysis, cost };
        let factor = || clock.time(Phase::Factor, || numeric.factor(share, root));
        let factors = if cost.relies_on_compression { comm.within_limits(parameters.limits, factor) } else { factor() };
        let Some(factors) = factors? else { return Ok(None) };
        Ok(Some(Self { context: context.clone(), scaling, permutation, placement, factors, cost }))
    }

    /// The number of this rank's unknowns of the root.
    pub fn root_size(&self) -> usize {
        self.factors.root.layout.own().len()
    }

    /// The rows of a vector that this rank solves with.
    pub fn work_rows(&self) -> usize {
        self.factors.part_order + self.root_size()
    }

    pub fn part_bytes(&self) -> usize {
        self.factors.part.bytes()
    }

    pub fn root_bytes(&self) -> usize {
        self.factors.root.bytes()
    }

    /// Whether a Hermitian matrix has shown a negative eigenvalue. Collective.
    pub fn is_indefinite(&self) -> Result<bool> {
        let Factors { part, root, .. } = &self.factors;
        self.context.comm.any(part.tally.negative + root.tally().negative > 0)
    }

    /// This rank's share of the pivots of A itself, whose product over all ranks is its determinant. Collective.
    pub fn tally(&self) -> Result<Tally> {
        let mut tally = self.factors.part.tally;
        tally.add(self.factors.root.tally());
        for factor in self.scaling.rows.iter().chain(&self.scaling.columns) {
            tally.multiply(Scalar::from_real(1.0 / factor));
        }
        if let Some(permutation) = &self.permutation
            && matching::is_odd(permutation)?
            && self.context.comm.rank == 0
        {
            tally.phase = -tally.phase;
        }
        Ok(tally)
    }

    /// On some rank, a row whose pivot was zero but for rounding, if there was any. Collective.
    pub fn null_pivot(&self) -> Result<Option<GlobalRow>> {
        let Factors { part, remaining, to_root, root, .. } = &self.factors;
        let found_here = root.tally().null_pivot;
        let on_root = self.context.comm.least(found_here)?.map(RootUnknown);
        let among_remaining = to_root.globals(REMAINING_SET).position(|unknown| Some(unknown) == on_root);
        let among_separators = to_root.globals(SEPARATOR_SET).position(|unknown| Some(unknown) == on_root);

        let position_in_part = part.tally.null_pivot.or(among_remaining.map(|k| remaining[k] as usize));
        if let Some(position) = position_in_part
            && let Some(row) = self.placement.part_row(position)
        {
            return Ok(Some(row));
        }
        Ok(among_separators.map(|k| self.placement.separator_row(k)))
    }

    pub fn view(&self, viewer: &Viewer) -> Result<()> {
        self.factors.root.view(viewer)
    }
}

/// What the numeric factorization reads.
struct Numeric<'a> {
    context: &'a Context,
    parameters: Parameters,
    placement: &'a Placement,
    analysis: &'a Analysis,
    cost: Cost,
}

impl Numeric<'_> {
    /// Eliminates the parts, and factors the root. `None` if any rank gave up. Collective.
    fn factor<S: Field>(&self, share: Share<S>, mut root: Description) -> Result<Option<Factors<S>>> {
        let context = self.context;
        let comm = context.comm;
        let Share { matrix, boundary, separator_entries } = share;
        let (slabbing, may_give_up) = (self.cost.slabbing, self.parameters.may_give_up);
        let Description { kind, rank, .. } = root;
        let part = Part { matrix: &matrix, blocks: Vec::new(), analysis: self.analysis, kind, rank, slabbing };
        let part = comm.together(|| part.eliminate(may_give_up, &context.workers))?;
        if !comm.all(part.is_some())? {
            return Ok(None);
        }
        let (part, remainder) = part.expect("no rank has given up");
        let Remainder { entries, unknowns: remaining, equations: remaining_equations, delayed } = remainder;
        if root.kind == Kind::Definite && comm.any(part.tally.negative > 0)? {
            root.kind = Kind::Indefinite;
        }
        let part_order = matrix.rows();
        drop(matrix);

        // The root numbers the unknowns with no pivot first.
        let in_halo = remaining[delayed..].iter().map(|&unknown| unknown as usize - self.placement.size());
        let delayed = Layout::new(comm, delayed)?;
        root.delayed = delayed.total();
        let around_part = in_halo.map(|k| root.unknown_of(boundary[k]));
        let own_separators = self.placement.separators.own_indices().map(|separator| root.unknown_of(separator));
        let mut sets = Lists::default();
        sets.push(delayed.own_indices().chain(around_part));
        sets.push(own_separators);

        // S = A_ΓΓ − Σᵢ A_Γᵢ Aᵢᵢ⁻¹ AᵢΓ
        let term = Term { schur: entries, unknowns: &sets[REMAINING_SET], entries: &separator_entries };
        let root = match self.cost.engine {
            Engine::Mumps if root.order() > 0 => Root::by_mumps(context, self.parameters, root, term)?,
            _ => Root::on_first_rank(context, slabbing, root, term)?,
        };
        release_after_freeing(self.cost.estimated_bytes as usize);
        let to_root = Patches::new(&root.layout, &sets, &context.workers)?;
        Ok(Some(Factors { part, part_order, remaining, remaining_equations, to_root, root }))
    }
}
