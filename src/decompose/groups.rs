//! A first division of the rows, into the application's fields or by the sign of the diagonal.

use crate::error::Result;
use crate::kernels::{Field, Scalar};
use crate::petsc::{Comm, FieldRows, Layout};

/// More fields than this are taken as none, since each would add a vector to every subdomain.
const MOST_FIELDS: usize = 8;
/// Negative diagonal entries among positive ones mark a field if they are more than this share, as in poroelasticity.
const NEGATIVE_SHARE: f64 = 0.01;

#[derive(Clone)]
pub struct Groups {
    pub of_row: Vec<usize>,
    pub count: usize,
}

impl Groups {
    /// `None` unless there are several fields, and they hold each row once. A DM may describe another space than the
    /// matrix's. Collective.
    pub fn declared(fields: &FieldRows, rows: &Layout) -> Result<Option<Self>> {
        let own = rows.own();
        let mut of_row = vec![usize::MAX; own.len()];
        for (field, members) in fields.iter().enumerate() {
            for row in members.iter().map(|&row| row as usize).filter(|row| own.contains(row)) {
                of_row[row - own.start] = field;
            }
        }
        let listed: usize = fields.iter().map(Vec::len).sum();
        let is_division = listed == own.len() && !of_row.contains(&usize::MAX);
        let is_usable = rows.comm.all(is_division && (2..=MOST_FIELDS).contains(&fields.len()))?;
        Ok(is_usable.then_some(Self { of_row, count: fields.len() }))
    }

    /// The rows with a positive diagonal, and the others; `None` unless the negative ones are a fair minority.
    /// Collective.
    pub fn by_sign(comm: Comm, diagonal: &[Scalar]) -> Result<Option<Self>> {
        let positive = diagonal.iter().filter(|value| value.real_part() > 0.0).count();
        let negative = diagonal.iter().filter(|value| value.real_part() < 0.0).count();
        let [positive, negative] = comm.sum([positive, negative])?;
        if negative >= positive || negative as f64 <= NEGATIVE_SHARE * positive as f64 {
            return Ok(None);
        }
        let of_row = diagonal.iter().map(|value| (value.real_part() <= 0.0) as usize).collect();
        Ok(Some(Self { of_row, count: 2 }))
    }

    /// The mean of a value over each group's rows on all ranks. Collective.
    pub fn means(&self, comm: Comm, values: impl Iterator<Item = f64>) -> Result<Vec<f64>> {
        let mut sums = vec![[0.0; 2]; self.count];
        for (&group, value) in self.of_row.iter().zip(values) {
            sums[group][0] += value;
            sums[group][1] += 1.0;
        }
        comm.sum_in_place(sums.as_flattened_mut())?;
        Ok(sums.iter().map(|[total, rows]| total / rows.max(1.0)).collect())
    }
}
