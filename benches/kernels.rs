//! The speed of the kernels on one core, beside the memory's. Run it with `cargo bench`.

use ddschur::Scalar;
use ddschur::internal::*;
use std::hint::black_box;
use std::time::Instant;

/// Enough copies of a block to defeat any cache.
const WORKING_SET: usize = 400 << 20;

/// The least seconds of a few runs.
fn seconds(mut work: impl FnMut()) -> f64 {
    const RUNS: usize = 5;
    let mut least = f64::MAX;
    for _ in 0..RUNS {
        let start = Instant::now();
        work();
        least = least.min(start.elapsed().as_secs_f64());
    }
    least
}

/// Bytes per second of reading one word from each cache line.
fn bandwidth() -> f64 {
    const PASSES: usize = 20;
    const WORDS_IN_LINE: usize = 8;
    let words = vec![1u64; WORKING_SET / size_of::<u64>()];
    let time = seconds(|| {
        for _ in 0..PASSES {
            let one_per_line = black_box(&words).iter().step_by(WORDS_IN_LINE);
            assert_eq!(one_per_line.fold(0, |sum, word| sum ^ word), 0);
        }
    });
    (PASSES * WORKING_SET) as f64 / time
}

/// A factor or an operator to be timed.
struct Case {
    name: String,
    order: usize,
    bytes: usize,
}

/// Prints the speed at which copies of a block are applied to one vector, and the cost of sixteen vectors.
fn sweep<T>(case: Case, bandwidth: f64, make: impl FnMut() -> T, apply: impl Fn(&T, &mut [Scalar], Pass)) {
    let copies = WORKING_SET / case.bytes + 1;
    let blocks: Vec<T> = std::iter::repeat_with(make).take(copies).collect();
    let one = seconds_to_apply(&blocks, case.order, 1, &apply);
    let sixteen = seconds_to_apply(&blocks, case.order, 16, &apply);
    let rate = (case.bytes * copies) as f64 / one;
    println!(
        "{:38} {:5.1} GB/s, {:3.0}% of memory; 16 vectors cost {:.1} times one",
        case.name,
        rate / 1e9,
        100.0 * rate / bandwidth,
        sixteen / one
    );
}

/// The time to apply each block once to `width` vectors.
fn seconds_to_apply<T>(blocks: &[T], order: usize, width: usize, apply: impl Fn(&T, &mut [Scalar], Pass)) -> f64 {
    let mut x = vec![ONE; order * width];
    seconds(|| {
        for block in blocks {
            x.fill(ONE);
            apply(block, black_box(&mut x), Pass::wide(width));
        }
    })
}

/// Assembles and factors a full, diagonally dominant matrix.
fn dominant_factor<S: Field>(workspace: &mut Square<S>, order: usize) -> impl Factor + use<S> {
    workspace.clear(Kind::Definite, order);
    for j in 0..order {
        let column = workspace.column_mut(j);
        column[j] = S::from_real(2.0);
        column[j + 1..].fill(S::from_real(-1.0 / order as f64));
    }
    DenseFactor::new(Kind::Definite, workspace).expect("a dominant diagonal")
}

/// Times dense Cholesky and its solves.
fn dense_solve<S: Field>(precision: &str, order: usize, bandwidth: f64) {
    let mut workspace = Square::<S>::default();
    let flops = (order as f64).powi(3) / 3.0;
    let time = seconds(|| drop(dominant_factor(&mut workspace, order)));
    println!("{:38} {:5.1} Gflop/s", format!("Cholesky, {precision}, order {order}"), flops / time / 1e9);
    let bytes = dominant_factor(&mut workspace, order).bytes();
    let case = Case { name: format!("dense solve, {precision}, order {order}"), order, bytes };
    sweep(case, bandwidth, || dominant_factor(&mut workspace, order), Factor::solve);
}

/// Times the product with a Hermitian dense matrix.
fn dense_product(order: usize, bandwidth: f64) {
    let matrix = faer::Mat::from_fn(order, order, |_, _| ONE);
    let bytes = DenseOperator::bytes_for(Kind::Definite, order);
    let case = Case { name: format!("dense product, order {order}"), order, bytes };
    sweep(case, bandwidth, || DenseOperator::new(Kind::Definite, matrix.as_ref()), multiply_in_place);
}

/// x ← A x.
fn multiply_in_place(operator: &DenseOperator, x: &mut [Scalar], pass: Pass) {
    let copy = x.to_vec();
    operator.multiply(&copy, x, pass);
}

/// A subdomain's matrix, whose first `interior` unknowns are its interior.
struct Subdomain {
    matrix: Csr,
    interior: usize,
}

impl Subdomain {
    /// The middle one of 27 subdomains of a gallery problem, each of `side`³ cells.
    fn middle(name: &str, side: usize) -> Self {
        let parameters = Parameters { cells: Some(3 * side), epsilon: Some(1.0), ..Parameters::default() };
        let problem = Problem::new(name, parameters).expect("a gallery problem");
        let (rows, matrix) = problem.subdomain([3; 3], 13);
        let mut interior = Vec::new();
        let mut boundary = Vec::new();
        for (k, row) in rows.iter().enumerate() {
            let point = problem.point(row / problem.block_size());
            if point.iter().any(|coordinate| coordinate % side == 0) {
                boundary.push(k as u32);
            } else {
                interior.push(k as u32);
            }
        }
        let order = [interior.as_slice(), &boundary].concat();
        Self { matrix: matrix.principal(&order), interior: interior.len() }
    }

    fn analyse(&self) -> Analysis {
        Analysis::new(&self.matrix.pattern, self.interior)
    }

    fn factor(&self, kind: Kind, analysis: &Analysis, fronts: &mut Fronts<Scalar>) -> impl Factor + use<> {
        SparseFactor::new(kind, &self.matrix, analysis, fronts).expect("a nonsingular interior")
    }
}

/// Times the analysis, the partial factorization and the solves of one subdomain.
fn sparse_solve(name: &str, side: usize, bandwidth: f64) {
    let subdomain = Subdomain::middle(name, side);
    let analysis = subdomain.analyse();
    let mut fronts = Fronts::default();
    let analysing = seconds(|| drop(subdomain.analyse()));
    let factoring = seconds(|| drop(subdomain.factor(Kind::Definite, &analysis, &mut fronts)));
    let name = format!("{name}, {side}³ cells");
    println!("{name:38} {:5.2} ms to analyse, {:.2} ms to factor and form S", 1e3 * analysing, 1e3 * factoring);
    let bytes = subdomain.factor(Kind::Definite, &analysis, &mut fronts).bytes();
    let case = Case { name: format!("sparse solve, {name}"), order: subdomain.interior, bytes };
    sweep(case, bandwidth, || subdomain.factor(Kind::Definite, &analysis, &mut fronts), Factor::solve);
}

/// Compares the two stores for the factor of a subdomain's interior block.
fn stores<S: Field>(precision: &str, subdomain: &Subdomain) {
    let order = subdomain.interior;
    let block = subdomain.matrix.block(0..order, 0..order);
    let matrix = Csr::from_entries(order, order, block.entries().map(|(i, j, value)| (i, j, S::narrow(value))));
    let (kind, workers, fronts) = (Kind::Definite, Workers::default(), &mut Fronts::default());
    let analysis = Analysis::new(&matrix.pattern, order);
    let pivoting =
        Pivoting { kind, rank: Rank::Full, is_adaptive: false, forms_schur: true, replaces_null_pivots: false };
    let input = Input::new(pivoting, &matrix, &analysis).by_slabs(Slabbing::EXACT, Vec::new());
    let in_supernodes = || WholeFactor::new(&input, &workers, &|_| Ok(())).expect("definite").0;
    let in_panels = |fronts: &mut _| SparseFactor::new(kind, &matrix, &analysis, fronts).expect("definite");
    let factoring = seconds(|| drop(in_supernodes())) / seconds(|| drop(in_panels(fronts)));
    let (supernodes, panels) = (in_supernodes(), in_panels(fronts));
    let [one, sixteen] = [1, 16].map(|width| {
        let (pass, x) = (Pass::wide(width), &mut vec![ONE; order * width]);
        let by_supernodes = seconds(|| supernodes.backward(&supernodes.forward(x, pass), x, pass));
        by_supernodes / seconds(|| panels.solve(x, pass))
    });
    let bytes = supernodes.bytes() as f64 / panels.bytes() as f64;
    println!(
        "  {precision}, supernodes over panels: bytes {bytes:.2}, factoring {factoring:.2}, one solve {one:.2}, 16 {sixteen:.2}"
    );
}

/// Compares the two orderings by minimum fill.
fn orderings(Subdomain { matrix, interior }: &Subdomain) {
    let weights = vec![1; matrix.rows()];
    let by_bits = seconds(|| drop(small_ordering::order(&matrix.pattern, *interior)));
    let by_quotient = seconds(|| drop(minimum_degree::order(&matrix.pattern, &weights, *interior)));
    println!("  the quotient graph over bit sets: {:.1}", by_quotient / by_bits);
}

/// The subdomain on which the exact and the incomplete Schur complements are compared for memory.
fn large_subdomain() -> Subdomain {
    Subdomain::middle("convection3d_jumps", 34)
}

/// The megabytes at which this process peaks in forming the exact Schur complement.
fn peak_of_exact() -> f64 {
    let subdomain = large_subdomain();
    drop(subdomain.factor(Kind::General, &subdomain.analyse(), &mut Fronts::default()));
    peak_megabytes()
}

/// The megabytes at which this process peaks in forming the Schur complement by ILUT.
fn peak_of_ilut() -> f64 {
    let subdomain = large_subdomain();
    let dropping = Dropping { factor_tol: 3e-4, schur_tol: 1e-4, factor_fill: usize::MAX, schur_fill: usize::MAX };
    drop(ilut(&subdomain.matrix, subdomain.interior, dropping));
    peak_megabytes()
}

fn has_argument(word: &str) -> bool {
    std::env::args().any(|argument| argument == word)
}

fn main() {
    if has_argument("exact") {
        println!("{}", peak_of_exact());
        return;
    }
    if has_argument("ilut") {
        println!("{}", peak_of_ilut());
        return;
    }
    if has_argument("alternatives") {
        for (name, side) in
            [("poisson3d", 8), ("poisson3d", 12), ("elasticity3d", 6), ("poisson3d", 50), ("elasticity3d", 26)]
        {
            println!("{name}, {side}³ cells");
            let subdomain = Subdomain::middle(name, side);
            stores::<Scalar>("64 bits", &subdomain);
            stores::<Single>("32 bits", &subdomain);
            if subdomain.matrix.rows() <= small_ordering::LIMIT {
                orderings(&subdomain);
            }
        }
        return;
    }
    let bandwidth = bandwidth();
    println!("{:38} {:5.1} GB/s", "reading memory", bandwidth / 1e9);
    if has_argument("memory") {
        return;
    }
    for order in [300, 1200] {
        dense_solve::<Single>("32 bits", order, bandwidth);
        dense_solve::<Scalar>("64 bits", order, bandwidth);
        dense_product(order, bandwidth);
    }
    sparse_solve("poisson3d", 8, bandwidth);
    sparse_solve("poisson3d", 15, bandwidth);
    sparse_solve("elasticity3d", 6, bandwidth);
}
