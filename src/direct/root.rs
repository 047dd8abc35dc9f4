//! The Schur complement that the parts leave: the separators, and any unknowns that found no pivot in their part.

use super::division::rank_of;
use super::share::Entry;
use super::sizing::SMALL_ROOT;
use crate::context::Context;
use crate::error::{Error, Result};
use crate::fallback::Fallback;
use crate::kernels::dense::{Square, contiguous, entry, first_row};
use crate::kernels::lists::sorted_set;
use crate::kernels::pages::release_free_memory;
use crate::kernels::{Csr, Factor, Field, Kind, Pass, Rank, Scalar};
use crate::local::regularize_dense;
use crate::petsc::mumps::ParallelFactor;
use crate::petsc::process::without_subnormals;
use crate::petsc::{DistCsr, Layout, Mat, Numbering, Outbox, Viewer};
use crate::settings::Root as Engine;
use faer::MatRef;

/// One rank's term of the root matrix, in the root's numbering.
pub struct Term<'a, S> {
    /// A part's Schur complement, and its increasing unknowns.
    pub schur: MatRef<'a, S>,
    pub unknowns: &'a [usize],
    pub entries: &'a [Entry],
}

/// What the root matrix is known to be.
#[derive(Clone, Copy)]
pub struct Description {
    pub order: usize,
    pub kind: Kind,
    pub rank: Rank,
    pub parts: usize,
}

pub struct Root {
    /// Of its unknowns.
    pub layout: Layout,
    factor: RootFactor,
    /// On the rank that found it, an unknown whose zero pivot was replaced.
    pub null_pivot: Option<usize>,
}

enum RootFactor {
    /// On the first rank.
    Dense(Option<Box<dyn Factor>>),
    Mumps(ParallelFactor),
}

/// A dense term on its way to the first rank: the stored part of each column.
struct Arrived<S> {
    unknowns: Vec<usize>,
    values: Vec<S>,
    entries: Vec<Entry>,
}

impl Root {
    /// Copies each rank's term. The factorization, which the result does, needs it no longer. Collective.
    pub fn collect<'a, S: Field>(
        context: &'a Context,
        engine: Engine,
        root: Description,
        term: Term<S>,
    ) -> Result<Box<dyn FnOnce() -> Result<Self> + 'a>> {
        let comm = context.comm;
        if engine == Engine::Mumps && root.order > 0 {
            let own_part = (0..root.parts).find(|&part| rank_of(part, root.parts, comm) == comm.rank);
            let end_of = |part: usize| root.order * part / root.parts;
            let layout = Layout::new(comm, own_part.map_or(0, |part| end_of(part + 1) - end_of(part)))?;
            let matrix = Mat::distributed(&summed(&layout, root.kind, term)?)?;
            return Ok(Box::new(move || Self::by_mumps(context, layout, root.kind, &matrix)));
        }
        let mut outbox = Outbox::default();
        let packet = outbox.to(0).put(term.unknowns).put(term.entries);
        let stored_part = |j: usize| &contiguous(term.schur.col(j))[first_row(root.kind, j)..];
        packet.put_joined((0..term.unknowns.len()).map(stored_part));
        Ok(Box::new(move || Self::on_first_rank::<S>(context, root, outbox)))
    }

    /// Collective.
    fn on_first_rank<S: Field>(context: &Context, root: Description, outbox: Outbox) -> Result<Self> {
        let mut terms = Vec::new();
        for (_, mut packet) in context.comm.exchange(outbox)? {
            let unknowns = packet.take();
            let entries = packet.take();
            terms.push(Arrived::<S> { unknowns, entries, values: packet.take() });
        }
        if root.order > SMALL_ROOT {
            release_free_memory();
        }
        let layout = Layout::new(context.comm, if context.comm.rank == 0 { root.order } else { 0 })?;
        let regularized = context.comm.together(|| {
            if layout.own().is_empty() {
                return Ok(None);
            }
            let assemble = |room: &mut Square<S>| {
                room.clear(root.kind, root.order);
                terms.iter().for_each(|term| term.add_to(root.kind, room));
            };
            let regularized =
                without_subnormals(|| regularize_dense(root.kind, root.rank, &assemble, &mut Square::default()));
            let message =
                "the last front of the direct solver could not be factored. Check that the matrix is not singular.";
            regularized.map(Some).map_err(|_| Error::numerical(message))
        })?;
        let null_pivot = regularized.as_ref().and_then(|regularized| regularized.null_pivot);
        Ok(Self { layout, factor: RootFactor::Dense(regularized.map(|regularized| regularized.factor)), null_pivot })
    }

    /// Collective.
    fn by_mumps(context: &Context, layout: Layout, kind: Kind, matrix: &Mat) -> Result<Self> {
        let factor = ParallelFactor::new(context.parent, kind, matrix)?;
        if factor.retries > 0 {
            context.fallbacks.note(Fallback::MumpsWorkspace);
        }
        Ok(Self { layout, factor: RootFactor::Mumps(factor), null_pivot: None })
    }

    /// x ← S⁻¹ x, or S⁻ᴴ x. Collective.
    pub fn solve(&self, x: &mut [Scalar], pass: Pass) -> Result<()> {
        match &self.factor {
            RootFactor::Dense(None) => (),
            RootFactor::Dense(Some(factor)) => factor.solve(x, pass),
            RootFactor::Mumps(factor) => factor.solve(x, pass)?,
        }
        Ok(())
    }

    /// This rank's share.
    pub fn bytes(&self) -> usize {
        match &self.factor {
            RootFactor::Dense(factor) => factor.as_ref().map_or(0, |factor| factor.bytes()),
            RootFactor::Mumps(factor) => factor.bytes / self.layout.comm.size,
        }
    }

    /// Whether this rank knows of a negative eigenvalue.
    pub fn is_indefinite(&self) -> bool {
        match &self.factor {
            RootFactor::Dense(factor) => factor.as_ref().is_some_and(|factor| factor.is_indefinite()),
            RootFactor::Mumps(factor) => factor.is_indefinite,
        }
    }

    pub fn view(&self, viewer: &Viewer) -> Result<()> {
        match &self.factor {
            RootFactor::Dense(_) => Ok(()),
            RootFactor::Mumps(factor) => factor.view(viewer),
        }
    }
}

impl<S: Field> Arrived<S> {
    fn add_to(&self, kind: Kind, root: &mut Square<S>) {
        let mut values = &self.values[..];
        for (j, &column) in self.unknowns.iter().enumerate() {
            let rows = &self.unknowns[first_row(kind, j)..];
            let sums = root.column_mut(column);
            for (&row, &value) in rows.iter().zip(values.split_off(..rows.len()).expect("a whole column")) {
                sums[row] += value;
            }
        }
        for entry in self.entries.iter().filter(|entry| entry.row >= first_row(kind, entry.column)) {
            root.column_mut(entry.column)[entry.row] += S::narrow(entry.value);
        }
    }
}

/// The sum of the ranks' terms, as a sparse matrix in 64 bits. Collective.
fn summed<S: Field>(layout: &Layout, kind: Kind, term: Term<S>) -> Result<DistCsr> {
    let touched = term.entries.iter().flat_map(|entry| [entry.row, entry.column]);
    let numbering = Numbering::covering(layout.own(), sorted_set(touched.chain(term.unknowns.iter().copied())));
    let places: Vec<usize> = term.unknowns.iter().map(|&unknown| numbering.local(unknown)).collect();
    let pairs = (0..places.len()).flat_map(|i| (0..places.len()).map(move |j| (i, j)));
    let dense = pairs.map(|(i, j)| (places[i], places[j], entry(kind, term.schur, i, j).widen()));
    let sparse =
        term.entries.iter().map(|entry| (numbering.local(entry.row), numbering.local(entry.column), entry.value));
    let terms = Csr::from_entries(numbering.len(), numbering.len(), dense.chain(sparse));
    DistCsr::from_terms((layout, &numbering), (layout, &numbering), terms)
}
