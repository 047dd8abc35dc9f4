//! The Schur complement that the parts leave: the separators, and any unknowns that found no pivot in their part.

use super::Parameters;
use super::division::own_part;
use super::gathered::{GatheredFactor, Terms};
use super::share::SeparatorEntry;
use crate::context::Context;
use crate::error::Result;
use crate::fallback::Fallback;
use crate::indices::{GlobalIndex, RootUnknown, SeparatorUnknown};
use crate::kernels::dense::Square;
use crate::kernels::lists::sorted_set;
use crate::kernels::pages::release_after_freeing;
use crate::kernels::sparse::{Slabbing, Slabs, Tally, Waiting};
use crate::kernels::{Csr, Field, Kind, Pass, Rank, Scalar};
use crate::petsc::mumps::{self, ParallelFactor};
use crate::petsc::{Comm, DistCsr, Indexing, Layout, Mat, Numbering, Outbox, Viewer};

/// One rank's term of the root matrix S.
pub struct Term<'a, S> {
    /// A part's Schur complement, and its unknowns.
    pub schur: Slabs<S>,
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
    /// Has MUMPS factor the sum of the terms. Collective.
    pub fn by_mumps(context: &Context, parameters: Parameters, root: Description, term: Term<S>) -> Result<Self> {
        let layout = even_layout(context.comm, root)?;
        let matrix = Mat::distributed(&summed(&layout, root, term)?)?;
        release_after_freeing(root.order().pow(2) * size_of::<Scalar>());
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

    /// Sends the terms to the first rank, which factors their sum. Collective.
    pub fn on_first_rank(context: &Context, slabbing: Slabbing, root: Description, term: Term<S>) -> Result<Self> {
        let comm = context.comm;
        let mut outbox = Outbox::default();
        let packet = outbox.to(0).put(term.entries);
        if own_part(root.parts, comm).is_some() {
            packet.put(term.unknowns);
        }
        let mut terms = Terms { order: root.order(), unknowns: Vec::new(), values: Vec::new(), entries: Vec::new() };
        for (_, mut packet) in comm.exchange(outbox)? {
            terms.entries.extend(packet.items::<SeparatorEntry>().map(|entry| {
                (root.unknown_of(entry.row).number(), root.unknown_of(entry.column).number(), S::narrow(entry.value))
            }));
            if packet.has_more() {
                terms.unknowns.push(packet.items::<RootUnknown>().map(|unknown| unknown.number() as u32).collect());
            }
        }
        terms.values = gather_slabs(comm, root, term.schur, slabbing)?;
        let own_count = if comm.rank == 0 { root.order() } else { 0 };
        let layout = Layout::new(comm, own_count)?;
        let factor = comm.together(|| {
            (own_count > 0).then(|| terms.factor(root.kind, root.rank, slabbing, &context.workers)).transpose()
        })?;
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

/// On the first rank, the Schur complement of each part. They travel a slab at a time, so that none is held twice. Collective.
fn gather_slabs<S: Field>(comm: Comm, root: Description, own: Slabs<S>, slabbing: Slabbing) -> Result<Vec<Slabs<S>>> {
    let [rounds] = comm.max([if comm.rank == 0 { 0 } else { own.len() }])?;
    let (mut gathered, to_send) = if comm.rank == 0 { (vec![own], None) } else { (Vec::new(), Some(own)) };
    gathered.resize_with(if comm.rank == 0 { root.parts } else { 0 }, Slabs::default);
    let mut to_send = to_send.into_iter().flat_map(Slabs::into_whole);
    for _ in 0..rounds {
        let mut outbox = Outbox::default();
        if let Some(part) = own_part(root.parts, comm)
            && let Some(slab) = to_send.next()
        {
            let packet = outbox.to(0).put_one(part).put_one([slab[0].view().nrows(), slab[0].view().ncols()]);
            for side in &slab {
                packet.put_joined((0..side.view().ncols()).map(|j| side.column(j)));
            }
        }
        for (_, mut packet) in comm.exchange(outbox)? {
            let (part, [rows, columns]): (usize, _) = (packet.take_one(), packet.take_one());
            let mut slab = Vec::new();
            while packet.has_more() {
                let mut side = Square::with_columns(rows, columns);
                let mut entries = packet.items::<S>();
                for j in 0..columns {
                    side.column_mut(j).iter_mut().zip(&mut entries).for_each(|(entry, value)| *entry = value);
                }
                slab.push(side);
            }
            gathered[part].push(Waiting::new(slab, slabbing));
        }
    }
    Ok(gathered)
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
    let mut increasing: Vec<usize> = (0..order).collect();
    increasing.sort_by_key(|&k| term.unknowns[k]);
    let increasing = &increasing[..];
    let pairs =
        (0..order).flat_map(|k| increasing[if is_triangle { k } else { 0 }..].iter().map(move |&j| (increasing[k], j)));
    let entry = term.schur.into_entries();
    let of_part = pairs.map(|(i, j)| (places[i], places[j], entry(i, j).widen()));
    let of_separators = term.entries.iter().filter(|entry| !is_triangle || entry.row <= entry.column).map(|entry| {
        let row = numbering.local(root.unknown_of(entry.row));
        let column = numbering.local(root.unknown_of(entry.column));
        (row, column, entry.value)
    });
    let own_sum = Csr::from_entries(numbering.len(), numbering.len(), of_part.chain(of_separators));
    let unknowns = Indexing { layout, numbering: &numbering };
    DistCsr::from_terms(unknowns, unknowns, own_sum)
}
