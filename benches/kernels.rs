//! The speed of the kernels on one core, beside the memory's. Run it with `cargo bench`.

use ddschur::Scalar;
use ddschur::internal::*;
use std::hint::black_box;
use std::time::Instant;

/// Enough copies of a block to defeat any cache.
const WORKING_SET: usize = 400 << 20;

/// The least seconds of a few runs.
fn seconds(mut work: impl FnMut()) -> f64 {
    let once = |_| {
        let start = Instant::now();
        work();
        start.elapsed().as_secs_f64()
    };
    (0..5).map(once).fold(f64::MAX, f64::min)
}

/// Bytes per second of reading one word from each cache line.
fn bandwidth() -> f64 {
    let words = vec![1u64; WORKING_SET / 8];
    let sum = || black_box(&words).iter().step_by(8).fold(0, |sum, word| sum ^ word);
    20.0 * WORKING_SET as f64 / seconds(|| (0..20).for_each(|_| assert_eq!(sum(), 0)))
}

/// Applies copies of a block of `bytes` bytes and `order` rows to one vector, and to sixteen.
fn sweep<T>(
    name: &str,
    (order, bytes): (usize, usize),
    limit: f64,
    make: impl FnMut() -> T,
    apply: impl Fn(&T, &mut [Scalar], Pass),
) {
    let blocks: Vec<T> = std::iter::repeat_with(make).take(WORKING_SET / bytes + 1).collect();
    let [one, sixteen] = [1, 16].map(|width| {
        let mut x = vec![ONE; order * width];
        seconds(|| {
            for block in &blocks {
                x.fill(ONE);
                apply(block, black_box(&mut x), Pass::wide(width));
            }
        })
    });
    let rate = (bytes * blocks.len()) as f64 / one;
    println!(
        "{name:38} {:5.1} GB/s, {:3.0}% of memory; 16 vectors cost {:.1} times one",
        rate / 1e9,
        100.0 * rate / limit,
        sixteen / one
    );
}

fn dense<S: Field>(precision: &str, order: usize, limit: f64) {
    let mut room = Square::<S>::default();
    let mut factor = || {
        room.clear(Kind::Definite, order);
        (0..order).for_each(|j| {
            (j..order)
                .for_each(|i| room.column_mut(j)[i] = S::from_real(if i == j { 2.0 } else { -1.0 / order as f64 }))
        });
        DenseFactor::new(Kind::Definite, room.view_mut()).expect("a dominant diagonal")
    };
    let rate = (order as f64).powi(3) / 3.0 / seconds(|| drop(factor()));
    println!("{:38} {:5.1} Gflop/s", format!("Cholesky, {precision}, order {order}"), rate / 1e9);
    sweep(
        &format!("dense solve, {precision}, order {order}"),
        (order, factor().bytes()),
        limit,
        factor,
        |factor, x, pass| factor.solve(x, pass),
    );
}

/// The middle subdomain of 27, with its interior first.
fn subdomain(name: &str, side: usize) -> (Csr, usize) {
    let problem = Problem::new(name, Parameters { cells: Some(3 * side), epsilon: Some(1.0), ..Parameters::default() })
        .expect("a gallery problem");
    let (rows, matrix) = problem.subdomain([3; 3], 13);
    let is_boundary = |k: &u32| problem.point(rows[*k as usize] / problem.block_size()).iter().any(|at| at % side == 0);
    let mut order: Vec<u32> = (0..rows.len() as u32).collect();
    order.sort_by_key(is_boundary);
    (matrix.principal(&order), order.partition_point(|k| !is_boundary(k)))
}

fn sparse(name: &str, side: usize, limit: f64) {
    let ((matrix, interior), mut fronts) = (subdomain(name, side), Fronts::default());
    let (analysis, analysing) =
        (Analysis::new(&matrix.pattern, interior), seconds(|| drop(Analysis::new(&matrix.pattern, interior))));
    let mut factor =
        || SparseFactor::new(Kind::Definite, &matrix, &analysis, &mut fronts).expect("a definite interior");
    let name = format!("{name}, {side}³ cells");
    println!(
        "{name:38} {:5.2} ms to analyse, {:.2} ms to factor and form S",
        1e3 * analysing,
        1e3 * seconds(|| drop(factor()))
    );
    sweep(&format!("sparse solve, {name}"), (interior, factor().bytes()), limit, factor, |factor, x, pass| {
        factor.solve(x, pass)
    });
}

/// The megabytes at which this process peaks in forming the Schur complement of one large subdomain.
fn peak(is_exact: bool) -> f64 {
    let (matrix, interior) = subdomain("convection3d_jumps", 34);
    if is_exact {
        drop(SparseFactor::new(
            Kind::General,
            &matrix,
            &Analysis::new(&matrix.pattern, interior),
            &mut Fronts::default(),
        ));
    } else {
        drop(ilut(
            &matrix,
            interior,
            Dropping { factor_tol: 3e-4, schur_tol: 1e-4, factor_fill: usize::MAX, schur_fill: usize::MAX },
        ));
    }
    peak_megabytes()
}

fn main() {
    let asks = |word: &str| std::env::args().any(|argument| argument == word);
    if asks("exact") || asks("ilut") {
        return println!("{}", peak(asks("exact")));
    }
    let limit = bandwidth();
    println!("{:38} {:5.1} GB/s", "reading memory", limit / 1e9);
    if asks("memory") {
        return;
    }
    for order in [300, 1200] {
        dense::<Single>("32 bits", order, limit);
        dense::<Scalar>("64 bits", order, limit);
        let (matrix, bytes) =
            (faer::Mat::from_fn(order, order, |_, _| ONE), DenseOperator::bytes_for(Kind::Definite, order));
        let multiply = |operator: &DenseOperator, x: &mut [Scalar], pass| {
            let copy = x.to_vec();
            operator.multiply(&copy, x, pass)
        };
        sweep(
            &format!("dense product, order {order}"),
            (order, bytes),
            limit,
            || DenseOperator::new(Kind::Definite, matrix.as_ref()),
            multiply,
        );
    }
    [("poisson3d", 8), ("poisson3d", 15), ("elasticity3d", 6)]
        .into_iter()
        .for_each(|(name, side)| sparse(name, side, limit));
}
