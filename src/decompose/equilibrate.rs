//! Factors R and C that bring the entries of R A C near one, whatever units A came in.
//!
//! Many scalings give every row a largest entry of one. In a saddle point one of them makes the stiffness vanish
//! beside the constraints, and a norm-balancing iteration (Ruiz 2001) ends at whichever is nearest to the user's
//! units. So the factors start from the diagonal, which scales with the matrix, and such sweeps only finish the work.

use super::couplings::{CouplingRows, Couplings};
use super::groups::Groups;
use crate::error::Result;
use crate::kernels::scaling::power_of_two_inverse;
use crate::kernels::{Field, Scalar, Scaling};
use crate::petsc::{DistCsr, Halo};
use std::ops::Range;

/// Between unit diagonals a definite matrix has no entry above one. One above this is out of scale.
const LARGE: f64 = 4.0;
/// How far a chain of constraints on constraints is followed.
const CONSTRAINT_DEPTH: usize = 3;
/// Each sweep halves the exponent of an imbalance, or carries it one row further.
const SWEEPS: usize = 40;
/// With this share of the rows out of the diagonal's reach, the diagonal says nothing about the matrix.
const MOST_UNREACHED: f64 = 0.005;
/// A one-sided scaling must lower the sum of the entries by this part to be preferred to the symmetric one.
const CLEAR_GAIN: f64 = 1e-3;

/// Factors dᵢ that equilibrate the couplings gᵢⱼ as dᵢ gᵢⱼ dⱼ. They are not rounded.
pub struct Symmetric {
    /// For the own rows, followed by the ghosts.
    pub factors: Vec<f64>,
    /// For each own row, whether it is a constraint: its diagonal is zero, or small beside its couplings.
    pub is_constraint: Vec<bool>,
    /// Whether many of those are out of scale with one another, as under strong convection and unlike multipliers.
    pub are_constraints_mutual: bool,
    /// Whether the diagonal alone has left no entry out of scale, on any rank.
    is_settled: bool,
    /// The share of the rows that no chain of couplings joins to a diagonal.
    unreached: f64,
}

impl Symmetric {
    /// dᵢ = 1 / √|aᵢᵢ|. A constraint takes the diagonal of its Schur complement instead, |aᵢᵢ| + Σⱼ (gᵢⱼ dⱼ)², over
    /// the unknowns j that it constrains. Collective.
    pub fn new(couplings: &Couplings, diagonal: &[Scalar], row_sizes: &[f64], groups: Option<&Groups>) -> Result<Self> {
        let halo = &couplings.matrix.columns;
        let by_diagonal: Vec<f64> = diagonal.iter().map(|value| inverse_root(value.modulus())).collect();
        let mut factors = halo.extended(&by_diagonal, 1)?;
        let rows = couplings.rows();
        let is_in_scale = |run: Range<usize>| run.into_iter().all(|i| LargeEntries::of(rows, &factors, i).share == 0.0);
        if halo.comm().all(couplings.workers.map_runs(halo.owned(), is_in_scale).iter().all(|&is_so| is_so))? {
            let is_constraint = vec![false; halo.owned()];
            return Ok(Self {
                factors,
                is_constraint,
                are_constraints_mutual: false,
                is_settled: true,
                unreached: 0.0,
            });
        }

        let large = couplings.workers.map_rows(halo.owned(), |i| LargeEntries::of(rows, &factors, i));
        let is_constraint = constraints(halo, &large, &factors, groups)?;
        let are_constraints_mutual = are_mutual(halo, &large, &is_constraint)?;
        let mut pending: Vec<usize> = (0..halo.owned()).filter(|&i| is_constraint[i]).collect();
        for &i in &pending {
            factors[i] = 0.0;
        }
        for _ in 0..CONSTRAINT_DEPTH {
            halo.spread(&mut factors, 1)?;
            let known = factors.clone();
            for &i in &pending {
                let constrained: f64 = rows.row(i).map(|(j, size)| (size * known[j]).powi(2)).sum();
                if constrained > 0.0 {
                    factors[i] = inverse_root(diagonal[i].modulus() + constrained);
                }
            }
            pending.retain(|&i| factors[i] == 0.0);
        }
        for &i in &pending {
            factors[i] = if row_sizes[i] > 0.0 { inverse_root(row_sizes[i]) } else { 1.0 };
        }
        halo.spread(&mut factors, 1)?;
        let unreached = pending.iter().filter(|&&i| large[i].share > 0.0).count();
        let [unreached] = halo.comm().sum([unreached])?;
        let unreached = unreached as f64 / halo.layout.total() as f64;
        Ok(Self { factors, is_constraint, are_constraints_mutual, is_settled: false, unreached })
    }

    /// The equilibration of a Hermitian matrix. Collective.
    pub fn of_hermitian(&self, matrix: &DistCsr) -> Result<Scaling> {
        let mut scaling = Scaling { rows: self.factors.clone(), columns: self.factors.clone() };
        if !self.is_settled {
            balance_largest_entries(matrix, &mut scaling, true)?;
        }
        Ok(own_part(scaling, matrix))
    }

    /// The equilibration of any other matrix. The couplings fix the products rᵢ cᵢ = dᵢ², and the ratios rᵢ / cᵢ are
    /// chosen to make each row about as large as its column. Collective.
    pub fn of_general(&self, matrix: &DistCsr, row_sizes: &[f64]) -> Result<Scaling> {
        if self.unreached > MOST_UNREACHED {
            return rows_then_columns(matrix, row_sizes);
        }
        let mut scaling = best_side(matrix, &self.factors)?;
        if self.unreached > 0.0 || has_large_entry(matrix, &scaling)? {
            balance_rows_with_columns(matrix, &mut scaling)?;
            balance_largest_entries(matrix, &mut scaling, false)?;
        }
        Ok(own_part(scaling, matrix))
    }
}

/// Of the two rows that a large entry joins, the constraint is the one that consists more of such entries. Where those
/// are few, single rows mislead, so a whole group is taken if it clearly has the most. Collective.
fn constraints(halo: &Halo, large: &[LargeEntries], factors: &[f64], groups: Option<&Groups>) -> Result<Vec<bool>> {
    const CLEARLY: f64 = 3.0;
    let shares: Vec<f64> = large.iter().map(|entries| entries.share).collect();
    if let Some(groups) = groups {
        let means = groups.means(halo.comm(), shares.iter().copied())?;
        let is_far_ahead = |group: usize| means.iter().filter(|&&other| CLEARLY * other > means[group]).count() == 1;
        if let Some(leader) = (0..groups.count).find(|&group| means[group] > 0.0 && is_far_ahead(group)) {
            return Ok(groups.of_row.iter().zip(factors).map(|(&group, &d)| group == leader || d == 0.0).collect());
        }
    }
    let shares = halo.extended(&shares, 1)?;
    Ok(large.iter().map(|own| own.share > 0.0 && own.share >= shares[own.largest]).collect())
}

/// Whether a fair share of the constraints have their largest entry in the column of another. Collective.
fn are_mutual(halo: &Halo, large: &[LargeEntries], is_constraint: &[bool]) -> Result<bool> {
    const FAIR_SHARE: f64 = 0.25;
    let flags: Vec<usize> = is_constraint.iter().map(|&flag| flag as usize).collect();
    let flags = halo.extended(&flags, 1)?;
    let constraints = (0..halo.owned()).filter(|&i| is_constraint[i]);
    let mutual = constraints.clone().filter(|&i| large[i].largest != i && flags[large[i].largest] == 1);
    let [constraints, mutual] = halo.comm().sum([constraints.count(), mutual.count()])?;
    Ok(mutual as f64 > FAIR_SHARE * constraints as f64)
}

/// 1 / √size, and zero for zero.
fn inverse_root(size: f64) -> f64 {
    if size.is_normal() { 1.0 / size.sqrt() } else { 0.0 }
}

fn own_part(mut scaling: Scaling, matrix: &DistCsr) -> Scaling {
    scaling.rows.truncate(matrix.local.rows());
    scaling.columns.truncate(matrix.local.rows());
    scaling
}

/// The nearest powers of two, which scale without rounding.
pub fn rounded(scaling: &Scaling) -> Scaling {
    let round = |factors: &[f64]| factors.iter().map(|factor| power_of_two_inverse(1.0 / factor)).collect();
    Scaling { rows: round(&scaling.rows), columns: round(&scaling.columns) }
}

/// The entries of one row that are out of scale between unit diagonals.
struct LargeEntries {
    /// Their share of the row's nonzero entries; one if the row has no diagonal.
    share: f64,
    /// The column of the largest.
    largest: usize,
}

impl LargeEntries {
    fn of(couplings: CouplingRows, factors: &[f64], i: usize) -> Self {
        if factors[i] == 0.0 {
            return Self { share: 1.0, largest: i };
        }
        let limit = LARGE / factors[i];
        let large = couplings.row(i).filter(|&(j, size)| size * factors[j] > limit).count();
        if large == 0 {
            return Self { share: 0.0, largest: i };
        }
        let nonzero = couplings.row(i).filter(|&(j, size)| j != i && size > 0.0).count();
        let scaled = couplings.row(i).map(|(j, size)| (j, size * factors[j]));
        let largest = scaled.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(i, |entry| entry.0);
        Self { share: large as f64 / nonzero as f64, largest }
    }
}

/// Of R = C = D, R = D² and C = D², the one with the least Σ |rᵢ aᵢⱼ cⱼ|. It undoes a scaling of the rows alone, or
/// of the columns alone, exactly. Collective.
fn best_side(matrix: &DistCsr, factors: &[f64]) -> Result<Scaling> {
    let mut sums = [0.0; 3];
    for i in 0..matrix.local.rows() {
        for (j, value) in matrix.local.row(i) {
            sums[0] += value.modulus() * factors[i] * factors[j];
            sums[1] += value.modulus() * factors[i] * factors[i];
            sums[2] += value.modulus() * factors[j] * factors[j];
        }
    }
    let [both, rows, columns] = matrix.columns.comm().sum_reals(sums)?;
    let squares = factors.iter().map(|factor| factor * factor).collect();
    let ones = vec![1.0; factors.len()];
    Ok(if rows.min(columns) > (1.0 - CLEAR_GAIN) * both {
        Scaling { rows: factors.to_vec(), columns: factors.to_vec() }
    } else if rows <= columns {
        Scaling { rows: squares, columns: ones }
    } else {
        Scaling { rows: ones, columns: squares }
    })
}

/// Collective.
fn has_large_entry(matrix: &DistCsr, scaling: &Scaling) -> Result<bool> {
    let mut entries = matrix.local.entries();
    matrix.columns.comm().any(entries.any(|(i, j, value)| value.modulus() * scaling.at(i, j) > LARGE))
}

/// Osborne's (1960) balancing, in all rows at once and so with half the step: rᵢ ← rᵢ sᵢ and cᵢ ← cᵢ / sᵢ, where
/// sᵢ⁴ is the sum of column i over that of row i. Collective.
fn balance_rows_with_columns(matrix: &DistCsr, scaling: &mut Scaling) -> Result<()> {
    /// The sweeps end when no factor changes by more than this.
    const SETTLED: f64 = 1.05;
    let halo = &matrix.columns;
    for _ in 0..SWEEPS {
        let mut sums = vec![[0.0; 2]; halo.len()];
        for i in 0..matrix.local.rows() {
            let mut in_row = 0.0;
            for (j, value) in matrix.local.row(i) {
                let size = value.modulus() * scaling.at(i, j);
                in_row += size;
                sums[j][1] += size;
            }
            sums[i][0] = in_row;
        }
        halo.share_sum(sums.as_flattened_mut(), 2)?;
        let mut is_settled = true;
        for (i, &[row, column]) in sums.iter().enumerate().filter(|(_, sums)| sums[0] > 0.0 && sums[1] > 0.0) {
            let step = (column / row).sqrt().sqrt();
            scaling.rows[i] *= step;
            scaling.columns[i] /= step;
            is_settled &= step.max(1.0 / step) <= SETTLED;
        }
        if halo.comm().all(is_settled)? {
            break;
        }
    }
    Ok(())
}

/// Ruiz's (2001) sweeps: a row or column whose largest entry is far from one is divided by its root. Collective.
fn balance_largest_entries(matrix: &DistCsr, scaling: &mut Scaling, is_hermitian: bool) -> Result<()> {
    /// A constraint on many unknowns has small entries by right, down to this.
    const SMALL: f64 = 1e-4;
    let halo = &matrix.columns;
    for _ in 0..SWEEPS {
        let mut in_rows = vec![0.0f64; halo.len()];
        let mut in_columns = vec![0.0f64; halo.len()];
        for i in 0..matrix.local.rows() {
            let mut in_row = 0.0;
            for (j, value) in matrix.local.row(i) {
                let size = value.modulus() * scaling.at(i, j);
                in_row = if size > in_row { size } else { in_row };
                if !is_hermitian && size > in_columns[j] {
                    in_columns[j] = size;
                }
            }
            in_rows[i] = in_row;
        }
        halo.spread(&mut in_rows, 1)?;
        if is_hermitian {
            in_columns.clone_from(&in_rows);
        } else {
            halo.share_max(&mut in_columns)?;
        }
        let mut is_settled = true;
        let rows = scaling.rows.iter_mut().zip(in_rows);
        let columns = scaling.columns.iter_mut().zip(in_columns);
        for (factor, largest) in rows.chain(columns) {
            if largest > LARGE || (largest > 0.0 && largest < SMALL) {
                *factor /= largest.sqrt();
                is_settled = false;
            }
        }
        if halo.comm().all(is_settled)? {
            break;
        }
    }
    Ok(())
}

/// The largest entry of each row becomes one, and then that of each column. Collective.
fn rows_then_columns(matrix: &DistCsr, row_sizes: &[f64]) -> Result<Scaling> {
    let rows: Vec<f64> = row_sizes.iter().map(|&size| power_of_two_inverse(size)).collect();
    let mut largest = vec![0.0f64; matrix.columns.len()];
    for (i, j, value) in matrix.local.entries() {
        largest[j] = largest[j].max(value.modulus() * rows[i]);
    }
    matrix.columns.share_max(&mut largest)?;
    let columns = largest[..rows.len()].iter().map(|&size| power_of_two_inverse(size)).collect();
    Ok(Scaling { rows, columns })
}
