//! Properties of the kernels on random matrices, against faer's dense solvers.

#[path = "../common/mod.rs"]
mod common;
mod dense;
mod krylov;
mod numberings;
mod orderings;
mod pivoting;
mod scratch;
mod sparse;
mod subspaces;

use common::*;
use ddschur::Scalar;
use ddschur::internal::*;
use faer::Mat;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn any_kind() -> impl Strategy<Value = Kind> {
    prop_oneof![Just(Kind::Definite), Just(Kind::Indefinite), Just(Kind::General)]
}

fn any_width() -> impl Strategy<Value = usize> {
    prop::sample::select(&[1, 8, 16][..])
}

/// So many cases, the same on every run.
fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default() }
}

/// A share of the unknowns. A share above one gives all of them, so that tests often meet an empty interface.
fn share_of(order: usize, share: f64) -> usize {
    ((share * order as f64) as usize).min(order)
}
