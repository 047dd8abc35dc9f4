//! Our own copy of a distributed sparse matrix, with its columns numbered locally.
//!
//! PETSc's matrices multiply one vector at a time and hide their rows behind a call each. Set-up walks the rows many
//! times, and the solver multiplies blocks of vectors.

use super::{Halo, Layout, Numbering, Outbox, Packet, Subset};
use crate::error::Result;
use crate::kernels::csr::RowSum;
use crate::kernels::{Csr, Field, Lists, Pass, Scalar, Scaling, Scratch, ZERO, vectors};

/// This rank's rows. Column `j` is local index `j` of `columns`.
pub struct DistCsr {
    pub local: Csr,
    pub columns: Halo,
}

/// The rows of other ranks' terms that belong to this rank.
#[derive(Default)]
struct ReceivedRows {
    /// The own row that each is to be added to.
    targets: Vec<usize>,
    /// The global columns of each.
    pattern: Lists<usize>,
    values: Vec<Scalar>,
}

impl ReceivedRows {
    /// Reads a packet of [`send_ghost_rows`].
    fn append(&mut self, packet: &mut Packet, first_own_row: usize) {
        while packet.has_more() {
            let global_row: usize = packet.take_one();
            self.targets.push(global_row - first_own_row);
            self.pattern.push(packet.items());
            self.values.extend(packet.items::<Scalar>());
        }
    }
}

/// Sends each ghost row of `terms` to its owner, and returns the rows that come here. Collective.
fn send_ghost_rows(layout: &Layout, rows: &Numbering, columns: &Numbering, terms: &Csr) -> Result<ReceivedRows> {
    let mut outbox = Outbox::default();
    let mut global_columns = Vec::new();
    for (ghost, &global_row) in rows.ghosts.iter().enumerate() {
        let i = rows.owned() + ghost;
        global_columns.clear();
        global_columns.extend(terms.pattern[i].iter().map(|&j| columns.global(j as usize)));
        let packet = outbox.to(layout.owner(global_row));
        packet.put_one(global_row);
        packet.put(&global_columns);
        packet.put(&terms.values[terms.pattern.span(i)]);
    }
    let mut received = ReceivedRows::default();
    for (_, mut packet) in layout.comm.exchange(outbox)? {
        received.append(&mut packet, rows.own.start);
    }
    Ok(received)
}

/// Row k of a matrix with global columns, with the local columns of `numbering`.
fn localized_row<'a>(
    pattern: &'a Lists<usize>,
    values: &'a [Scalar],
    k: usize,
    numbering: &'a Numbering,
) -> impl ExactSizeIterator<Item = (usize, Scalar)> + Clone + 'a {
    let entries = pattern[k].iter().zip(&values[pattern.span(k)]);
    entries.map(|(&global_column, &value)| (numbering.local(global_column), value))
}

/// For each local index of `old`, the local index in `new`, which covers it.
fn renumbering(old: &Numbering, new: &Numbering) -> Vec<usize> {
    (0..old.len()).map(|j| new.local(old.global(j))).collect()
}

/// What the row or column indices of a rank's local matrix stand for.
#[derive(Clone, Copy)]
pub struct Indexing<'a> {
    pub layout: &'a Layout,
    pub numbering: &'a Numbering,
}

/// Rows of a matrix with their global columns.
pub struct GlobalRows {
    pub pattern: Lists<usize>,
    pub values: Vec<Scalar>,
}

impl DistCsr {
    /// With a layout and no rows.
    pub fn empty(layout: &Layout) -> Self {
        Self { local: Csr::default(), columns: Halo::empty(layout) }
    }

    /// The principal submatrix of a square matrix on these increasing own rows of each rank. Collective.
    pub fn principal(&self, rows: &[usize]) -> Result<Self> {
        let Subset { layout, numbers } = self.columns.number_marked::<usize>(rows.iter().copied())?;
        let columns = Halo::new(&layout, numbers.iter().flatten().copied())?;
        let mut local = Csr::new(columns.len());
        for &i in rows {
            local.push_row(
                self.local.row(i).filter_map(|(j, value)| Some((columns.numbering.local(numbers[j]?), value))),
            );
        }
        Ok(Self { local, columns })
    }

    /// A ← R A C, given the factors of the own rows and columns. Collective.
    pub fn scale(&mut self, scaling: &Scaling) -> Result<()> {
        let columns = self.columns.extended(&scaling.columns, 1)?;
        self.local.update(|i, j, value| value.times(scaling.rows[i] * columns[j]));
        Ok(())
    }

    /// Makes these global indices local columns too. Collective.
    pub fn add_ghosts(&mut self, wanted: &[usize]) -> Result<()> {
        let old = &self.columns.numbering;
        let columns = Halo::new(&self.columns.layout, old.ghosts.iter().chain(wanted).copied())?;
        for j in self.local.pattern.items_mut() {
            if *j as usize >= old.owned() {
                let global_column = old.global(*j as usize);
                *j = columns.numbering.local(global_column) as u32;
            }
        }
        self.local.columns = columns.len();
        self.columns = columns;
        Ok(())
    }

    /// From rows with global column indices. Collective.
    pub fn from_global(columns: &Layout, pattern: &Lists<usize>, values: Vec<Scalar>) -> Result<Self> {
        let columns = Halo::new(columns, pattern.items().iter().copied())?;
        let mut local = Lists::with_capacity(pattern.len(), values.len());
        for row in pattern.iter() {
            local.push(row.iter().map(|&j| columns.numbering.local(j) as u32));
        }
        let local = Csr { columns: columns.len(), pattern: local, values };
        Ok(Self { local, columns })
    }

    /// The sum of the entries `(global row, global column, value)` of all ranks. Collective.
    pub fn from_entries(
        rows: &Layout,
        columns: &Layout,
        entries: impl Iterator<Item = (usize, usize, Scalar)> + Clone,
    ) -> Result<Self> {
        let row_numbers = Numbering::covering(rows.own(), entries.clone().map(|(i, _, _)| i));
        let column_numbers = Numbering::covering(columns.own(), entries.clone().map(|(_, j, _)| j));
        let local = entries.map(|(i, j, value)| (row_numbers.local(i), column_numbers.local(j), value));
        let terms = Csr::from_entries(row_numbers.len(), column_numbers.len(), local);
        let rows = Indexing { layout: rows, numbering: &row_numbers };
        let columns = Indexing { layout: columns, numbering: &column_numbers };
        Self::from_terms(rows, columns, terms)
    }

    /// The sum over the ranks of `terms`, a matrix in the given local numberings. Collective.
    pub fn from_terms(rows: Indexing, columns: Indexing, terms: Csr) -> Result<Self> {
        let Indexing { layout: row_layout, numbering: row_numbers } = rows;
        let Indexing { layout: column_layout, numbering: column_numbers } = columns;
        let received = send_ghost_rows(row_layout, row_numbers, column_numbers, &terms)?;
        let needed = column_numbers.ghosts.iter().chain(received.pattern.items());
        let halo = Halo::new(column_layout, needed.copied())?;
        let new_column = renumbering(column_numbers, &halo.numbering);

        let targets = received.targets.iter().enumerate().map(|(k, &i)| (i, k));
        let received_for_row = Lists::grouped(row_numbers.owned(), targets);
        let most_entries = terms.values.len() + received.values.len();
        let mut local = Csr::with_capacity(halo.len(), received_for_row.len(), most_entries);
        let mut sum = RowSum::new(halo.len());
        for (i, received_rows) in received_for_row.iter().enumerate() {
            let own = terms.row(i).map(|(j, value)| (new_column[j], value));
            if received_rows.is_empty() {
                local.push_row(own);
                continue;
            }
            for (j, value) in own {
                sum.add(j, value);
            }
            for &k in received_rows {
                for (j, value) in localized_row(&received.pattern, &received.values, k, &halo.numbering) {
                    sum.add(j, value);
                }
            }
            local.push_row(sum.drain());
        }
        Ok(Self { local, columns: halo })
    }

    /// Row `i` with its global columns.
    pub fn global_row(&self, i: usize) -> impl ExactSizeIterator<Item = (usize, Scalar)> + Clone + '_ {
        self.local.row(i).map(|(j, value)| (self.columns.numbering.global(j), value))
    }

    /// The `(global row, global column, value)` of this rank, whose first row is `first`.
    pub fn global_entries(&self, first: usize) -> impl Iterator<Item = (usize, usize, Scalar)> + Clone + '_ {
        (0..self.local.rows()).flat_map(move |i| self.global_row(i).map(move |(j, value)| (first + i, j, value)))
    }

    /// The rows `wanted`, which are increasing indices of `rows`. Collective.
    pub fn fetch_rows(&self, rows: &Layout, wanted: &[usize]) -> Result<GlobalRows> {
        let pattern = rows.fetch(wanted, |i, list| list.extend(self.global_row(i).map(|(j, _)| j)))?;
        let values = rows.fetch(wanted, |i, list| list.extend(self.local.row(i).map(|(_, value)| value)))?;
        Ok(GlobalRows { pattern, values: values.items().to_vec() })
    }

    /// The own rows followed by the ghost rows of `rows`, with the columns renumbered to suit. Collective.
    pub fn with_ghost_rows(&self, rows: &Halo) -> Result<Self> {
        let GlobalRows { pattern, values } = self.fetch_rows(&rows.layout, &rows.numbering.ghosts)?;
        let old = &self.columns.numbering;
        let columns = Halo::new(&self.columns.layout, old.ghosts.iter().chain(pattern.items()).copied())?;
        let new_column = renumbering(old, &columns.numbering);
        let mut local = Csr::with_capacity(columns.len(), rows.len(), self.local.values.len() + values.len());
        for i in 0..self.local.rows() {
            local.push_row(self.local.row(i).map(|(j, value)| (new_column[j], value)));
        }
        for k in 0..pattern.len() {
            local.push_row(localized_row(&pattern, &values, k, &columns.numbering));
        }
        Ok(Self { local, columns })
    }

    /// y ← A x, or Aᴴ x. Collective.
    pub fn multiply(&self, x: &[Scalar], y: &mut [Scalar], pass: Pass) -> Result<()> {
        y.fill(ZERO);
        self.add_product(1.0, x, y, pass)
    }

    /// y ← y + sign A x, or the same with Aᴴ. Collective.
    pub fn add_product(&self, sign: f64, x: &[Scalar], y: &mut [Scalar], pass: Pass) -> Result<()> {
        let mut local = Scratch::stale(self.columns.len() * pass.width);
        if pass.adjoint {
            local.fill(ZERO);
            self.local.add_product(sign, x, &mut local, pass);
            self.columns.sum(&mut local, pass.width)?;
            vectors::add(y, &local);
        } else {
            local[..x.len()].copy_from_slice(x);
            self.columns.spread(&mut local, pass.width)?;
            self.local.add_product(sign, &local, y, pass);
        }
        Ok(())
    }
}
