//! A rank's rows with some layers of its neighbours', scaled to a unit diagonal.

use crate::error::Result;
use crate::kernels::lists::sorted_set;
use crate::kernels::{Csr, Field};
use crate::petsc::DistCsr;
use rustc_hash::FxHashMap;

/// The rows are the own ones, the matrix's ghosts, and then the further layers.
pub struct Surroundings<'a> {
    own: &'a Csr,
    others: Csr,
    /// The global number of each of the others.
    globals: Vec<usize>,
    first_own: usize,
    /// 1 / √aᵢᵢ, and zero where the diagonal is not positive or the row has not been fetched.
    pub factors: Vec<f64>,
}

impl<'a> Surroundings<'a> {
    /// With no other rank's rows.
    pub fn alone(matrix: &'a DistCsr) -> Self {
        let numbering = &matrix.columns.numbering;
        let mut factors: Vec<f64> = matrix.local.diagonal().iter().map(|a| inverse_root(a.real_part())).collect();
        factors.resize(numbering.len(), 0.0);
        let globals = numbering.ghosts.clone();
        Self { own: &matrix.local, others: Csr::new(0), globals, first_own: numbering.own.start, factors }
    }

    /// Collective.
    pub fn with_layers(matrix: &'a DistCsr, layers: usize) -> Result<Self> {
        let mut all = Self::alone(matrix);
        let numbering = &matrix.columns.numbering;
        let mut further = FxHashMap::default();
        for _ in 0..layers {
            let wanted = all.globals[all.others.rows()..].to_vec();
            let (pattern, values) = matrix.fetch_rows(&matrix.columns.layout, &wanted)?;
            let is_new = |column: &usize| numbering.find(*column).is_none() && !further.contains_key(column);
            for column in sorted_set(pattern.items().iter().copied().filter(is_new)) {
                further.insert(column, all.factors.len());
                all.globals.push(column);
                all.factors.push(0.0);
            }
            for (k, &row) in wanted.iter().enumerate() {
                let entries = pattern[k].iter().zip(&values[pattern.span(k)]);
                let diagonal = entries.clone().find(|entry| *entry.0 == row).map_or(0.0, |entry| entry.1.real_part());
                all.factors[all.own.rows() + all.others.rows()] = inverse_root(diagonal);
                let local = |column: usize| numbering.find(column).unwrap_or_else(|| further[&column]);
                all.others.push_row(entries.map(|(&column, &value)| (local(column), value)));
            }
        }
        Ok(all)
    }

    pub fn owned(&self) -> usize {
        self.own.rows()
    }

    pub fn global(&self, i: usize) -> usize {
        i.checked_sub(self.owned()).map_or(self.first_own + i, |k| self.globals[k])
    }

    /// The real parts of the scaled entries in a row whose factor is not zero.
    pub fn row(&self, i: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let (matrix, row) = i.checked_sub(self.owned()).map_or((self.own, i), |k| (&self.others, k));
        matrix.row(row).map(move |(j, value)| (j, self.factors[i] * value.real_part() * self.factors[j]))
    }
}

fn inverse_root(diagonal: f64) -> f64 {
    if diagonal > 0.0 { 1.0 / diagonal.sqrt() } else { 0.0 }
}
