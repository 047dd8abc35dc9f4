//! Threshold pivoting with delays (Duff and Reid 1983), for L U and L B Lᴴ alike.
//!
//! A candidate is eliminated only if its multipliers stay below a bound. One that fails is moved behind the others, gets
//! their updates, and is tried again. So the front is valid at every stage, and what is left in the end is delayed. The
//! columns are halved recursively (Toledo 1997), which puts nearly all flops into matrix products.

use crate::kernels::Field;
use crate::kernels::simd::with_isa;
use std::ops::Range;

/// So many columns are eliminated one by one.
const FEW: usize = 8;
/// The bound on the multipliers at first. It is raised only for candidates that find no pivot under it.
const STRICT_BOUND: f64 = 10.0;

/// A factorization of a front in progress. All columns that are named have had the same updates.
pub trait Elimination {
    /// Eliminates what it can of a few columns, and returns how many. The others follow those, with their updates.
    fn eliminate_few(&mut self, columns: Range<usize>, bound: f64) -> usize;
    /// Gives later columns the updates of some pivots.
    fn update(&mut self, pivots: Range<usize>, columns: Range<usize>);
    /// Gives earlier columns the row interchanges of some pivots, unless they have had them.
    fn reorder(&mut self, pivots: Range<usize>, columns: Range<usize>);
    /// Interchanges two candidates.
    fn swap(&mut self, j: usize, k: usize);
    /// Those of the remaining candidates that have a pivot now, in the order in which to try them.
    fn promising(&self, candidates: Range<usize>, bound: f64) -> Vec<usize>;
    /// Gives a pivot of one to those of the remaining candidates that no later front could give one, and returns them.
    fn replace_null_pivots(&mut self, candidates: Range<usize>) -> Vec<usize>;
}

/// How far an elimination has come.
pub struct Progress {
    pub pivots: usize,
    /// The last so many were zero, and have been replaced.
    pub replaced: usize,
}

/// Eliminates as many as can be of the first `candidates` unknowns of a front with so many `columns`.
pub fn eliminate(
    front: &mut dyn Elimination,
    candidates: usize,
    columns: usize,
    largest_bound: f64,
    replaces_null_pivots: bool,
) -> Progress {
    let mut pivots = pass(front, 0..candidates, candidates, STRICT_BOUND);
    for bound in [STRICT_BOUND, largest_bound] {
        while pivots < candidates {
            let chosen = front.promising(pivots..candidates, bound);
            let found = pass_over(front, &chosen, pivots..candidates, bound);
            if found == 0 {
                break;
            }
            pivots += found;
        }
    }
    let mut replaced = 0;
    if replaces_null_pivots && pivots < candidates {
        let chosen = front.replace_null_pivots(pivots..candidates);
        replaced = pass_over(front, &chosen, pivots..candidates, largest_bound);
    }
    pivots += replaced;
    front.update(0..pivots, candidates..columns);
    Progress { pivots, replaced }
}

/// Brings the chosen ones of the remaining candidates to the front, and tries them. Returns the number of pivots.
fn pass_over(front: &mut dyn Elimination, chosen: &[usize], remaining: Range<usize>, bound: f64) -> usize {
    let first = remaining.start;
    // For each place, the candidate that is there now, and the converse.
    let mut at: Vec<usize> = remaining.clone().collect();
    let mut place_of = at.clone();
    for (offset, &candidate) in chosen.iter().enumerate() {
        let place = place_of[candidate - first];
        front.swap(first + offset, place);
        place_of[at[offset] - first] = place;
        at.swap(offset, place - first);
    }
    pass(front, first..first + chosen.len(), remaining.end, bound)
}

/// Tries the first of the remaining candidates, and brings the others up to date. Returns the number of pivots.
fn pass(front: &mut dyn Elimination, tried: Range<usize>, candidates: usize, bound: f64) -> usize {
    let pivots = tried.start..tried.start + by_halves(front, tried.clone(), bound);
    front.update(pivots.clone(), tried.end..candidates);
    front.reorder(pivots.clone(), 0..tried.start);
    pivots.len()
}

/// [`Elimination::eliminate_few`] for any number of columns.
fn by_halves(front: &mut dyn Elimination, columns: Range<usize>, bound: f64) -> usize {
    if columns.len() <= FEW {
        return front.eliminate_few(columns, bound);
    }
    let Range { start, end } = columns;
    let middle = start + (columns.len() / 2).next_multiple_of(FEW);
    let left = start..start + by_halves(front, start..middle, bound);
    front.update(left.clone(), middle..end);

    // The columns that the left half has rejected change places with the last ones of the right half.
    let moved = (middle - left.end).min(end - middle);
    for k in 0..moved {
        front.swap(left.end + k, end - moved + k);
    }
    let untried = left.end..left.end + end - middle;
    let right = left.end..left.end + by_halves(front, untried.clone(), bound);
    front.update(right.clone(), untried.end..end);
    front.reorder(right.clone(), left.clone());
    left.len() + right.len()
}

/// The largest modulus of some entries.
pub fn largest<S: Field>(entries: &[S]) -> f64 {
    const LANES: usize = 16;
    let (chunks, rest) = entries.as_chunks::<LANES>();
    let mut squares = [0.0f64; LANES];
    with_isa!(_ => for chunk in chunks {
        for k in 0..LANES {
            let square = chunk[k].modulus_squared();
            squares[k] = if square > squares[k] { square } else { squares[k] };
        }
    });
    let of_rest = rest.iter().map(|entry| entry.modulus_squared());
    squares.into_iter().chain(of_rest).fold(0.0, |most, square| if square > most { square } else { most }).sqrt()
}

/// y ← y − a x.
pub fn subtract_multiple<S: Field>(y: &mut [S], a: S, x: &[S]) {
    with_isa!(_ => for (y_i, &x_i) in y.iter_mut().zip(x) {
        *y_i -= a * x_i;
    })
}

/// x ← a x.
pub fn scale<S: Field>(x: &mut [S], a: S) {
    with_isa!(_ => for x_i in x.iter_mut() {
        *x_i *= a;
    })
}
