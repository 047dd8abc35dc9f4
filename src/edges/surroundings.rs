//! A rank's rows with some layers of its neighbours', scaled to a unit diagonal.

use crate::error::Result;
use crate::kernels::lists::sorted_set;
use crate::kernels::{Csr, Field};
use crate::petsc::{DistCsr, GlobalRows, Numbering};
use rustc_hash::FxHashMap;

/// The rows are the own ones, the matrix's ghosts, and then the further layers.
pub struct Surroundings<'a> {
    own: &'a Csr,
    /// The rows of other ranks that have been fetched.
    others: Csr,
    /// The global number of each row that is not own. The last layer of these has not been fetched.
    globals: Vec<usize>,
    /// The global number of the first own row.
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

    /// With so many layers of other ranks' rows. Collective.
    pub fn with_layers(matrix: &'a DistCsr, layers: usize) -> Result<Self> {
        let mut all = Self::alone(matrix);
        let mut places = Places { of_matrix: &matrix.columns.numbering, further: FxHashMap::default() };
        for _ in 0..layers {
            all.fetch_layer(matrix, &mut places)?;
        }
        Ok(all)
    }

    /// Fetches the rows that have a place but no entries yet, and gives places to their new columns. Collective.
    fn fetch_layer(&mut self, matrix: &DistCsr, places: &mut Places) -> Result<()> {
        let wanted = self.globals[self.others.rows()..].to_vec();
        let GlobalRows { pattern, values } = matrix.fetch_rows(&matrix.columns.layout, &wanted)?;
        let new_columns = pattern.items().iter().copied().filter(|&column| places.find(column).is_none());
        for column in sorted_set(new_columns) {
            places.further.insert(column, self.factors.len());
            self.globals.push(column);
            self.factors.push(0.0);
        }
        for (k, &row) in wanted.iter().enumerate() {
            let columns = &pattern[k];
            let values = &values[pattern.span(k)];
            if let Some(diagonal) = columns.iter().position(|&column| column == row) {
                let i = self.own.rows() + self.others.rows();
                self.factors[i] = inverse_root(values[diagonal].real_part());
            }
            let local_columns = columns.iter().map(|&column| places.find(column).expect("a column with a place"));
            self.others.push_row(local_columns.zip(values.iter().copied()));
        }
        Ok(())
    }

    /// The number of own rows.
    pub fn owned(&self) -> usize {
        self.own.rows()
    }

    /// The global number of a row.
    pub fn global(&self, i: usize) -> usize {
        if i < self.owned() { self.first_own + i } else { self.globals[i - self.owned()] }
    }

    /// The real parts of the scaled entries in a row whose factor is not zero.
    pub fn row(&self, i: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let entries = if i < self.owned() { self.own.row(i) } else { self.others.row(i - self.owned()) };
        entries.map(move |(j, value)| (j, self.factors[i] * value.real_part() * self.factors[j]))
    }
}

/// The places of global rows among those of the [`Surroundings`].
struct Places<'a> {
    of_matrix: &'a Numbering,
    /// Of the rows beyond the matrix's ghosts.
    further: FxHashMap<usize, usize>,
}

impl Places<'_> {
    fn find(&self, global: usize) -> Option<usize> {
        self.of_matrix.find(global).or_else(|| self.further.get(&global).copied())
    }
}

/// 1 / √diagonal, and zero unless that is positive.
fn inverse_root(diagonal: f64) -> f64 {
    if diagonal > 0.0 { 1.0 / diagonal.sqrt() } else { 0.0 }
}
