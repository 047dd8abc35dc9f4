//! The classical iterations that balance the entries of R A C. They finish what `equilibrate` starts from the diagonal.
//!
//! The scalings that are swept have factors for the own rows, followed by the ghosts.

use crate::error::Result;
use crate::kernels::scaling::power_of_two_inverse;
use crate::kernels::{Field, Scaling, Workers};
use crate::petsc::DistCsr;

/// Between unit diagonals a definite matrix has no entry above one. One above this is out of scale.
pub const LARGE: f64 = 4.0;
/// A constraint on many unknowns has small entries by right, down to this.
const SMALL: f64 = 1e-4;
/// Each sweep halves the exponent of an imbalance, or carries it one row further.
const SWEEPS: usize = 40;
/// The sweeps on sums read at most so many entries for each row. Long rows average, and need few.
const ENTRIES_SWEPT: usize = 400;
/// The sweeps on sums end when no factor changes by more than this.
const SETTLED: f64 = 1.05;

/// How the factors of the rows and those of the columns are related.
#[derive(Clone, Copy, PartialEq)]
pub enum Sides {
    /// R = C, and the matrix is Hermitian.
    Equal,
    Independent,
}

/// The sums of the scaled moduli in the row and in the column of one unknown.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct LineSums {
    row: f64,
    column: f64,
}

/// Osborne's (1960) balancing, in all rows at once and so with half the step: rᵢ ← rᵢ sᵢ and cᵢ ← cᵢ / sᵢ, where
/// sᵢ⁴ is the sum of column i over that of row i. Collective.
pub fn rows_with_columns(matrix: &DistCsr, scaling: &mut Scaling, workers: &Workers) -> Result<()> {
    for _ in 0..most_sweeps(matrix)?.max(SWEEPS / 4) {
        let mut is_settled = true;
        for (i, LineSums { row, column }) in
            line_sums(matrix, scaling, Sides::Independent, workers)?.into_iter().enumerate()
        {
            if row > 0.0 && column > 0.0 {
                let step = (column / row).sqrt().sqrt();
                scaling.rows[i] *= step;
                scaling.columns[i] /= step;
                is_settled &= step.max(1.0 / step) <= SETTLED;
            }
        }
        if matrix.columns.comm().all(is_settled)? {
            break;
        }
    }
    Ok(())
}

/// Sinkhorn and Knopp's sweeps, in the symmetric form of Knight, Ruiz and Uçar (2014): each row and column is divided by
/// the root of its sum. Unlike [`largest_entries`] they raise the entries that a matching would choose, and so the
/// pivots. The scaling of a matching itself may span so many decades that it hides a nearly singular matrix; a bounded
/// number of sweeps cannot. The scaling has the own rows alone, and stays in powers of two. Collective.
pub fn sums(matrix: &DistCsr, scaling: &mut Scaling, sides: Sides, workers: &Workers) -> Result<()> {
    let halo = &matrix.columns;
    let sweeps = most_sweeps(matrix)?;
    let mut swept = Scaling { rows: halo.extended(&scaling.rows, 1)?, columns: halo.extended(&scaling.columns, 1)? };
    for _ in 0..sweeps {
        let mut is_settled = true;
        for (i, LineSums { row, column }) in line_sums(matrix, &swept, sides, workers)?.into_iter().enumerate() {
            let column = if sides == Sides::Equal { row } else { column };
            if row.is_normal() && column.is_normal() {
                swept.rows[i] /= row.sqrt();
                swept.columns[i] /= column.sqrt();
                is_settled &= [row, column].iter().all(|sum| sum.max(1.0 / sum).sqrt() <= SETTLED);
            }
        }
        if halo.comm().all(is_settled)? {
            break;
        }
    }
    let own =
        |factors: &[f64]| factors[..halo.owned()].iter().map(|factor| power_of_two_inverse(1.0 / factor)).collect();
    *scaling = Scaling { rows: own(&swept.rows), columns: own(&swept.columns) };
    Ok(())
}

/// Collective.
fn most_sweeps(matrix: &DistCsr) -> Result<usize> {
    let [entries] = matrix.columns.comm().sum([matrix.local.values.len()])?;
    Ok((ENTRIES_SWEPT * matrix.columns.layout.total() / entries.max(1)).min(SWEEPS))
}

/// Σⱼ |rᵢ aᵢⱼ cⱼ| and, unless the sides are equal, Σⱼ |rⱼ aⱼᵢ cᵢ| for each local unknown i. Collective.
fn line_sums(matrix: &DistCsr, scaling: &Scaling, sides: Sides, workers: &Workers) -> Result<Vec<LineSums>> {
    let (local, halo) = (&matrix.local, &matrix.columns);
    let of_runs = workers.map_runs(local.rows(), |run| {
        let mut sums = vec![LineSums::default(); local.columns];
        for i in run {
            let (row_factor, mut in_row) = (scaling.rows[i], 0.0);
            for (j, value) in local.row(i) {
                let size = value.modulus() * row_factor * scaling.columns[j];
                in_row += size;
                if sides == Sides::Independent {
                    sums[j].column += size;
                }
            }
            sums[i].row = in_row;
        }
        sums
    });
    let mut sums = of_runs.into_iter().reduce(added).expect("a thread");
    halo.share_sum(bytemuck::cast_slice_mut(&mut sums), 2)?;
    Ok(sums)
}

fn added(mut sums: Vec<LineSums>, others: Vec<LineSums>) -> Vec<LineSums> {
    for (sum, other) in sums.iter_mut().zip(others) {
        sum.row += other.row;
        sum.column += other.column;
    }
    sums
}

/// Ruiz's (2001) sweeps: a row or column whose largest entry is far from one is divided by its root. Collective.
pub fn largest_entries(matrix: &DistCsr, scaling: &mut Scaling, sides: Sides) -> Result<()> {
    for _ in 0..SWEEPS {
        let maxima = LineMaxima::new(matrix, scaling, sides)?;
        let rows_changed = divide_by_roots(&mut scaling.rows, &maxima.rows);
        let columns_changed = divide_by_roots(&mut scaling.columns, &maxima.columns);
        if matrix.columns.comm().all(!rows_changed && !columns_changed)? {
            break;
        }
    }
    Ok(())
}

/// The largest scaled modulus in the row and in the column of each local unknown.
struct LineMaxima {
    rows: Vec<f64>,
    columns: Vec<f64>,
}

impl LineMaxima {
    /// Collective.
    fn new(matrix: &DistCsr, scaling: &Scaling, sides: Sides) -> Result<Self> {
        let halo = &matrix.columns;
        let mut rows = vec![0.0; halo.len()];
        let mut columns = vec![0.0; halo.len()];
        for (i, of_row) in rows[..halo.owned()].iter_mut().enumerate() {
            let mut largest = 0.0;
            for (j, value) in matrix.local.row(i) {
                let size = value.modulus() * scaling.at(i, j);
                largest = if size > largest { size } else { largest };
                if sides == Sides::Independent && size > columns[j] {
                    columns[j] = size;
                }
            }
            *of_row = largest;
        }
        halo.spread(&mut rows, 1)?;
        match sides {
            Sides::Equal => columns.clone_from(&rows),
            Sides::Independent => halo.share_max(&mut columns)?,
        }
        Ok(Self { rows, columns })
    }
}

/// Divides each factor by the root of its line's largest entry, if that is out of scale. Returns whether any was.
fn divide_by_roots(factors: &mut [f64], maxima: &[f64]) -> bool {
    let mut has_changed = false;
    for (factor, &largest) in factors.iter_mut().zip(maxima) {
        if largest > LARGE || (largest > 0.0 && largest < SMALL) {
            *factor /= largest.sqrt();
            has_changed = true;
        }
    }
    has_changed
}

/// The scaling of the own rows after which the largest entry of each row is near one, and then that of each column.
/// Collective.
pub fn rows_then_columns(matrix: &DistCsr, row_sizes: &[f64]) -> Result<Scaling> {
    let rows: Vec<f64> = row_sizes.iter().map(|&size| power_of_two_inverse(size)).collect();
    let mut largest = vec![0.0f64; matrix.columns.len()];
    for (i, j, value) in matrix.local.entries() {
        largest[j] = largest[j].max(value.modulus() * rows[i]);
    }
    matrix.columns.share_max(&mut largest)?;
    let columns = largest[..rows.len()].iter().map(|&size| power_of_two_inverse(size)).collect();
    Ok(Scaling { rows, columns })
}
