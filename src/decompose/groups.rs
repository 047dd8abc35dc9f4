//! A first division of the rows, into the application's fields or by the sign of the diagonal.

use crate::error::Result;
use crate::kernels::{Field, Scalar};
use crate::petsc::{Comm, FieldRows, Layout};

/// More fields than this are taken as none, since each would add a vector to every subdomain.
const MOST_FIELDS: usize = 8;
/// Negative diagonal entries among positive ones mark a field if they are more than this share, as in poroelasticity.
const NEGATIVE_SHARE: f64 = 0.01;

/// A division of the rows into `count` groups.
#[derive(Clone)]
pub struct Groups {
    /// The group of each own row.
    pub of_row: Vec<usize>,
    pub count: usize,
}

/// The sum of a value over the rows of a group, and their number.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Total {
    sum: f64,
    rows: f64,
}

impl Groups {
    /// The group of [`Self::by_sign`] whose diagonal entries are negative or zero.
    pub const NOT_POSITIVE: usize = 1;

    /// `None` unless there are several fields, and they hold each row once. A DM may describe another space than the
    /// matrix's. Collective.
    pub fn declared(fields: &FieldRows, rows: &Layout) -> Result<Option<Self>> {
        const NO_GROUP: usize = usize::MAX;
        let own = rows.own();
        let mut of_row = vec![NO_GROUP; own.len()];
        for (field, members) in fields.iter().enumerate() {
            for &row in members {
                if let Some(i) = rows.place_of(row as usize) {
                    of_row[i] = field;
                }
            }
        }
        let listed: usize = fields.iter().map(Vec::len).sum();
        let is_division = listed == own.len() && !of_row.contains(&NO_GROUP);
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

    /// The rows without the flag, and those with it as a second group if any rank has one. Collective.
    pub fn by_flag(comm: Comm, flags: &[bool]) -> Result<Self> {
        let of_row = flags.iter().map(|&flag| flag as usize).collect();
        let count = if comm.any(flags.contains(&true))? { 2 } else { 1 };
        Ok(Self { of_row, count })
    }

    /// The mean of a value over each group's rows on all ranks. Collective.
    pub fn means(&self, comm: Comm, values: impl Iterator<Item = f64>) -> Result<Vec<f64>> {
        let mut totals = vec![Total::default(); self.count];
        for (&group, value) in self.of_row.iter().zip(values) {
            totals[group].sum += value;
            totals[group].rows += 1.0;
        }
        comm.sum_in_place(bytemuck::cast_slice_mut(&mut totals))?;
        Ok(totals.iter().map(|total| total.sum / total.rows.max(1.0)).collect())
    }
}
