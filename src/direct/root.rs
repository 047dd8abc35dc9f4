//! The Schur complement that the parts leave: the separators, and any unknowns that found no pivot in their part.

use super::Parameters;
use super::division::own_part;
use super::gathered::{GatheredFactor, Terms};
use super::share::SeparatorEntry;
use super::sizing::SMALL_ROOT;
use crate::context::Context;
use crate::error::Result;
use crate::fallback::Fallback;
use crate::indices::{GlobalIndex, RootUnknown, SeparatorUnknown};
use crate::kernels::dense::{contiguous, entry, first_row};
use crate::kernels::lists::sorted_set;
use crate::kernels::pages::release_free_memory;
use crate::kernels::sparse::Tally;
use crate::kernels::{Csr, Field, Kind, Pass, Rank, Scalar};
use crate::petsc::mumps::{self, ParallelFactor};
use crate::petsc::{Comm, DistCsr, Indexing, Layout, Mat, Numbering, Outbox, Viewer};
use crate::settings::Root as Engine;
use faer::MatRef;

/// One rank's term of the root matrix S.
pub struct Term<'a, S> {
    /// A part's Schur complement, and its increasing unknowns.
    pub schur: MatRef<'a, S>,
    pub unknowns: &'a [RootUnknown],
    /// The entries of A_ΓΓ in the rank's own rows.
    pub entries: &'a [SeparatorEntry],
}

/// What the root matrix is known to be.
#[derive(Clone, Copy)]
pub struct Description {
    /// The number of unknowns that found no pivot in their parts. They come first, and are counted once the parts are
    /// eliminated.
    pub delayed: usize,
    /// The number of the separators' unknowns, which follow.
    pub separators: usize,
    pub kind: Kind,
    pub rank: Rank,
    pub parts: usize,
}

impl Description {
    /// The order of the root matrix.
    pub fn order(&self) -> usize {
        self.delayed + self.separators
    }

    /// The root's number of a separator's unknown.
    pub fn unknown_of(&self, separator: SeparatorUnknown) -> RootUnknown {
        RootUnknown(self.delayed + separator.number())
    }
}

/// A copy of the terms, in the form that the root's engine takes. The parts' fronts can be freed once it is made.
pub enum Collected {
    /// This rank's term, ready to be sent to the first rank.
    ForFirstRank(Outbox),
    /// The sum of all terms.
    ForMumps { layout: Layout, matrix: Mat },
}

impl Collected {
    /// Collective.
    pub fn new<S: Field>(comm: Comm, engine: Engine, root: Description, term: Term<S>) -> Result<Self> {
        if engine == Engine::Mumps && root.order() > 0 {
            let layout = even_layout(comm, root)?;
            let sum = summed(&layout, root, term)?;
            let matrix = Mat::distributed(&sum)?;
            return Ok(Self::ForMumps { layout, matrix });
        }
        let stored_columns = (0..term.unknowns.len()).map(|j| {
            let column = contiguous(term.schur.col(j));
            &column[first_row(root.kind, j)..]
        });
        let mut outbox = Outbox::default();
        outbox.to(0).put(term.unknowns).put(term.entries).put_joined(stored_columns);
        Ok(Self::ForFirstRank(outbox))
    }
}

/// The factor of the root matrix S.
pub struct Root<S> {
    /// How its unknowns are dealt to the ranks.
    pub layout: Layout,
    factor: RootFactor<S>,
}

enum RootFactor<S> {
    /// `None` on all ranks but the first.
    Gathered(Option<GatheredFactor<S>>),
    Mumps(ParallelFactor),
}

impl<S: Field> Root<S> {
    /// Factors the sum of the terms. Collective.
    pub fn new(context: &Context, parameters: Parameters, root: Description, collected: Collected) -> Result<Self> {
        match collected {
            Collected::ForFirstRank(outbox) => Self::on_first_rank(context, root, outbox),
            Collected::ForMumps { layout, matrix } => {
                let is_single = size_of::<S>() < size_of::<Scalar>();
                let wishes = mumps::Wishes {
                    may_round: is_single && parameters.may_round_solves,
                    counts_pivots: parameters.counts_pivots,
                };
                let factor = ParallelFactor::new(context.parent, root.kind, &matrix, wishes)?;
                if factor.retries > 0 {
                    context.fallbacks.note(Fallback::MumpsWorkspace);
                }
                Ok(Self { layout, factor: RootFactor::Mumps(factor) })
            }
        }
    }

    /// Sends the terms to the first rank, which factors their sum. Collective.
    fn on_first_rank(context: &Context, root: Description, outbox: Outbox) -> Result<Self> {
        let comm = context.comm;
        let mut terms = Terms { order: root.order(), unknowns: Vec::new(), values: Vec::new(), entries: Vec::new() };
        for (_, mut packet) in comm.exchange(outbox)? {
            let unknowns: Vec<u32> = packet.items::<RootUnknown>().map(|unknown| unknown.number() as u32).collect();
            terms.entries.extend(packet.items::<SeparatorEntry>().map(|entry| {
                (root.unknown_of(entry.row).number(), root.unknown_of(entry.column).number(), S::narrow(entry.value))
            }));
            if !unknowns.is_empty() {
                terms.unknowns.push(unknowns);
                terms.values.push(packet.take());
            }
        }
        if root.order() > SMALL_ROOT {
            release_free_memory();
        }
        let own_count = if comm.rank == 0 { root.order() } else { 0 };
        let layout = Layout::new(comm, own_count)?;
        let factor = comm
            .together(|| (own_count > 0).then(|| terms.factor(root.kind, root.rank, &context.workers)).transpose())?;
        Ok(Self { layout, factor: RootFactor::Gathered(factor) })
    }

    /// x ← S⁻¹ x, or S⁻ᴴ x. Collective.
    pub fn solve(&self, x: &mut [Scalar], pass: Pass) -> Result<()> {
        match &self.factor {
            RootFactor::Gathered(None) => (),
            RootFactor::Gathered(Some(factor)) => factor.solve(x, pass),
            RootFactor::Mumps(factor) => factor.solve(x, pass)?,
        }
        Ok(())
    }

    /// This rank's share of the factor's bytes.
    pub fn bytes(&self) -> usize {
        match &self.factor {
            RootFactor::Gathered(factor) => factor.as_ref().map_or(0, GatheredFactor::bytes),
            RootFactor::Mumps(factor) => factor.bytes / self.layout.comm.size,
        }
    }

    /// The pivots. The first rank has them all.
    pub fn tally(&self) -> Tally {
        match &self.factor {
            RootFactor::Gathered(Some(factor)) => factor.tally(),
            RootFactor::Mumps(factor) if self.layout.comm.rank == 0 => factor.tally,
            _ => Tally::default(),
        }
    }

    pub fn view(&self, viewer: &Viewer) -> Result<()> {
        match &self.factor {
            RootFactor::Gathered(_) => Ok(()),
            RootFactor::Mumps(factor) => factor.view(viewer),
        }
    }
}

/// The root's unknowns, dealt evenly to the ranks that have a part. Collective.
fn even_layout(comm: Comm, root: Description) -> Result<Layout> {
    let mut own_count = 0;
    if let Some(part) = own_part(root.parts, comm) {
        let start = root.order() * part / root.parts;
        let end = root.order() * (part + 1) / root.parts;
        own_count = end - start;
    }
    Layout::new(comm, own_count)
}

/// The sum of the ranks' terms, as a sparse matrix in 64 bits: its upper triangle, if MUMPS reads no more. Collective.
fn summed<S: Field>(layout: &Layout, root: Description, term: Term<S>) -> Result<DistCsr> {
    // A local numbering of the unknowns that this rank's term touches.
    let separators = term.entries.iter().flat_map(|entry| [entry.row, entry.column]);
    let touched = separators.map(|separator| root.unknown_of(separator)).chain(term.unknowns.iter().copied());
    let numbering = Numbering::covering(layout.own(), sorted_set(touched.map(RootUnknown::number)));

    let order = term.unknowns.len();
    let places: Vec<usize> = term.unknowns.iter().map(|&unknown| numbering.local(unknown)).collect();
    let is_triangle = mumps::is_symmetric(root.kind);
    let pairs = (0..order).flat_map(|i| (if is_triangle { i } else { 0 }..order).map(move |j| (i, j)));
    let of_part = pairs.map(|(i, j)| (places[i], places[j], entry(root.kind, term.schur, i, j).widen()));
    let of_separators = term.entries.iter().filter(|entry| !is_triangle || entry.row <= entry.column).map(|entry| {
        let row = numbering.local(root.unknown_of(entry.row));
        let column = numbering.local(root.unknown_of(entry.column));
        (row, column, entry.value)
    });
    let own_sum = Csr::from_entries(numbering.len(), numbering.len(), of_part.chain(of_separators));
    let unknowns = Indexing { layout, numbering: &numbering };
    DistCsr::from_terms(unknowns, unknowns, own_sum)
}
