//! S Z = Σᵢ Rᵢᵀ (Sᵢ Rᵢ Z), with each row of each term on the rank that owns it.
//!
//! Z and S Z then share their rows and their columns, so one exchange serves a product with both.

use crate::error::Result;
use crate::indices::{CoarseUnknown, GlobalIndex};
use crate::interface::Patches;
use crate::kernels::dense::{Rectangle, contiguous};
use crate::kernels::lists::sorted_set;
use crate::kernels::vectors::{gather, scatter_add};
use crate::kernels::{Lists, Pass, Scalar, Scratch, Workers};
use crate::petsc::{DistCsr, Outbox};
use crate::settings::Precision;
use faer::MatRef;

/// The rows of one Sᵢ Rᵢ Z that one rank owns, as the columns of its adjoint.
pub struct Part {
    /// Positions in Γᵢ.
    rows: std::ops::Range<usize>,
    entries: Entries,
}

enum Entries {
    Own(Rectangle),
    /// Column after column.
    ForRank(usize, Vec<Scalar>),
}

impl Part {
    /// `owners` has the rank of each unknown of Γᵢ.
    pub fn by_owner(adjoint: MatRef<Scalar>, owners: &[usize], rank: usize, precision: Precision) -> Vec<Self> {
        let mut parts = Vec::new();
        let mut first = 0;
        for run in owners.chunk_by(|a, b| a == b) {
            let values = adjoint.subcols(first, run.len());
            let entries = if run[0] == rank {
                Entries::Own(Rectangle::new(values, precision == Precision::Single))
            } else {
                Entries::ForRank(run[0], values.col_iter().flat_map(contiguous).copied().collect())
            };
            parts.push(Self { rows: first..first + run.len(), entries });
            first += run.len();
        }
        parts
    }
}

pub struct Images {
    /// Each is stored as its adjoint.
    terms: Vec<Rectangle>,
    /// Of each term, among the own interface unknowns and among the local columns of Z.
    rows: Lists<u32>,
    columns: Lists<u32>,
    workers: Workers,
}

impl Images {
    /// From the parts of each subdomain, whose columns are those of `reach`. The basis gets the ghosts that they need.
    /// Collective.
    pub fn new(
        boundaries: &Patches,
        reach: &Patches<CoarseUnknown>,
        parts: Vec<Vec<Part>>,
        precision: Precision,
        basis: &mut DistCsr,
    ) -> Result<Self> {
        let mut terms = Vec::new();
        let mut rows = Lists::default();
        let mut columns = Lists::default();
        let mut outbox = Outbox::default();
        for (i, parts) in parts.into_iter().enumerate() {
            let unknowns: Vec<usize> = boundaries.globals(i).map(GlobalIndex::number).collect();
            let vectors: Vec<usize> = reach.globals(i).map(GlobalIndex::number).collect();
            for part in parts {
                match part.entries {
                    Entries::Own(term) => {
                        terms.push(term);
                        rows.push(boundaries.at[i][part.rows].iter().copied());
                        columns.push(vectors.iter().copied());
                    }
                    Entries::ForRank(rank, values) => {
                        outbox.to(rank).put(&unknowns[part.rows]).put(&vectors).put(&values);
                    }
                }
            }
        }
        let first_row = boundaries.halo.layout.own().start;
        for (_, mut packet) in boundaries.halo.comm().exchange(outbox)? {
            while packet.has_more() {
                rows.push(packet.items::<usize>().map(|unknown| (unknown - first_row) as u32));
                columns.push(packet.items::<usize>());
                let values: Vec<Scalar> = packet.take();
                let term =
                    MatRef::from_column_major_slice(&values, columns[terms.len()].len(), rows[terms.len()].len());
                terms.push(Rectangle::new(term, precision == Precision::Single));
            }
        }
        basis.add_ghosts(&sorted_set(columns.items().iter().copied()))?;
        let numbering = &basis.columns.numbering;
        let columns = columns.iter().map(|vectors| vectors.iter().map(|&c| numbering.local(c) as u32)).collect();
        Ok(Self { terms, rows, columns, workers: boundaries.workers.clone() })
    }

    /// y ← y − S Z c or, for the adjoint, c ← c − (S Z)ᴴ y. Here c has the ghosts of Z's columns.
    pub fn subtract_product(&self, input: &[Scalar], output: &mut [Scalar], pass: Pass) {
        let width = pass.width;
        let (from, to) = pass.order(&self.columns, &self.rows);
        let mut stacked = Scratch::stale(to.items().len() * width);
        let mut rest = &mut stacked[..];
        let lengths = to.iter().map(|at| at.len() * width);
        let mut products: Vec<_> =
            lengths.map(|length| rest.split_off_mut(..length).expect("a part for each term")).enumerate().collect();
        let terms = &self.terms;
        self.workers.for_each(&mut products, |(t, product)| {
            let mut negated = Scratch::stale(from[*t].len() * width);
            gather(input, &from[*t], &mut negated, width);
            negated.iter_mut().for_each(|value| *value = -*value);
            terms[*t].multiply(&negated, product, pass.flipped());
        });
        scatter_add(&stacked, to.items(), output, width);
    }

    pub fn bytes(&self) -> usize {
        self.terms.iter().map(Rectangle::bytes).sum()
    }
}
