//! A direct solver on all ranks: each eliminates its own part, and what they leave is factored together.
//!
//! ```text
//! A = [ A₁₁       A₁Γ ]        S = A_ΓΓ − Σᵢ A_Γᵢ Aᵢᵢ⁻¹ AᵢΓ
//!     [      A₂₂  A₂Γ ]
//!     [ A_Γ₁ A_Γ₂ A_ΓΓ ]
//! ```

mod division;
mod matching;
mod root;
mod share;
mod sizing;

pub use sizing::{PER_UNKNOWN, parts_for};

use crate::context::Context;
use crate::decompose::System;
use crate::error::Result;
use crate::interface::Patches;
use crate::kernels::lists::digest;
use crate::kernels::pages::release_free_memory;
use crate::kernels::sparse::{Analysis, Done, Fronts, Pivoting, Supernodes};
use crate::kernels::vectors::{gather, scale_rows, scatter};
use crate::kernels::{Breakdown, Field, Kind, Lists, Pass, Rank, Scalar, Scaling, Scratch, ZERO};
use crate::petsc::process::without_subnormals;
use crate::petsc::{DistCsr, Layout, Phase, Viewer};
use crate::settings;
use root::{Description, Root, Term};
use share::{Placement, Share};
use std::rc::Rc;

/// In 32 bits, a pivot below this has lost nearly all its digits. Each costs the iteration about a step, so a part
/// may have only a few.
const POOR_PIVOT: f64 = 5e-6;
const MOST_POOR_PIVOTS: usize = 24;
/// So many unknowns with no pivot in one front, and a quarter of the front, are put down to 32 bits as well.
const MOST_DELAYED: usize = 500;
const SMALL_BYTES: f64 = 1e8;

/// What depends on the pattern alone, and serves later set-ups.
#[derive(Default)]
pub struct Dissection {
    /// A digest of the pattern, and of the number of parts.
    key: u64,
    placement: Option<Rc<Placement>>,
    analysis: Option<Analysis>,
    /// How often the rows have been divided anew.
    pub divisions: usize,
}

/// How a system is to be factored.
#[derive(Clone, Copy)]
pub struct Parameters {
    /// What factors the root; `None` leaves that to its size.
    pub root: Option<settings::Root>,
    /// The megabytes that one rank may use.
    pub max_memory: f64,
    /// Whether the rows must be matched to columns first, for want of a diagonal.
    pub needs_matching: bool,
    /// Whether a factorization in 32 bits is to stop when it shows that they will not do.
    pub may_give_up: bool,
}

/// What a factorization took on this rank, or was expected to.
#[derive(Clone, Copy)]
pub struct Cost {
    pub flops: f64,
    pub estimated_bytes: f64,
    /// What factors the root.
    pub engine: settings::Root,
}

pub struct Factorization<S> {
    context: Context,
    scaling: Scaling,
    /// The rows' permutation, if they were matched to columns.
    permutation: Option<Patches<usize>>,
    placement: Rc<Placement>,
    part: Supernodes<S>,
    /// The order of the part's matrix, and its unknowns that are left to the root.
    part_order: usize,
    remaining: Vec<u32>,
    /// The root's numbers of those, and of this rank's separator rows.
    to_root: Patches<usize>,
    root: Root,
    pub cost: Cost,
}

impl<S: Field> Factorization<S> {
    /// `None` if it gave up. It takes the system's matrix. Collective.
    pub fn new(
        context: &Context,
        parameters: Parameters,
        system: &mut System,
        dissection: &mut Dissection,
    ) -> Result<Option<Self>> {
        let comm = context.comm;
        let mut matrix = system.take_matrix();
        let [entries] = comm.sum([matrix.local.values.len()])?;
        let parts = sizing::parts_for(parameters.root, matrix.columns.layout.total(), entries, comm.size);
        let scaling = system.scaling.clone();
        let is_matched = parameters.needs_matching && system.kind == Kind::General;
        let permute = || is_matched.then(|| matching::permute_rows(&mut matrix, &scaling)).transpose();
        let permutation = context.clock.time(Phase::Partition, permute)?;
        let block_size = if is_matched { 1 } else { system.block_size };
        let placement = context.clock.time(Phase::Partition, || dissection.place(&mut matrix, block_size, parts))?;
        let left_to_scale = if is_matched { &Scaling::ones(scaling.rows.len()) } else { &scaling };
        let mut share =
            context.clock.time(Phase::Split, || placement.share::<S>(matrix, system.kind, left_to_scale))?;
        let analysis = context
            .clock
            .time(Phase::Analyze, || comm.together(|| Ok(dissection.analyze(&share, &placement, block_size))))?;

        if system.kind.is_hermitian() {
            analysis.keep_one_triangle(&mut share.matrix);
        }

        let rank = if system.null_space.is_empty() { system.rank } else { Rank::Deficient };
        let mut root = Description { order: placement.separators.total(), kind: system.kind, rank, parts };
        let cost = sizing::size_up(comm, parameters, &share, analysis.demand(), root)?;
        // A small factorization, such as a coarse problem's, is better off with the free pages still mapped.
        let is_large = cost.estimated_bytes > SMALL_BYTES;
        if is_large {
            release_free_memory();
        }
        context.clock.time(Phase::Factor, || {
            let mut fronts = Fronts::default();
            let part =
                comm.together(|| Ok(eliminate(&share, analysis, root.kind, parameters.may_give_up, &mut fronts)))?;
            let (true, Some(part)) = (comm.all(part.is_some())?, part) else { return Ok(None) };
            if root.kind == Kind::Definite && comm.any(part.is_indefinite)? {
                root.kind = Kind::Indefinite;
            }

            // The root numbers the stuck unknowns first, so that each part's remaining ones stay in order.
            let Share { matrix, boundary, mut root_entries } = share;
            let part_order = matrix.rows();
            drop(matrix);
            let stuck = Layout::new(comm, fronts.stuck().len())?;
            root.order += stuck.total();
            for entry in &mut root_entries {
                entry.row += stuck.total();
                entry.column += stuck.total();
            }
            let mut sets = Lists::default();
            sets.push(stuck.own().chain(boundary.iter().map(|number| stuck.total() + number)));
            sets.push(placement.separators.own().map(|number| stuck.total() + number));
            let term = Term { schur: fronts.schur(), unknowns: &sets[0], entries: &root_entries };
            let remaining = fronts.remaining().to_vec();
            let factor_root = Root::collect(context, cost.engine, root, term)?;
            drop(fronts);
            if is_large {
                release_free_memory();
            }
            let root = factor_root()?;
            let to_root = Patches::new(&root.layout, &sets, &context.workers)?;
            let context = context.clone();
            Ok(Some(Self {
                context,
                scaling,
                permutation,
                placement,
                part,
                part_order,
                remaining,
                to_root,
                root,
                cost,
            }))
        })
    }

    /// x ← A⁻¹ b, or A⁻ᴴ b. Collective.
    pub fn solve(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        let width = pass.width;
        let (before, after) = pass.order(&self.scaling.rows, &self.scaling.columns);
        let mut load = Scratch::copy_of(b);
        scale_rows(&mut load, before, width);
        if let Some(permutation) = self.permutation.as_ref().filter(|_| !pass.adjoint) {
            permutation.unstack(&Scratch::copy_of(&load), &mut load, width)?;
        }
        self.substitute(&load, x, pass)?;
        if let Some(permutation) = self.permutation.as_ref().filter(|_| pass.adjoint) {
            x.copy_from_slice(&permutation.stack(x, width)?);
        }
        scale_rows(x, after, width);
        Ok(())
    }

    /// Forward through the parts, a solve with the root, and back. Collective.
    fn substitute(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        let width = pass.width;
        let clock = &self.context.clock;
        let Placement { interior, separator_rows, .. } = &*self.placement;
        let interior_len = self.placement.size() * width;
        let remaining_len = self.remaining.len() * width;
        let mut local = Scratch::stale(self.part_order * width);
        let mut stacked = Scratch::stale(self.to_root.stacked_len() * width);
        let mut on_root = Scratch::stale(self.root.layout.own().len() * width);
        let halfway = clock.time(Phase::Condense, || {
            local[..interior_len].copy_from_slice(&interior.stack(b, width)?);
            local[interior_len..].fill(ZERO);
            let halfway = self.part.forward(&mut local, pass);
            gather(&local, &self.remaining, &mut stacked, width);
            gather(b, separator_rows, &mut stacked[remaining_len..], width);
            self.to_root.unstack(&stacked, &mut on_root, width).map(|()| halfway)
        })?;
        clock.time(Phase::LocalSolve, || self.root.solve(&mut on_root, pass))?;
        clock.time(Phase::Expand, || {
            let solved = self.to_root.stack(&on_root, width)?;
            scatter(&solved, &self.remaining, &mut local, width);
            self.part.backward(&halfway, &mut local, pass);
            interior.unstack(&local[..interior_len], x, width)?;
            scatter(&solved[remaining_len..], separator_rows, x, width);
            Ok(())
        })
    }

    /// This rank's unknowns of the root.
    pub fn root_size(&self) -> usize {
        self.root.layout.own().len()
    }

    pub fn part_bytes(&self) -> usize {
        self.part.bytes()
    }

    pub fn root_bytes(&self) -> usize {
        self.root.bytes()
    }

    /// Collective.
    pub fn is_indefinite(&self) -> Result<bool> {
        self.context.comm.any(self.part.is_indefinite || self.root.is_indefinite())
    }

    /// On some rank, a global row whose zero pivot was replaced, if there was any. Collective.
    pub fn null_pivot(&self) -> Result<Option<usize>> {
        let on_root = self.context.comm.least(self.root.null_pivot)?;
        let position_in = |set: usize| self.to_root.globals(set).position(|number| Some(number) == on_root);
        let in_part = self.part.null_pivot.or(position_in(0).map(|k| self.remaining[k] as usize));
        let of_part = in_part.and_then(|k| self.placement.interior.globals(0).nth(k));
        let first_row = self.placement.interior.halo.layout.own().start;
        Ok(of_part.or(position_in(1).map(|k| first_row + self.placement.separator_rows[k] as usize)))
    }

    pub fn view(&self, viewer: &Viewer) -> Result<()> {
        self.root.view(viewer)
    }
}

impl Dissection {
    /// Divides the rows, unless that has been done for this pattern. Collective.
    fn place(&mut self, matrix: &mut DistCsr, block_size: usize, parts: usize) -> Result<Rc<Placement>> {
        drop_zeros_of_lone_rows(matrix)?;
        let pattern = &matrix.local.pattern;
        let numbering = &matrix.columns.numbering;
        let key = digest((pattern.offsets(), pattern.items(), &numbering.own, &numbering.ghosts, parts, block_size));
        let is_known = matrix.columns.comm().all(self.key == key)?;
        if let Some(placement) = self.placement.as_ref().filter(|_| is_known) {
            return Ok(placement.clone());
        }
        let placement = Rc::new(Placement::new(matrix, &division::divide(matrix, block_size, parts)?)?);
        *self = Self { key, placement: Some(placement.clone()), analysis: None, divisions: self.divisions + 1 };
        Ok(placement)
    }

    fn analyze<S: Field>(&mut self, share: &Share<S>, placement: &Placement, block_size: usize) -> &Analysis {
        self.analysis
            .get_or_insert_with(|| Analysis::by_dissection(&share.matrix.pattern, placement.size(), block_size))
    }
}

/// The zeros that a Dirichlet condition leaves in its row and column would cost fill like any other entry. Collective.
fn drop_zeros_of_lone_rows(matrix: &mut DistCsr) -> Result<()> {
    let mut is_coupled = vec![0.0; matrix.columns.len()];
    for i in 0..matrix.local.rows() {
        for (j, _) in matrix.local.row(i).filter(|&(j, value)| j != i && value != ZERO) {
            is_coupled[j] = 1.0;
        }
        if matrix.local.row(i).any(|(j, value)| j != i && value != ZERO) {
            is_coupled[i] = 1.0;
        }
    }
    matrix.columns.share_max(&mut is_coupled)?;
    if is_coupled.contains(&0.0) {
        matrix.local.retain(|i, j| i == j || is_coupled[i] * is_coupled[j] > 0.0);
    }
    Ok(())
}

/// Eliminates this rank's part. A front that needs another factorization gets it, and an unknown with no pivot is
/// left to the root, so no trouble here concerns another rank. `None` if it gave up.
fn eliminate<S: Field>(
    share: &Share<S>,
    analysis: &Analysis,
    kind: Kind,
    may_give_up: bool,
    fronts: &mut Fronts<S>,
) -> Option<Supernodes<S>> {
    let is_double = size_of::<S>() == size_of::<Scalar>();
    let rank = if is_double && kind != Kind::Definite { Rank::Deficient } else { Rank::Full };
    let mut factor = Supernodes::default();
    let mut poor_pivots = 0;
    let store = |done: Done<S>| {
        poor_pivots += done.pivots_below(POOR_PIVOT);
        let is_swamped = done.delayed > MOST_DELAYED.max(done.unknowns.len() / 4);
        if may_give_up && (poor_pivots > MOST_POOR_PIVOTS || is_swamped || done.pivots.null_pivot.is_some()) {
            return Err(Breakdown::NoPivot(vec![done.unknowns[0] as usize]));
        }
        factor.append(done);
        Ok(())
    };
    let pivoting = Pivoting { kind, rank, is_adaptive: true, forms_schur: true };
    without_subnormals(|| fronts.eliminate_all(pivoting, &share.matrix, analysis, store)).ok()?;
    Some(factor)
}
