//! What a matrix's entries say of its symmetry and definiteness.

use crate::arguments::Declared;
use crate::files::{Entry, Fault};
use ddschur::internal::{Csr, Field, Kind};

/// aᵢⱼ and aⱼᵢ count as equal if they differ by less than this share of the largest entry in either row.
const ROUNDING: f64 = 1e-12;

pub fn of(declared: Declared) -> Kind {
    match declared {
        Declared::Symmetric => Kind::Indefinite,
        Declared::Definite => Kind::Definite,
    }
}

/// A place where A and Aᴴ differ by more than rounding.
fn asymmetry(matrix: &Csr) -> Option<(usize, usize)> {
    let n = matrix.rows();
    let largest: Vec<f64> = (0..n).map(|i| largest_in_row(matrix, i)).collect();
    let minus_adjoint = matrix.entries().map(|(i, j, value)| (j, i, -value.conjugate()));
    let difference = Csr::from_entries(n, n, matrix.entries().chain(minus_adjoint));
    for (i, j, value) in difference.entries() {
        if value.modulus() > ROUNDING * largest[i].min(largest[j]) {
            return Some((i, j));
        }
    }
    None
}

fn largest_in_row(matrix: &Csr, i: usize) -> f64 {
    matrix.row(i).map(|(_, value)| value.modulus()).fold(0.0, f64::max)
}

fn first_nonpositive_diagonal(matrix: &Csr) -> Option<usize> {
    matrix.diagonal().iter().position(|value| value.real_part() <= 0.0)
}

fn summed(size: usize, entries: &[Entry]) -> Csr {
    Csr::from_entries(size, size, entries.iter().copied())
}

/// The best kind that the entries allow. Only a factorization could prove a matrix definite.
pub fn at_best(size: usize, entries: &[Entry]) -> Kind {
    let matrix = summed(size, entries);
    if asymmetry(&matrix).is_some() {
        Kind::General
    } else if first_nonpositive_diagonal(&matrix).is_some() {
        Kind::Indefinite
    } else {
        Kind::Definite
    }
}

/// Refuses a `--kind` that the entries contradict.
pub fn require(declared: Declared, size: usize, entries: &[Entry]) -> Result<(), Fault> {
    let matrix = summed(size, entries);
    if let Some((i, j)) = asymmetry(&matrix) {
        return Err(format!("--kind is wrong, for entries ({0}, {1}) and ({1}, {0}) differ", i + 1, j + 1));
    }
    match first_nonpositive_diagonal(&matrix) {
        Some(i) if declared == Declared::Definite => {
            Err(format!("--kind definite is wrong, for entry ({0}, {0}) is not positive", i + 1))
        }
        _ => Ok(()),
    }
}
