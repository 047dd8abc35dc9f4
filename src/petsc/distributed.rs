//! Our own copy of a distributed sparse matrix, with its columns numbered locally.
//!
//! PETSc's matrices multiply one vector at a time and hide their rows behind a call each. Set-up walks the rows many
//! times, and the solver multiplies blocks of vectors.

use super::{Halo, Layout, Numbering, Outbox};
use crate::error::Result;
use crate::kernels::csr::RowSum;
use crate::kernels::{Csr, Field, Lists, Pass, Scalar, Scaling, Scratch, ZERO, vectors};

/// This rank's rows. Column `j` is local index `j` of `columns`.
pub struct DistCsr {
    pub local: Csr,
    pub columns: Halo,
}

impl DistCsr {
    /// With a layout and no rows.
    pub fn empty(layout: &Layout) -> Self {
        Self { local: Csr::default(), columns: Halo::empty(layout) }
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
        for j in self.local.pattern.items_mut().iter_mut().filter(|j| **j as usize >= old.owned()) {
            *j = columns.numbering.local(old.global(*j as usize)) as u32;
        }
        self.local.columns = columns.len();
        self.columns = columns;
        Ok(())
    }

    /// From rows with global column indices. Collective.
    pub fn from_global(columns: &Layout, pattern: &Lists<usize>, values: Vec<Scalar>) -> Result<Self> {
        let columns = Halo::new(columns, pattern.items().iter().copied())?;
        let mut local = Lists::with_capacity(pattern.len(), values.len());
        pattern.iter().for_each(|row| local.push(row.iter().map(|&j| columns.numbering.local(j) as u32)));
        Ok(Self { local: Csr { columns: columns.len(), pattern: local, values }, columns })
    }

    /// The sum of the entries `(global row, global column, value)` of all ranks. Collective.
    pub fn from_entries(
        rows: &Layout,
        columns: &Layout,
        entries: impl Iterator<Item = (usize, usize, Scalar)> + Clone,
    ) -> Result<Self> {
        let row_numbers = Numbering::covering(rows.own(), entries.clone().map(|entry| entry.0));
        let column_numbers = Numbering::covering(columns.own(), entries.clone().map(|entry| entry.1));
        let local = entries.map(|(i, j, value)| (row_numbers.local(i), column_numbers.local(j), value));
        let terms = Csr::from_entries(row_numbers.len(), column_numbers.len(), local);
        Self::from_terms((rows, &row_numbers), (columns, &column_numbers), terms)
    }

    /// The sum over the ranks of `terms`, a matrix in the given local numberings. Collective.
    pub fn from_terms(rows: (&Layout, &Numbering), columns: (&Layout, &Numbering), terms: Csr) -> Result<Self> {
        let (mut outbox, mut globals) = (Outbox::default(), Vec::new());
        for (i, &row) in (rows.1.owned()..).zip(&rows.1.ghosts) {
            globals.clear();
            globals.extend(terms.pattern[i].iter().map(|&j| columns.1.global(j as usize)));
            outbox.to(rows.0.owner(row)).put_one(row).put(&globals).put(&terms.values[terms.pattern.span(i)]);
        }
        let (mut targets, mut pattern, mut values) = (Vec::new(), Lists::<usize>::default(), Vec::<Scalar>::new());
        for (_, mut packet) in rows.0.comm.exchange(outbox)? {
            while packet.has_more() {
                targets.push(packet.take_one::<usize>() - rows.1.own.start);
                pattern.push(packet.items());
                values.extend(packet.items::<Scalar>());
            }
        }
        let halo = Halo::new(columns.0, columns.1.ghosts.iter().chain(pattern.items()).copied())?;
        let renumbered: Vec<usize> = (0..columns.1.len()).map(|j| halo.numbering.local(columns.1.global(j))).collect();
        let arrivals = Lists::grouped(rows.1.owned(), targets.iter().enumerate().map(|(k, &i)| (i, k)));
        let mut local = Csr::with_capacity(halo.len(), arrivals.len(), terms.values.len() + values.len());
        let mut sum = RowSum::new(halo.len());
        for (i, arrived) in arrivals.iter().enumerate() {
            let own = terms.row(i).map(|(j, value)| (renumbered[j], value));
            if arrived.is_empty() {
                local.push_row(own);
                continue;
            }
            own.for_each(|(j, value)| sum.add(j, value));
            for &k in arrived {
                pattern[k]
                    .iter()
                    .zip(&values[pattern.span(k)])
                    .for_each(|(&j, &v)| sum.add(halo.numbering.local(j), v));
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

    /// The rows `wanted`, which are increasing global indices of `rows`, with global columns. Collective.
    pub fn fetch_rows(&self, rows: &Layout, wanted: &[usize]) -> Result<(Lists<usize>, Vec<Scalar>)> {
        let pattern = rows.fetch(wanted, |i, list| list.extend(self.global_row(i).map(|entry| entry.0)))?;
        let values = rows.fetch(wanted, |i, list| list.extend(self.local.row(i).map(|entry| entry.1)))?;
        Ok((pattern, values.items().to_vec()))
    }

    /// The own rows followed by the ghost rows of `rows`, with the columns renumbered to suit. Collective.
    pub fn with_ghost_rows(&self, rows: &Halo) -> Result<Self> {
        let (pattern, values) = self.fetch_rows(&rows.layout, &rows.numbering.ghosts)?;
        let old = &self.columns.numbering;
        let columns = Halo::new(&self.columns.layout, old.ghosts.iter().chain(pattern.items()).copied())?;
        let renumbered: Vec<usize> = (0..old.len()).map(|j| columns.numbering.local(old.global(j))).collect();
        let mut local = Csr::with_capacity(columns.len(), rows.len(), self.local.values.len() + values.len());
        (0..self.local.rows()).for_each(|i| local.push_row(self.local.row(i).map(|(j, value)| (renumbered[j], value))));
        for k in 0..pattern.len() {
            local.push_row(
                pattern[k].iter().zip(&values[pattern.span(k)]).map(|(&j, &v)| (columns.numbering.local(j), v)),
            );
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
