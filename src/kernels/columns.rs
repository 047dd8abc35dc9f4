//! Products with a tall matrix V whose columns are separate vectors, as those of a growing basis are.
//!
//! They read V once, a few columns at a time. The rows go in runs, so that those of the other vectors stay in the cache.

use super::simd::{Isa, LANES, in_lanes, with_isa};
use super::vectors::add_multiple;
use super::{Field, Scalar, ZERO, flops};
use std::array::from_fn;
use std::ops::Range;

/// The columns that are read together.
const TOGETHER: usize = 4;
/// The rows in a run.
const RUN: usize = 1 << 14;

/// The runs of so many rows.
fn runs(rows: usize) -> impl Iterator<Item = Range<usize>> {
    (0..rows).step_by(RUN).map(move |first| first..rows.min(first + RUN))
}

/// x ← x + V y, where y may be short of the last columns.
pub fn add_combination(columns: &[Vec<Scalar>], y: &[Scalar], x: &mut [Scalar]) {
    let (groups, rest) = y.as_chunks::<TOGETHER>();
    let grouped = groups.len() * TOGETHER;
    flops::count_product(x.len(), grouped);
    for run in runs(x.len()) {
        let x = &mut x[run.clone()];
        for (&y, group) in groups.iter().zip(columns.chunks(TOGETHER)) {
            add_group(from_fn(|k| &group[k][run.clone()]), y, x);
        }
        for (&y_k, column) in rest.iter().zip(&columns[grouped..]) {
            add_multiple(x, y_k, &column[run.clone()]);
        }
    }
}

/// x ← x + V y for a few columns.
fn add_group(group: [&[Scalar]; TOGETHER], y: [Scalar; TOGETHER], x: &mut [Scalar]) {
    with_isa!(isa => {
        let group: [&[Scalar]; TOGETHER] = from_fn(|k| &group[k][..x.len()]);
        for i in 0..x.len() {
            let mut sum = x[i];
            for k in 0..TOGETHER {
                sum = isa.plus_scalar_product(sum, y[k], group[k][i]);
            }
            x[i] = sum;
        }
    })
}

/// Vᴴ x.
pub fn products(columns: &[Vec<Scalar>], x: &[Scalar]) -> Vec<Scalar> {
    adjoint_products(columns, x, x).into_iter().map(|[product, _]| product).collect()
}

/// x ← x − V y.
pub fn subtract_combination(columns: &[Vec<Scalar>], y: &[Scalar], x: &mut [Scalar]) {
    add_combination(columns, &y.iter().map(|&value| -value).collect::<Vec<_>>(), x);
}

/// V y, for some columns of `len` entries.
pub fn combination(columns: &[Vec<Scalar>], y: &[Scalar], len: usize) -> Vec<Scalar> {
    let mut x = vec![ZERO; len];
    add_combination(columns, y, &mut x);
    x
}

/// The rows of Vᴴ [x z].
pub fn adjoint_products(columns: &[Vec<Scalar>], x: &[Scalar], z: &[Scalar]) -> Vec<[Scalar; 2]> {
    flops::count_product(columns.len() * x.len(), 2);
    let mut products = vec![[ZERO; 2]; columns.len()];
    for run in runs(x.len()) {
        for (group, products) in columns.chunks(TOGETHER).zip(products.chunks_mut(TOGETHER)) {
            // A short group repeats its last column.
            let parts = from_fn(|k| &group[k.min(group.len() - 1)][run.clone()]);
            let terms = products_of_group(parts, &x[run.clone()], &z[run.clone()]);
            for (sum, term) in products.as_flattened_mut().iter_mut().zip(terms) {
                *sum += term;
            }
        }
    }
    products
}

/// Vᴴ [x z] for a few columns, row after row.
fn products_of_group(group: [&[Scalar]; TOGETHER], x: &[Scalar], z: &[Scalar]) -> [Scalar; 2 * TOGETHER] {
    let mut products = with_isa!(isa => {
        let mut terms = [isa.zero(); 2 * TOGETHER];
        for (t, (x, z)) in in_lanes(x).iter().zip(in_lanes(z)).enumerate() {
            for k in 0..TOGETHER {
                let v = isa.conjugate(isa.load(&in_lanes(group[k])[t]));
                terms[2 * k] = isa.plus_dot(terms[2 * k], v, isa.load(x));
                terms[2 * k + 1] = isa.plus_dot(terms[2 * k + 1], v, isa.load(z));
            }
        }
        isa.sums(terms)
    });
    for i in x.len() / LANES * LANES..x.len() {
        for k in 0..TOGETHER {
            products[2 * k] += group[k][i].conjugate() * x[i];
            products[2 * k + 1] += group[k][i].conjugate() * z[i];
        }
    }
    products
}
