//! Eliminating the interiors of all subdomains, which every non-overlapping method begins with.
//!
//! They go in small batches. What waits for the Sᵢ takes each batch while it is in cache, and the factors of the next
//! one get the memory that this frees.

use super::{Figures, Input, memory, parameters};
use crate::decompose::Subdomain;
use crate::error::{Error, Result};
use crate::fallback::Fallback;
use crate::indices::GlobalRow;
use crate::interface::{Interface, Substructure};
use crate::interior::{Eliminated, Kept, Recipe, SchurSink, Trouble, Workspace};
use crate::kernels::lists::sorted_set;
use crate::kernels::{Csr, Kind, Lists, Scaling, Shelf, ZERO};
use crate::petsc::Phase;
use crate::settings::{Interior, Schur};

/// Rounds of moving unknowns to the interface. One is usual, and a second follows when the new order fails anew.
const ROUNDS: usize = 20;
/// The subdomains in a batch, for each thread.
pub(super) const BATCH: usize = 16;

/// Subdomains that have just been eliminated.
pub struct Batch<'a> {
    pub interface: &'a Interface,
    /// Among this rank's subdomains.
    pub indices: &'a [usize],
    pub eliminated: &'a [Eliminated],
}

/// Parts that wait for the local Schur complements.
pub trait SchurConsumer {
    fn sinks(&self) -> Vec<&dyn SchurSink>;

    /// Whether the Sᵢ are to be formed, if only for products and for their diagonals.
    fn wants_schur(&self) -> bool {
        !self.sinks().is_empty()
    }

    /// Whether 32 bits of them are enough.
    fn may_round(&self) -> bool {
        false
    }

    /// Goes on with a batch. It makes no collective call.
    fn absorb(&mut self, _: &Input, _: Batch) -> Result<()> {
        Ok(())
    }

    /// Whether it reads a subdomain's matrix after its batch.
    fn needs_matrices(&self) -> bool {
        true
    }
}

/// What one pass over this rank's subdomains has come to.
struct Sweep {
    /// `None` for one that is stuck.
    eliminated: Vec<Option<Eliminated>>,
    /// For each subdomain, the global rows that found no pivot.
    stuck: Vec<Vec<GlobalRow>>,
    is_stuck: bool,
    has_freed_matrices: bool,
    kept: Kept,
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

/// Eliminates the interiors, feeding the parts that `prepare` makes. Collective.
pub fn eliminate<W: SchurConsumer>(
    input: &mut Input,
    prepare: impl Fn(&Input, &Interface) -> Result<W>,
) -> Result<(Substructure, W, Figures)> {
    let context = input.context;
    if input.system.kind != Kind::Definite {
        input.parts.move_to_interface(input.parts.subdomains.iter().map(rows_without_pivot).collect());
    }
    for _ in 0..ROUNDS {
        let (interface, mut waiting) = context.clock.time(Phase::Split, || {
            let interface = Interface::new(context, input.system, &input.parts.ids, &input.parts.subdomains)?;
            prepare(input, &interface).map(|waiting| (interface, waiting))
        })?;
        let forms_schur = waiting.wants_schur() && input.plan.schur == Schur::Exact;
        let need = context.clock.time(Phase::Analyze, || {
            context.comm.together(|| {
                input.parts.analyze(forms_schur, &context.workers);
                memory::require(input, !may_free_matrices(input, &waiting))
            })
        })?;
        let rows = interface.rows.extended(&input.system.scaling.rows, 1)?;
        let columns = interface.rows.extended(&input.system.scaling.columns, 1)?;
        let result = Error::catching(|| sweep(input, &interface, &Scaling { rows, columns }, &mut waiting));
        let sweep = context.clock.time(Phase::Factor, || context.comm.together(|| result))?;
        if !context.comm.any(sweep.is_stuck)? {
            let (substructure, figures) = conclude(input, interface, sweep)?;
            return Ok((substructure, waiting, Figures { estimated_bytes: need.bytes, need, ..figures }));
        }
        drop((waiting, sweep.eliminated));
        if context.comm.any(sweep.has_freed_matrices)? {
            context.clock.time(Phase::Split, || input.split_again())?;
        }
        input.parts.move_to_interface(sweep.stuck);
    }
    Err(Error::numerical(
        "the interiors stay singular however many unknowns are moved to the interface. Check that the matrix is not singular.",
    ))
}

/// Whether a subdomain's matrix can go after its batch. Another round would split it off again.
fn may_free_matrices(input: &Input, waiting: &impl SchurConsumer) -> bool {
    !waiting.needs_matrices() && input.source.is_some()
}

/// `scaling` is that of the local rows of the interface's halo.
fn sweep(
    input: &mut Input,
    interface: &Interface,
    scaling: &Scaling,
    waiting: &mut impl SchurConsumer,
) -> Result<Sweep> {
    let context = input.context;
    let count = input.parts.subdomains.len();
    let mut sweep = Sweep {
        eliminated: (0..count).map(|_| None).collect(),
        stuck: vec![Vec::new(); count],
        is_stuck: false,
        has_freed_matrices: false,
        kept: Kept::default(),
    };
    let may_free = may_free_matrices(input, waiting);
    let workspaces = Shelf::default();
    for indices in input.parts.sweep_order().chunks(BATCH * context.workers.count()) {
        let results = context
            .clock
            .time(Phase::Factor, || Ok(factor(input, interface, scaling, waiting, indices, &workspaces)))?;
        let mut eliminated = Vec::new();
        for (&i, result) in indices.iter().zip(results) {
            match result {
                Ok((part, entries)) => {
                    eliminated.push(part);
                    sweep.kept.add(entries);
                }
                Err(Trouble::Stuck(rows)) => {
                    sweep.stuck[i] = sorted_set(rows);
                    sweep.is_stuck = true;
                }
                Err(Trouble::Failed(error)) => return Err(error),
            }
        }
        // Another round is to come, and this one only looks for the other rows with no pivot.
        if sweep.is_stuck {
            continue;
        }
        waiting.absorb(input, Batch { interface, indices, eliminated: &eliminated })?;
        for (&i, part) in indices.iter().zip(eliminated) {
            sweep.eliminated[i] = Some(part);
            if may_free {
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
    waiting: &impl SchurConsumer,
    indices: &[usize],
    workspaces: &Shelf<Workspace>,
) -> Vec<Result<(Eliminated, Kept), Trouble>> {
    let context = input.context;
    let recipe = Recipe {
        kind: interface.kind,
        block_size: interface.block_size,
        parameters: parameters::of_interiors(input.plan),
        sinks: &waiting.sinks(),
        may_round: waiting.may_round(),
        fallbacks: &context.fallbacks,
    };
    let numbering = &interface.rows.numbering;
    let subdomains = &input.parts.subdomains;
    let symbolic = &input.parts.symbolic;
    let one = |workspace: &mut Workspace, i: usize, mumps| {
        let scaling = scaling.select(subdomains[i].rows.iter().map(|&row| numbering.local(row)));
        recipe.eliminate((i, &subdomains[i], &scaling, &symbolic[i]), mumps, workspace)
    };
    match input.plan.interior {
        Interior::Native => context.workers.map(indices.len(), |k| workspaces.lend(|room| one(room, indices[k], None))),
        Interior::Mumps => indices.iter().map(|&i| one(&mut Workspace::default(), i, Some(context.parent))).collect(),
    }
}

/// Notes what the factors have shown, and puts them together. Collective.
fn conclude(input: &Input, mut interface: Interface, sweep: Sweep) -> Result<(Substructure, Figures)> {
    let context = input.context;
    let subdomains = &input.parts.subdomains;
    let eliminated: Vec<Eliminated> = sweep.eliminated.into_iter().flatten().collect();
    if input.parts.promoted.iter().any(|rows| !rows.is_empty()) {
        context.fallbacks.note(Fallback::MovedToInterface);
    }
    let mut factors = subdomains.iter().zip(&eliminated);
    let null_pivot = factors.find_map(|(subdomain, part)| Some(subdomain.rows[part.null_pivot()?]));
    if null_pivot.is_some() {
        context.fallbacks.note(Fallback::NullPivot);
    }
    if interface.kind == Kind::Definite && context.comm.any(eliminated.iter().any(Eliminated::is_indefinite))? {
        context.fallbacks.note(Fallback::Indefinite);
        interface.kind = Kind::Indefinite;
    }
    let figures = Figures {
        interface_size: interface.owned(),
        incomplete: sweep.kept,
        null_pivot,
        interior_bytes: eliminated.iter().map(Eliminated::bytes).sum(),
        iteration_bytes: eliminated.iter().map(Eliminated::product_bytes).sum(),
        ..Figures::default()
    };
    let interiors: Lists<GlobalRow> =
        subdomains.iter().map(|subdomain| subdomain.rows[..subdomain.interior].iter().copied()).collect();
    Ok((Substructure::new(context, interface, eliminated, &interiors, input.plan.weights)?, figures))
}
