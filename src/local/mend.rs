//! Factorizations that do not give up. A block need only be near its matrix, so where it breaks down it is changed a
//! little: first by a shift of the diagonal, then by a unit entry wherever no pivot is found.

use crate::interface::Assembled;
use crate::kernels::dense::{DenseFactor, Square};
use crate::kernels::front::missing_pivots;
use crate::kernels::sparse::{Analysis, Fronts, SparseFactor};
use crate::kernels::{Breakdown, Csr, Factor, Field, Kind, Scalar};

/// Shifts of an equilibrated diagonal that mend rounding in 64 bits, rounding in 32 bits, and dropping.
const SHIFTS_DOUBLE: [f64; 1] = [1e-11];
const SHIFTS_SINGLE: [f64; 3] = [1e-6, 1e-5, 1e-4];
const SHIFTS_DROPPED: [f64; 9] = [1e-6, 1e-4, 1e-3, 4e-3, 0.016, 0.06, 0.25, 1.0, 4.0];
/// Rounds of unit entries.
const REPAIRS: usize = 4;
/// After those, shifts that end by making any block diagonally dominant.
const LAST_SHIFTS: [f64; 4] = [0.37, 2.3, 31.0, 1e4];

/// A factor and whether its matrix was changed, or else a position with no pivot.
type Mended = Result<(Box<dyn Factor>, bool), usize>;
/// Places `(row, column)`.
type Places = Vec<(usize, usize)>;

fn on_diagonal(breakdown: &Breakdown) -> Places {
    breakdown.rows().iter().map(|&k| (k, k)).collect()
}

pub fn dense<S: Field>(kind: Kind, block: &Assembled<S>, room: &mut Square<S>) -> Mended {
    let shifts: &[f64] = if size_of::<S>() < size_of::<Scalar>() { &SHIFTS_SINGLE } else { &SHIFTS_DOUBLE };
    persist(kind, shifts, |kind, shift, units| {
        let assemble = |room: &mut Square<S>| {
            block.dense(room);
            (0..block.order).for_each(|k| room.column_mut(k)[k] += S::from_real(shift));
            units.iter().for_each(|&(i, j)| room.column_mut(j)[i] += S::UNIT);
        };
        assemble(room);
        match DenseFactor::new(kind, room.view_mut()) {
            Ok(factor) => Ok(Box::new(factor)),
            Err(breakdown) if kind == Kind::Definite => Err(on_diagonal(&breakdown)),
            Err(breakdown) => {
                assemble(room);
                Err(Some(missing_pivots(kind, room.view()))
                    .filter(|all| !all.is_empty())
                    .unwrap_or(on_diagonal(&breakdown)))
            }
        }
    })
}

pub fn sparse<S: Field>(kind: Kind, matrix: &Csr<S>) -> Mended {
    let (analysis, mut fronts) = (Analysis::new(&matrix.pattern, matrix.rows()), Fronts::default());
    persist(kind, &SHIFTS_DROPPED, |kind, shift, units| {
        let (mut changed, mut shifts) = (matrix.clone(), vec![shift; matrix.rows()]);
        units.iter().for_each(|&(k, _)| shifts[k] += 1.0);
        changed.add_to_diagonal(|k| S::from_real(shifts[k]));
        Ok(Box::new(
            SparseFactor::new(kind, &changed, &analysis, &mut fronts).map_err(|breakdown| on_diagonal(&breakdown))?,
        ))
    })
}

/// `attempt(kind, shift, unit entries)` factors the changed matrix, or says where it found no pivot.
fn persist(
    kind: Kind,
    shifts: &[f64],
    mut attempt: impl FnMut(Kind, f64, &Places) -> Result<Box<dyn Factor>, Places>,
) -> Mended {
    let (none, mut units) = (Places::new(), Places::new());
    if kind == Kind::Definite {
        if let Ok(factor) = attempt(kind, 0.0, &none) {
            return Ok((factor, false));
        }
        // Where the largest shift does not help, the block is indefinite, and the others need not be tried.
        if let Some((&largest, smaller)) = shifts.split_last()
            && let Ok(factor) = attempt(kind, largest, &none)
        {
            return Ok((smaller.iter().find_map(|&shift| attempt(kind, shift, &none).ok()).unwrap_or(factor), true));
        }
    }
    let kind = if kind == Kind::General { kind } else { Kind::Indefinite };
    for _ in 0..REPAIRS {
        match attempt(kind, 0.0, &units) {
            Ok(factor) => return Ok((factor, !units.is_empty())),
            Err(places) => units.extend(places),
        }
    }
    LAST_SHIFTS
        .iter()
        .find_map(|&shift| attempt(kind, shift, &none).ok())
        .map(|factor| (factor, true))
        .ok_or(units[0].0)
}
