//! Random matrices, and errors against faer's dense algebra.

use ddschur::Scalar;
use ddschur::internal::*;
use faer::{Col, ColRef, Mat, MatRef};

pub fn random_scalar(random: &mut fastrand::Rng) -> Scalar {
    let mut value = [ZERO];
    bytemuck::cast_slice_mut::<Scalar, f64>(&mut value).fill_with(|| random.f64() - 0.5);
    value[0]
}

/// Sparse, with a symmetric pattern. A definite one is diagonally dominant; the others have some zero diagonals.
pub fn random_matrix(kind: Kind, order: usize, seed: u64) -> Csr {
    let (mut random, mut entries, mut sizes) = (fastrand::Rng::with_seed(seed), Vec::new(), vec![0.1; order]);
    for (i, _) in (1..order).flat_map(|i| (0..3).map(move |k| (i, k))) {
        let (j, value) = (random.usize(i.saturating_sub(12)..i), random_scalar(&mut random));
        entries.extend([
            (i, j, value),
            (j, i, if kind == Kind::General { random_scalar(&mut random) } else { value.conjugate() }),
        ]);
        [i, j].iter().for_each(|&k| sizes[k] += value.modulus());
    }
    let diagonal = |i: usize| if kind == Kind::Definite { sizes[i] } else { random.i32(-1..=1) as f64 };
    entries.extend((0..order).map(diagonal).enumerate().map(|(i, value)| (i, i, Scalar::from_real(value))));
    Csr::from_entries(order, order, entries.into_iter())
}

pub fn dense(matrix: &Csr) -> Mat<Scalar> {
    let mut dense = Mat::zeros(matrix.rows(), matrix.columns);
    matrix.entries().for_each(|(i, j, value)| dense[(i, j)] = value);
    dense
}

/// The factor of a dense matrix, in the precision `S`.
pub fn dense_factor<S: Field>(kind: Kind, matrix: MatRef<Scalar>) -> impl Factor + use<S> {
    let mut square = Square::<S>::default();
    square.clear(Kind::General, matrix.nrows());
    for (j, column) in matrix.col_iter().enumerate() {
        for (entry, &value) in square.column_mut(j).iter_mut().zip(column.iter()) {
            *entry = S::narrow(value);
        }
    }
    DenseFactor::new(kind, &mut square).unwrap()
}

pub fn condition(matrix: MatRef<Scalar>) -> f64 {
    let values = matrix.singular_values().unwrap();
    values.last().map_or(1.0, |least| values[0].max(1.0) / least)
}

/// The largest relative error of a factor's solves, at every width and in both directions.
pub fn solve_error(factor: &dyn Factor, matrix: MatRef<Scalar>) -> f64 {
    let error = |(width, adjoint): (usize, bool)| {
        let mut random = fastrand::Rng::with_seed(1);
        let known = Mat::from_fn(matrix.nrows(), width, |_, _| random_scalar(&mut random));
        let b = if adjoint { matrix.adjoint() * &known } else { matrix * &known };
        let mut x: Vec<Scalar> = b.row_iter().flat_map(|row| row.iter().copied()).collect();
        factor.solve(&mut x, Pass { adjoint, ..Pass::wide(width) });
        (MatRef::from_row_major_slice(&x, matrix.nrows(), width) - &known).norm_max()
    };
    [1, 8, 16]
        .into_iter()
        .flat_map(|width| [(width, false), (width, true)])
        .map(error)
        .fold(0.0, |worst, error| if error <= worst { worst } else { error })
}

/// The error of a solve that may compute in 32 bits, for a solution whose entries are about as large as `unit`.
pub fn rounded_solve_error(factor: &dyn Factor, matrix: MatRef<Scalar>, adjoint: bool, unit: f64) -> f64 {
    let mut random = fastrand::Rng::with_seed(1);
    let known = Col::from_fn(matrix.nrows(), |_| random_scalar(&mut random));
    let b = if adjoint { matrix.adjoint() * &known } else { matrix * &known };
    let mut x: Vec<Scalar> = b.iter().map(|value| value.times(unit)).collect();
    factor.solve(&mut x, Pass { adjoint, may_round: true, ..Pass::SINGLE });
    let errors = Col::from_fn(x.len(), |i| x[i].times(1.0 / unit) - known[i]);
    errors.norm_l2()
}

/// The error of a dense operator's product, plus that of its adjoint's.
pub fn product_error(kind: Kind, a: MatRef<Scalar>) -> f64 {
    let operator = DenseOperator::new(kind, a);
    let x: Vec<Scalar> = (0..a.nrows()).map(|i| Scalar::from_real(noise(i, 0))).collect();
    let column = ColRef::from_slice(&x);
    let mut total = 0.0;
    for (adjoint, expected) in [(false, a * column), (true, a.adjoint() * column)] {
        let mut y = vec![ZERO; x.len()];
        operator.multiply(&x, &mut y, Pass { adjoint, ..Pass::SINGLE });
        total += (ColRef::from_slice(&y) - expected).norm_max();
    }
    total
}
