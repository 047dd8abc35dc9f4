//! Factors R and C that bring the entries of R A C near one, whatever units A came in.
//!
//! Many scalings give every row a largest entry of one. In a saddle point one of them makes the stiffness vanish
//! beside the constraints, and a norm-balancing iteration (Ruiz 2001) ends at whichever is nearest to the user's
//! units. So the factors start from the diagonal, which scales with the matrix, and such sweeps only finish the work.

use super::balance::{self, LARGE, Sides};
use super::couplings::{CouplingRows, Couplings};
use super::groups::Groups;
use crate::error::Result;
use crate::kernels::scaling::power_of_two_inverse;
use crate::kernels::{Field, Scalar, Scaling, Workers};
use crate::petsc::{DistCsr, Halo};
use std::ops::Range;

/// How far a chain of constraints on constraints is followed.
const CONSTRAINT_DEPTH: usize = 3;
/// With this share of the rows out of the diagonal's reach, the diagonal says nothing about the matrix.
const MOST_UNREACHED: f64 = 0.005;
/// A one-sided scaling must lower the sum of the entries by this part to be preferred to the symmetric one.
const CLEAR_GAIN: f64 = 1e-3;
/// A group holds the constraints if its share of large entries is at least this many times that of any other.
const CLEAR_LEAD: f64 = 3.0;
/// The constraints are mutual if more than this share of them have their largest entry in the column of another.
const MUTUAL_SHARE: f64 = 0.25;

/// Factors dᵢ that equilibrate the couplings gᵢⱼ as dᵢ gᵢⱼ dⱼ. They are not rounded.
pub struct SymmetricFactors {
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

impl SymmetricFactors {
    /// dᵢ = 1 / √|aᵢᵢ|. A constraint takes the diagonal of its Schur complement instead, |aᵢᵢ| + Σⱼ (gᵢⱼ dⱼ)², over
    /// the unknowns j that it constrains. Collective.
    pub fn new(couplings: &Couplings, diagonal: &[Scalar], row_sizes: &[f64], groups: Option<&Groups>) -> Result<Self> {
        let halo = &couplings.matrix.columns;
        let by_diagonal: Vec<f64> = diagonal.iter().map(|value| inverse_root(value.modulus())).collect();
        let mut factors = halo.extended(&by_diagonal, 1)?;
        let rows = couplings.rows();
        if are_all_in_scale(couplings, &factors, row_sizes)? {
            return Ok(Self {
                factors,
                is_constraint: vec![false; halo.owned()],
                are_constraints_mutual: false,
                is_settled: true,
                unreached: 0.0,
            });
        }

        let large = couplings.workers.map_rows(halo.owned(), |i| LargeEntries::of(rows, &factors, i));
        let is_constraint = constraints(halo, &large, &factors, groups)?;
        let are_constraints_mutual = are_mutual(halo, &large, &is_constraint)?;
        let unreached_rows = scale_constraints(couplings, diagonal, &is_constraint, &mut factors)?;
        for &i in &unreached_rows {
            factors[i] = if row_sizes[i] > 0.0 { inverse_root(row_sizes[i]) } else { 1.0 };
        }
        halo.spread(&mut factors, 1)?;

        let unreached = unreached_rows.iter().filter(|&&i| large[i].share > 0.0).count();
        let [unreached] = halo.comm().sum([unreached])?;
        let unreached = unreached as f64 / halo.layout.total() as f64;
        Ok(Self { factors, is_constraint, are_constraints_mutual, is_settled: false, unreached })
    }

    /// The equilibration of a Hermitian matrix. Collective.
    pub fn of_hermitian(&self, matrix: &DistCsr) -> Result<Scaling> {
        let mut scaling = Scaling { rows: self.factors.clone(), columns: self.factors.clone() };
        if !self.is_settled {
            balance::largest_entries(matrix, &mut scaling, Sides::Equal)?;
        }
        Ok(own_part(scaling, matrix))
    }

    /// The equilibration of any other matrix. The couplings fix the products rᵢ cᵢ = dᵢ², and the ratios rᵢ / cᵢ are
    /// chosen to make each row about as large as its column. Collective.
    pub fn of_general(&self, matrix: &DistCsr, row_sizes: &[f64], workers: &Workers) -> Result<Scaling> {
        if self.unreached > MOST_UNREACHED {
            return balance::rows_then_columns(matrix, row_sizes);
        }
        let mut scaling = best_side(matrix, &self.factors)?;
        if self.unreached > 0.0 || has_large_entry(matrix, &scaling)? {
            balance::rows_with_columns(matrix, &mut scaling, workers)?;
            balance::largest_entries(matrix, &mut scaling, Sides::Independent)?;
        }
        Ok(own_part(scaling, matrix))
    }
}

/// Whether every row has a diagonal, and no dᵢ gᵢⱼ dⱼ is above `LARGE`. Collective.
fn are_all_in_scale(couplings: &Couplings, factors: &[f64], row_sizes: &[f64]) -> Result<bool> {
    let halo = &couplings.matrix.columns;
    // With row sizes s, gᵢⱼ ≤ √(sᵢ sⱼ). So the entries need not be read if every sᵢ dᵢ² is at most `LARGE`.
    let has_large_diagonals = row_sizes.iter().zip(factors).all(|(&s, &d)| d > 0.0 && s * d * d <= LARGE);
    if halo.comm().all(has_large_diagonals)? {
        return Ok(true);
    }
    let rows = couplings.rows();
    let workers = couplings.workers;
    let of_runs = workers.map_runs(halo.owned(), |run| is_run_in_scale(rows, factors, run));
    halo.comm().all(!of_runs.contains(&false))
}

/// The same for a run of this rank's rows.
fn is_run_in_scale(rows: CouplingRows, factors: &[f64], mut run: Range<usize>) -> bool {
    run.all(|i| LargeEntries::of(rows, factors, i).share == 0.0)
}

/// dᵢ ← 1 / √(|aᵢᵢ| + Σⱼ (gᵢⱼ dⱼ)²) in the constraints, over the unknowns j that have their factor already. Returns
/// the own constraints that are not reached in `CONSTRAINT_DEPTH` rounds. Their factors are zero. Collective.
fn scale_constraints(
    couplings: &Couplings,
    diagonal: &[Scalar],
    is_constraint: &[bool],
    factors: &mut [f64],
) -> Result<Vec<usize>> {
    let halo = &couplings.matrix.columns;
    let rows = couplings.rows();
    let mut unreached: Vec<usize> = (0..halo.owned()).filter(|&i| is_constraint[i]).collect();
    for &i in &unreached {
        factors[i] = 0.0;
    }
    for _ in 0..CONSTRAINT_DEPTH {
        halo.spread(factors, 1)?;
        let known = factors.to_vec();
        for &i in &unreached {
            let schur_term: f64 = rows.row(i).map(|(j, size)| (size * known[j]).powi(2)).sum();
            if schur_term > 0.0 {
                factors[i] = inverse_root(diagonal[i].modulus() + schur_term);
            }
        }
        unreached.retain(|&i| factors[i] == 0.0);
    }
    Ok(unreached)
}

/// Of the two rows that a large entry joins, the constraint is the one that consists more of such entries. Where those
/// are few, single rows mislead, so a whole group is taken if it clearly has the most. Collective.
fn constraints(halo: &Halo, large: &[LargeEntries], factors: &[f64], groups: Option<&Groups>) -> Result<Vec<bool>> {
    let shares: Vec<f64> = large.iter().map(|entries| entries.share).collect();
    if let Some(groups) = groups {
        let means = groups.means(halo.comm(), shares.iter().copied())?;
        if let Some(leader) = clear_leader(&means) {
            // A row with no diagonal has a factor of zero, and is a constraint in any group.
            let rows = groups.of_row.iter().zip(factors);
            return Ok(rows.map(|(&group, &factor)| group == leader || factor == 0.0).collect());
        }
    }
    let shares = halo.extended(&shares, 1)?;
    Ok(large.iter().map(|own| own.share > 0.0 && own.share >= shares[own.largest]).collect())
}

/// The place of a positive value that is at least `CLEAR_LEAD` times each of the others.
fn clear_leader(values: &[f64]) -> Option<usize> {
    for (place, &value) in values.iter().enumerate() {
        // The count includes the value itself.
        let comparable = values.iter().filter(|&&other| CLEAR_LEAD * other > value).count();
        if value > 0.0 && comparable == 1 {
            return Some(place);
        }
    }
    None
}

/// Whether a fair share of the constraints have their largest entry in the column of another. Collective.
fn are_mutual(halo: &Halo, large: &[LargeEntries], is_constraint: &[bool]) -> Result<bool> {
    let own_flags: Vec<usize> = is_constraint.iter().map(|&flag| flag as usize).collect();
    let flags = halo.extended(&own_flags, 1)?;
    let mut constraints = 0;
    let mut mutual = 0;
    for i in (0..halo.owned()).filter(|&i| is_constraint[i]) {
        constraints += 1;
        let j = large[i].largest;
        if j != i && flags[j] == 1 {
            mutual += 1;
        }
    }
    let [constraints, mutual] = halo.comm().sum([constraints, mutual])?;
    Ok(mutual as f64 > MUTUAL_SHARE * constraints as f64)
}

/// 1 / √size, and zero for zero.
fn inverse_root(size: f64) -> f64 {
    if size.is_normal() { 1.0 / size.sqrt() } else { 0.0 }
}

/// The scaling without the factors of the ghosts.
fn own_part(mut scaling: Scaling, matrix: &DistCsr) -> Scaling {
    scaling.rows.truncate(matrix.local.rows());
    scaling.columns.truncate(matrix.local.rows());
    scaling
}

/// The nearest powers of two, which scale without rounding.
pub fn rounded(scaling: &Scaling) -> Scaling {
    Scaling { rows: powers_of_two(&scaling.rows), columns: powers_of_two(&scaling.columns) }
}

fn powers_of_two(factors: &[f64]) -> Vec<f64> {
    factors.iter().map(|factor| power_of_two_inverse(1.0 / factor)).collect()
}

/// The entries of one row that are out of scale between unit diagonals.
#[derive(Clone, Default)]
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
        let largest = scaled.max_by(|(_, a), (_, b)| a.total_cmp(b)).map_or(i, |(j, _)| j);
        Self { share: large as f64 / nonzero as f64, largest }
    }
}

/// Of R = C = D, R = D² and C = D², the one with the least Σ |rᵢ aᵢⱼ cⱼ|. It undoes a scaling of the rows alone, or
/// of the columns alone, exactly. Collective.
fn best_side(matrix: &DistCsr, factors: &[f64]) -> Result<Scaling> {
    let mut both = 0.0;
    let mut rows = 0.0;
    let mut columns = 0.0;
    for i in 0..matrix.local.rows() {
        for (j, value) in matrix.local.row(i) {
            both += value.modulus() * factors[i] * factors[j];
            rows += value.modulus() * factors[i] * factors[i];
            columns += value.modulus() * factors[j] * factors[j];
        }
    }
    let [both, rows, columns] = matrix.columns.comm().sum_reals([both, rows, columns])?;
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

/// Whether any |rᵢ aᵢⱼ cⱼ| is above `LARGE`. Collective.
fn has_large_entry(matrix: &DistCsr, scaling: &Scaling) -> Result<bool> {
    let has_one_here = matrix.local.entries().any(|(i, j, value)| value.modulus() * scaling.at(i, j) > LARGE);
    matrix.columns.comm().any(has_one_here)
}
