//! Eliminating the interiors of all subdomains, which every non-overlapping method begins with.
//!
//! They go in small batches. The consumer of the Sᵢ takes each batch while it is in cache, and the factors of the next
//! one get the memory that this frees. If an interior is singular, the rows without a pivot move to the interface, and
//! another round begins.

use super::memory::{self, Matrices, Need};
use super::parts::PatternAnalysis;
use super::{Figures, Input, parameters};
use crate::context::Context;
use crate::decompose::{Subdomain, System};
use crate::error::{Error, Result};
use crate::fallback::Fallback;
use crate::indices::GlobalRow;
use crate::interface::{Interface, Substructure};
use crate::interior::{
    Eliminated, EliminationError, Eliminator, Engine, FillCounts, Outcome, SchurSink, Task, Workspace,
};
use crate::kernels::lists::sorted_set;
use crate::kernels::{Csr, Kind, Lists, Scaling, WorkspacePool, ZERO};
use crate::petsc::{Numbering, Phase};
use crate::settings::{Interior, Schur};

/// Rounds of moving unknowns to the interface. One is usual, and a second follows when the new order fails anew.
const ROUNDS: usize = 20;
/// The subdomains in a batch, for each thread.
pub(super) const BATCH: usize = 16;

/// Subdomains that have just been eliminated.
pub struct Batch<'a> {
    pub interface: &'a Interface,
    /// Their places among this rank's subdomains.
    pub indices: &'a [usize],
    pub eliminated: &'a [Eliminated],
}

/// What is built from the local Schur complements Sᵢ while the interiors are eliminated.
pub trait SchurConsumer {
    /// Where each Sᵢ goes as soon as it is formed.
    fn sinks(&self) -> Vec<&dyn SchurSink>;

    /// Whether 32 bits of the Sᵢ are enough.
    fn may_round(&self) -> bool {
        false
    }

    /// Works on a batch whose Sᵢ have gone to the sinks. It makes no collective call.
    fn absorb(&mut self, _: &Input, _: Batch) -> Result<()> {
        Ok(())
    }

    /// Whether it reads a subdomain's matrix after its batch.
    fn needs_matrices(&self) -> bool {
        true
    }
}

/// What the elimination of all interiors leaves.
pub struct Elimination<C> {
    pub substructure: Substructure,
    /// It has seen every Sᵢ.
    pub consumer: C,
    pub figures: Figures,
}

/// The outcome of one pass over this rank's subdomains.
struct Sweep {
    /// `None` for a subdomain that was left out, for one whose interior is singular, and for all from its batch on.
    eliminated: Vec<Option<Eliminated>>,
    /// For each subdomain, the rows that found no pivot, in increasing order.
    singular_rows: Vec<Vec<GlobalRow>>,
    has_singular_interior: bool,
    has_freed_matrices: bool,
    /// What the incomplete factorizations have kept.
    incomplete: FillCounts,
}

/// The interior rows that are zero in all the interior's columns, as that of a pressure whose velocities all lie on the
/// interface. Finding them by factoring would cost a whole round.
fn rows_without_pivot(subdomain: &Subdomain) -> Vec<GlobalRow> {
    let mut rows = Vec::new();
    for k in 0..subdomain.interior {
        let mut nonzero = subdomain.matrix.row(k).filter(|&(_, value)| value != ZERO).peekable();
        if nonzero.peek().is_some() && nonzero.all(|(j, _)| j >= subdomain.interior) {
            rows.push(subdomain.rows[k]);
        }
    }
    rows
}

/// Eliminates the interiors. In each round, `new_consumer` makes the consumer for that round's interface. Collective.
pub fn eliminate<C: SchurConsumer>(
    input: &mut Input,
    new_consumer: impl Fn(&Input, &Interface) -> Result<C>,
) -> Result<Elimination<C>> {
    let context = input.context;
    let Context { clock, comm, .. } = context;
    if input.system.kind != Kind::Definite {
        let rows = input.parts.subdomains.iter().map(rows_without_pivot).collect();
        input.parts.move_to_interface(rows);
    }
    for _ in 0..ROUNDS {
        let (interface, mut consumer) = clock.time(Phase::Split, || {
            let interface = Interface::new(context, input.system, &input.parts.ids, &input.parts.subdomains)?;
            let consumer = new_consumer(input, &interface)?;
            Ok((interface, consumer))
        })?;
        let need = clock.time(Phase::Analyze, || comm.together(|| analyze(input, &consumer)))?;
        let sweep = sweep(input, &interface, &mut consumer, &input.parts.sweep_order())?;
        if !comm.any(sweep.has_singular_interior)? {
            return conclude(input, interface, sweep, consumer, need);
        }

        drop(consumer);
        drop(sweep.eliminated);
        if comm.any(sweep.has_freed_matrices)? {
            clock.time(Phase::Split, || input.split_again())?;
        }
        input.parts.move_to_interface(sweep.singular_rows);
    }
    Err(Error::numerical(
        "the interiors stay singular however many unknowns are moved to the interface. Check that the matrix is not singular.",
    ))
}

/// Replaces the wanted interiors by those of the input's matrix. Returns false, and leaves the substructure unusable, if
/// one has proved singular or of another kind. Collective.
pub fn eliminate_again(
    input: &mut Input,
    substructure: &mut Substructure,
    consumer: &mut impl SchurConsumer,
    is_wanted: &[bool],
) -> Result<bool> {
    let Context { clock, comm, workers, .. } = input.context;
    let old = std::mem::take(&mut substructure.eliminated).into_iter().zip(is_wanted);
    let kept: Vec<Option<Eliminated>> = old.map(|(old, &is_wanted)| (!is_wanted).then_some(old)).collect();
    let (matrix, cover) = (input.system.take_matrix(), input.source.expect("an assembled matrix").cover);
    let block_size = input.system.block_size;
    input.parts.fill(clock.time(Phase::Split, move || cover.split_some(&matrix, block_size, workers, is_wanted))?);

    let order: Vec<usize> = input.parts.sweep_order().into_iter().filter(|&i| is_wanted[i]).collect();
    let sweep = sweep(input, &substructure.interface, consumer, &order)?;
    let is_definite = substructure.interface.kind == Kind::Definite;
    let is_unsound = |new: &Eliminated| new.null_pivot().is_some() || is_definite && new.is_indefinite();
    if comm.any(sweep.has_singular_interior || sweep.eliminated.iter().flatten().any(is_unsound))? {
        return Ok(false);
    }
    substructure.eliminated = kept.into_iter().zip(sweep.eliminated).filter_map(|(old, new)| old.or(new)).collect();
    Ok(true)
}

/// Analyses the patterns, and returns the memory that the set-up will need, unless that is too much.
fn analyze(input: &mut Input, consumer: &impl SchurConsumer) -> Result<Need> {
    let forms_schur = !consumer.sinks().is_empty() && input.plan.schur == Schur::Exact;
    input.parts.analyze(forms_schur, &input.context.workers);
    memory::require(input, lifetime_of_matrices(input, consumer))
}

/// A subdomain's matrix is freed after its batch if nothing reads it later, and another round can split it off again.
fn lifetime_of_matrices(input: &Input, consumer: &impl SchurConsumer) -> Matrices {
    if consumer.needs_matrices() || input.source.is_none() { Matrices::Retained } else { Matrices::FreedAfterBatch }
}

/// The equilibration of the own rows and of those of this rank's subdomains. Collective.
fn scaling_of_local_rows(system: &System, interface: &Interface) -> Result<Scaling> {
    let rows = interface.rows.extended(&system.scaling.rows, 1)?;
    let columns = interface.rows.extended(&system.scaling.columns, 1)?;
    Ok(Scaling { rows, columns })
}

/// Eliminates some of this rank's interiors in the given order. Collective.
fn sweep(
    input: &mut Input,
    interface: &Interface,
    consumer: &mut impl SchurConsumer,
    order: &[usize],
) -> Result<Sweep> {
    let Context { clock, comm, .. } = input.context;
    let scaling = scaling_of_local_rows(input.system, interface)?;
    let outcome = Error::catching(move || by_batches(input, interface, &scaling, consumer, order));
    clock.time(Phase::Factor, || comm.together(|| outcome))
}

/// This rank's part of that. `scaling` is from [`scaling_of_local_rows`].
fn by_batches(
    input: &mut Input,
    interface: &Interface,
    scaling: &Scaling,
    consumer: &mut impl SchurConsumer,
    order: &[usize],
) -> Result<Sweep> {
    let Context { clock, workers, .. } = input.context;
    let count = input.parts.subdomains.len();
    let mut sweep = Sweep {
        eliminated: (0..count).map(|_| None).collect(),
        singular_rows: vec![Vec::new(); count],
        has_singular_interior: false,
        has_freed_matrices: false,
        incomplete: FillCounts::default(),
    };
    let matrices = lifetime_of_matrices(input, consumer);
    let workspaces = WorkspacePool::default();
    for indices in order.chunks(BATCH * workers.count()) {
        let results =
            clock.time(Phase::Factor, || Ok(factor(input, interface, scaling, consumer, indices, &workspaces)))?;
        let mut eliminated = Vec::new();
        for (&i, result) in indices.iter().zip(results) {
            match result {
                Ok(outcome) => {
                    eliminated.push(outcome.eliminated);
                    sweep.incomplete.add(outcome.fill);
                }
                Err(EliminationError::NoPivot(rows)) => {
                    sweep.singular_rows[i] = sorted_set(rows);
                    sweep.has_singular_interior = true;
                }
                Err(EliminationError::Failed(error)) => return Err(error),
            }
        }
        // Another round is to come, and this one only looks for the other rows with no pivot.
        if sweep.has_singular_interior {
            continue;
        }
        consumer.absorb(input, Batch { interface, indices, eliminated: &eliminated })?;
        for (&i, interior) in indices.iter().zip(eliminated) {
            sweep.eliminated[i] = Some(interior);
            if matrices == Matrices::FreedAfterBatch {
                input.parts.subdomains[i].matrix = Csr::default();
                sweep.has_freed_matrices = true;
            }
        }
    }
    Ok(sweep)
}

/// Factors the interiors of a batch.
fn factor(
    input: &Input,
    interface: &Interface,
    scaling: &Scaling,
    consumer: &impl SchurConsumer,
    indices: &[usize],
    workspaces: &WorkspacePool<Workspace>,
) -> Vec<Result<Outcome, EliminationError>> {
    let context = input.context;
    let eliminator = Eliminator {
        kind: interface.kind,
        block_size: interface.block_size,
        parameters: parameters::of_interiors(input.plan),
        sinks: &consumer.sinks(),
        may_round: consumer.may_round(),
        fallbacks: &context.fallbacks,
    };
    let interiors = Interiors {
        eliminator,
        subdomains: &input.parts.subdomains,
        analyses: &input.parts.analyses,
        scaling,
        numbering: &interface.rows.numbering,
    };
    match input.plan.interior {
        Interior::Native => context.workers.map(indices.len(), |k| {
            workspaces.lend(|workspace| interiors.eliminate(indices[k], Engine::Native, workspace))
        }),
        // MUMPS is called through PETSc, and so only from this thread.
        Interior::Mumps => {
            let engine = Engine::Mumps(context.parent);
            indices.iter().map(|&i| interiors.eliminate(i, engine, &mut Workspace::default())).collect()
        }
    }
}

/// What the threads read while they factor the interiors.
struct Interiors<'a> {
    eliminator: Eliminator<'a>,
    subdomains: &'a [Subdomain],
    analyses: &'a [PatternAnalysis],
    /// The equilibration of the rows in `numbering`.
    scaling: &'a Scaling,
    numbering: &'a Numbering,
}

impl Interiors<'_> {
    /// Factors the interior of subdomain i.
    fn eliminate(&self, i: usize, engine: Engine, workspace: &mut Workspace) -> Result<Outcome, EliminationError> {
        let subdomain = &self.subdomains[i];
        let scaling = self.scaling.select(subdomain.rows.iter().map(|&row| self.numbering.local(row)));
        let task = Task { index: i, subdomain, scaling: &scaling, symbolic: &self.analyses[i].symbolic };
        self.eliminator.eliminate(task, engine, workspace)
    }
}

/// Notes what the factors have shown, and puts them together. Collective.
fn conclude<C>(
    input: &Input,
    mut interface: Interface,
    sweep: Sweep,
    consumer: C,
    need: Need,
) -> Result<Elimination<C>> {
    let context = input.context;
    let subdomains = &input.parts.subdomains;
    let eliminated: Vec<Eliminated> = sweep.eliminated.into_iter().flatten().collect();
    if input.parts.has_moved_rows() {
        context.fallbacks.note(Fallback::MovedToInterface);
    }
    let null_pivot = first_null_pivot(subdomains, &eliminated);
    if null_pivot.is_some() {
        context.fallbacks.note(Fallback::NullPivot);
    }
    if interface.kind == Kind::Definite && context.comm.any(eliminated.iter().any(Eliminated::is_indefinite))? {
        context.fallbacks.note(Fallback::Indefinite);
        interface.kind = Kind::Indefinite;
    }
    let figures = Figures {
        interface_size: interface.owned(),
        work_rows: subdomains.iter().map(|subdomain| subdomain.rows.len()).sum(),
        incomplete: sweep.incomplete,
        null_pivot,
        interior_bytes: eliminated.iter().map(Eliminated::bytes).sum(),
        iteration_bytes: eliminated.iter().map(Eliminated::product_bytes).sum(),
        estimated_bytes: need.bytes,
        need,
        ..Figures::default()
    };
    let interiors: Lists<GlobalRow> =
        subdomains.iter().map(|subdomain| subdomain.rows[..subdomain.interior].iter().copied()).collect();
    let substructure = Substructure::new(context, interface, eliminated, &interiors, input.plan.weights)?;
    Ok(Elimination { substructure, consumer, figures })
}

/// The first row at which the factorization of an interior has met a null pivot.
fn first_null_pivot(subdomains: &[Subdomain], eliminated: &[Eliminated]) -> Option<GlobalRow> {
    for (subdomain, interior) in subdomains.iter().zip(eliminated) {
        if let Some(k) = interior.null_pivot() {
            return Some(subdomain.rows[k]);
        }
    }
    None
}
