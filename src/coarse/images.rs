//! The images of the coarse vectors, S Z = Σᵢ Rᵢᵀ (Sᵢ Rᵢ Z), with each row of each term on the rank that owns it.
//!
//! Z and S Z then share their rows and their columns, so one exchange serves a product with both.

use crate::error::Result;
use crate::indices::{CoarseUnknown, GlobalIndex, InterfaceUnknown, SubdomainId};
use crate::interface::{Patches, Substructure};
use crate::kernels::dense::{Rectangle, contiguous};
use crate::kernels::lists::sorted_set;
use crate::kernels::vectors::{gather, scatter_add};
use crate::kernels::{Lists, Pass, Scalar, Scratch, Workers};
use crate::petsc::{DistCsr, Outbox};
use crate::settings::Precision;
use faer::MatRef;
use std::ops::Range;

/// The rows of one Sᵢ Rᵢ Z that one rank owns, as the columns of its adjoint.
pub struct ImageRows {
    /// Their positions in Γᵢ.
    positions: Range<usize>,
    entries: Entries,
}

/// The entries of some rows, in the form in which they are kept or sent.
enum Entries {
    Own(Rectangle),
    /// The values go column after column.
    ToSend {
        rank: usize,
        values: Vec<Scalar>,
    },
}

impl ImageRows {
    /// Divides (Sᵢ Rᵢ Z)ᴴ among the `owners` of the unknowns of Γᵢ, of which this is `rank`.
    pub fn by_owner(adjoint: MatRef<Scalar>, owners: &[usize], rank: usize, precision: Precision) -> Vec<Self> {
        let mut all = Vec::new();
        let mut first = 0;
        for run in owners.chunk_by(|a, b| a == b) {
            let owner = run[0];
            let columns = adjoint.subcols(first, run.len());
            let entries = if owner == rank {
                Entries::Own(Rectangle::new(columns, precision == Precision::Single))
            } else {
                Entries::ToSend { rank: owner, values: columns.col_iter().flat_map(contiguous).copied().collect() }
            };
            all.push(Self { positions: first..first + run.len(), entries });
            first += run.len();
        }
        all
    }
}

/// This rank's rows of S Z, as a sum of dense terms.
pub struct Images {
    /// Each is stored as its adjoint.
    terms: Vec<Rectangle>,
    /// The subdomain that has given each.
    sources: Vec<SubdomainId>,
    /// The rows of each term, among the own interface unknowns.
    rows: Lists<u32>,
    /// The columns of each term, among the local columns of Z.
    columns: Lists<u32>,
    workers: Workers,
}

impl Images {
    /// Sends each subdomain's rows to their owners. Their columns are those of `reach`, and the basis gets the ghosts
    /// that they need. Collective.
    pub fn new(
        substructure: &Substructure,
        reach: &Patches<CoarseUnknown>,
        image_rows: Vec<Vec<ImageRows>>,
        precision: Precision,
        basis: &mut DistCsr,
    ) -> Result<Self> {
        let boundaries = substructure.boundaries();
        let (mut terms, mut sources) = (Vec::new(), Vec::new());
        let mut rows = Lists::default();
        let mut global_columns: Lists<CoarseUnknown> = Lists::default();
        let mut outbox = Outbox::default();
        for (i, (of_subdomain, id)) in
            image_rows.into_iter().zip(substructure.interface.subdomain_ids.own_indices()).enumerate()
        {
            let unknowns: Vec<InterfaceUnknown> = boundaries.globals(i).collect();
            let vectors: Vec<CoarseUnknown> = reach.globals(i).collect();
            for ImageRows { positions, entries } in of_subdomain {
                match entries {
                    Entries::Own(term) => {
                        terms.push(term);
                        sources.push(id);
                        rows.push(boundaries.at[i][positions].iter().copied());
                        global_columns.push(vectors.iter().copied());
                    }
                    Entries::ToSend { rank, values } => {
                        outbox.to(rank).put_one::<SubdomainId>(id).put(&unknowns[positions]).put(&vectors).put(&values);
                    }
                }
            }
        }

        let halo = &boundaries.halo;
        for (_, mut packet) in halo.comm().exchange(outbox)? {
            while packet.has_more() {
                let t = terms.len();
                sources.push(packet.take_one());
                rows.push(packet.items::<InterfaceUnknown>().map(|unknown| halo.numbering.local(unknown) as u32));
                global_columns.push(packet.items::<CoarseUnknown>());
                let values: Vec<Scalar> = packet.take();
                let adjoint = MatRef::from_column_major_slice(&values, global_columns[t].len(), rows[t].len());
                terms.push(Rectangle::new(adjoint, precision == Precision::Single));
            }
        }

        basis.add_ghosts(&sorted_set(global_columns.items().iter().map(|vector| vector.number())))?;
        let mut columns = Lists::default();
        for vectors in global_columns.iter() {
            columns.push(vectors.iter().map(|&vector| basis.columns.numbering.local(vector) as u32));
        }
        Ok(Self { terms, sources, rows, columns, workers: boundaries.workers.clone() })
    }

    /// These terms, and the `old` ones of the subdomains that have given none.
    pub fn or(mut self, old: Self) -> Self {
        let renewed = sorted_set(self.sources.iter().copied());
        for (t, (term, source)) in old.terms.into_iter().zip(old.sources).enumerate() {
            if renewed.binary_search(&source).is_err() {
                self.terms.push(term);
                self.sources.push(source);
                self.rows.push(old.rows[t].iter().copied());
                self.columns.push(old.columns[t].iter().copied());
            }
        }
        self
    }

    /// y ← y − S Z c or, for the adjoint, c ← c − (S Z)ᴴ y. Here c has the ghosts of Z's columns.
    pub fn subtract_product(&self, input: &[Scalar], output: &mut [Scalar], pass: Pass) {
        let width = pass.width;
        let (from, to) = pass.order(&self.columns, &self.rows);
        // The threads write each term's product into its own part of a stacked vector.
        let mut stacked = Scratch::stale(to.items().len() * width);
        let mut rest = &mut stacked[..];
        let mut products = Vec::with_capacity(to.len());
        for (t, at) in to.iter().enumerate() {
            let product = rest.split_off_mut(..at.len() * width).expect("a part for each term");
            products.push((t, product));
        }
        let terms = &self.terms;
        self.workers.for_each(&mut products, |(t, product)| {
            let mut negated = Scratch::stale(from[*t].len() * width);
            gather(input, &from[*t], &mut negated, width);
            for value in negated.iter_mut() {
                *value = -*value;
            }
            terms[*t].multiply(&negated, product, pass.flipped());
        });
        scatter_add(&stacked, to.items(), output, width);
    }

    pub fn bytes(&self) -> usize {
        self.terms.iter().map(Rectangle::bytes).sum()
    }
}
