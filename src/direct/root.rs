//! The Schur complement that the parts leave: the separators, and any unknowns that found no pivot in their part.

use super::division::own_part;
use super::share::SeparatorEntry;
use super::sizing::SMALL_ROOT;
use crate::context::Context;
use crate::error::{Error, Result};
use crate::fallback::Fallback;
use crate::indices::{GlobalIndex, RootUnknown, SeparatorUnknown};
use crate::kernels::dense::{Square, contiguous, entry, first_row};
use crate::kernels::lists::sorted_set;
use crate::kernels::pages::release_free_memory;
use crate::kernels::{Csr, Factor, Field, Kind, Pass, Rank, Scalar};
use crate::local::regularize_dense;
use crate::petsc::mumps::ParallelFactor;
use crate::petsc::process::without_subnormals;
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
pub struct Root {
    /// How its unknowns are dealt to the ranks.
    pub layout: Layout,
    factor: RootFactor,
    /// On the rank that found it, an unknown whose zero pivot was replaced.
    pub null_pivot: Option<RootUnknown>,
}

enum RootFactor {
    /// `None` on all ranks but the first.
    Dense(Option<Box<dyn Factor>>),
    Mumps(ParallelFactor),
}

/// A [`Term`] that has arrived on the first rank.
struct ReceivedTerm<S> {
    unknowns: Vec<RootUnknown>,
    /// The stored part of each column of the Schur complement, one after another.
    values: Vec<S>,
    entries: Vec<SeparatorEntry>,
}

impl Root {
    /// Factors the sum of the terms, which were collected in the precision `S`. Collective.
    pub fn new<S: Field>(context: &Context, root: Description, collected: Collected) -> Result<Self> {
        match collected {
            Collected::ForFirstRank(outbox) => Self::on_first_rank::<S>(context.comm, root, outbox),
            Collected::ForMumps { layout, matrix } => Self::by_mumps(context, layout, root.kind, &matrix),
        }
    }

    /// Sends the terms to the first rank, which factors their sum as a dense matrix. Collective.
    fn on_first_rank<S: Field>(comm: Comm, root: Description, outbox: Outbox) -> Result<Self> {
        let mut terms = Vec::new();
        for (_, mut packet) in comm.exchange(outbox)? {
            let unknowns = packet.take();
            let entries = packet.take();
            let values = packet.take();
            terms.push(ReceivedTerm::<S> { unknowns, entries, values });
        }
        if root.order() > SMALL_ROOT {
            release_free_memory();
        }
        let own_count = if comm.rank == 0 { root.order() } else { 0 };
        let layout = Layout::new(comm, own_count)?;
        comm.together(|| {
            if own_count == 0 {
                return Ok(Self { layout, factor: RootFactor::Dense(None), null_pivot: None });
            }
            let result = without_subnormals(|| {
                let workspace = &mut Square::default();
                regularize_dense(root.kind, root.rank, &|sum| write_sum(&terms, root, sum), workspace)
            });
            let Ok(regularized) = result else {
                return Err(Error::numerical(
                    "the last front of the direct solver could not be factored. Check that the matrix is not singular.",
                ));
            };
            let null_pivot = regularized.null_pivot.map(RootUnknown);
            Ok(Self { layout, factor: RootFactor::Dense(Some(regularized.factor)), null_pivot })
        })
    }

    /// Factors the distributed sum on all ranks. Collective.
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

    /// This rank's share of the factor's bytes.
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

/// Writes S into `sum`; only its lower triangle, if it is Hermitian.
fn write_sum<S: Field>(terms: &[ReceivedTerm<S>], root: Description, sum: &mut Square<S>) {
    sum.clear(root.kind, root.order());
    for term in terms {
        term.add_to(root, sum);
    }
}

impl<S: Field> ReceivedTerm<S> {
    /// Adds this term to the stored part of S.
    fn add_to(&self, root: Description, sum: &mut Square<S>) {
        let mut values = &self.values[..];
        for (j, column) in self.unknowns.iter().enumerate() {
            let rows = &self.unknowns[first_row(root.kind, j)..];
            let stored = values.split_off(..rows.len()).expect("a whole column");
            let sums = sum.column_mut(column.number());
            for (row, &value) in rows.iter().zip(stored) {
                sums[row.number()] += value;
            }
        }
        for entry in &self.entries {
            let row = root.unknown_of(entry.row).number();
            let column = root.unknown_of(entry.column).number();
            if row >= first_row(root.kind, column) {
                sum.column_mut(column)[row] += S::narrow(entry.value);
            }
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

/// The sum of the ranks' terms, as a sparse matrix in 64 bits. Collective.
fn summed<S: Field>(layout: &Layout, root: Description, term: Term<S>) -> Result<DistCsr> {
    // A local numbering of the unknowns that this rank's term touches.
    let separators = term.entries.iter().flat_map(|entry| [entry.row, entry.column]);
    let touched = separators.map(|separator| root.unknown_of(separator)).chain(term.unknowns.iter().copied());
    let numbering = Numbering::covering(layout.own(), sorted_set(touched.map(RootUnknown::number)));

    let order = term.unknowns.len();
    let places: Vec<usize> = term.unknowns.iter().map(|&unknown| numbering.local(unknown)).collect();
    let pairs = (0..order).flat_map(|i| (0..order).map(move |j| (i, j)));
    let of_part = pairs.map(|(i, j)| (places[i], places[j], entry(root.kind, term.schur, i, j).widen()));
    let of_separators = term.entries.iter().map(|entry| {
        let row = numbering.local(root.unknown_of(entry.row));
        let column = numbering.local(root.unknown_of(entry.column));
        (row, column, entry.value)
    });
    let own_sum = Csr::from_entries(numbering.len(), numbering.len(), of_part.chain(of_separators));
    let unknowns = Indexing { layout, numbering: &numbering };
    DistCsr::from_terms(unknowns, unknowns, own_sum)
}
