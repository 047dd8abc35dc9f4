//! The ladder of remedies, on plans that exist only as what it is told of them.

use ddschur::internal::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const FREE: Freedom = Freedom {
    method: true,
    subdomains: true,
    coarse: true,
    overlap: true,
    precision: true,
    compression: true,
    schur: true,
};

/// Two levels in 32 bits, with room for everything.
const FIRST_PLAN: Standing = Standing {
    is_free: FREE,
    is_direct: false,
    has_interface: true,
    is_stale: false,
    has_overlap: false,
    is_single: true,
    is_compressed: false,
    is_definite: true,
    has_room_for_vectors: true,
    are_vectors_cheap: true,
    direct_fits: true,
    exact_fits: true,
};

/// The plan that a ladder makes of the first one.
fn standing(first: Standing, ladder: &Ladder) -> Standing {
    let is_direct = ladder.has(Remedy::Direct);
    Standing {
        is_direct,
        has_interface: !is_direct,
        is_single: first.is_single && !ladder.has(Remedy::DoublePrecision),
        is_compressed: is_direct && first.is_free.compression && !ladder.has(Remedy::NoCompression),
        has_room_for_vectors: first.has_room_for_vectors && !is_direct,
        ..first
    }
}

/// The remedies for some troubles in turn, up to the first that has none.
fn climb(first: Standing, troubles: impl IntoIterator<Item = Trouble>) -> Vec<Remedy> {
    let mut ladder = Ladder::default();
    let remedies = troubles.into_iter().map_while(|trouble| {
        let remedy = ladder.next(trouble, &standing(first, &ladder))?;
        ladder.take(remedy, Trigger::Trouble(trouble));
        Some(remedy)
    });
    remedies.collect()
}

#[test]
fn slow_solves_lead_through_compressed_factors_to_exact_ones() {
    use Remedy::*;
    assert_eq!(climb(FIRST_PLAN, [Trouble::Slow; 9]), [RicherCoarseSpace, Direct, DoublePrecision, NoCompression]);
    assert_eq!(climb(Standing { are_vectors_cheap: false, ..FIRST_PLAN }, [Trouble::Slow]), [Direct]);
}

#[test]
fn direct_solver_that_does_not_fit_is_not_tried_again() {
    use {Remedy::*, Trouble::*};
    let first = Standing { are_vectors_cheap: false, ..FIRST_PLAN };
    assert_eq!(
        climb(first, [Slow, OutOfMemory, OutOfMemory, OutOfMemory, Slow, Slow]),
        [Direct, MoreCompression, MoreCompression, NoDirect, RicherCoarseSpace, Overlap]
    );
}

prop_compose! {
    fn any_first_plan()(is_free: [bool; 7], has: [bool; 6]) -> Standing {
        let [method, subdomains, coarse, overlap, precision, compression, schur] = is_free;
        let [is_single, is_definite, has_room_for_vectors, are_vectors_cheap, direct_fits, exact_fits] = has;
        let is_free = Freedom { method, subdomains, coarse, overlap, precision, compression, schur };
        Standing { is_free, is_single, is_definite, has_room_for_vectors, are_vectors_cheap, direct_fits, exact_fits, ..FIRST_PLAN }
    }
}

fn any_troubles() -> impl Strategy<Value = Vec<Trouble>> {
    use Trouble::*;
    let troubles = &[Slow, Slow, Failed, TooFewBits, Breakdown, Sensitive, OutOfMemory, OutOfMemory][..];
    prop::collection::vec(prop::sample::select(troubles), 1..6)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 5000, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn ladder_ends_whatever_troubles_recur(first in any_first_plan(), troubles in any_troubles()) {
        prop_assert!(climb(first, troubles.into_iter().cycle().take(100)).len() < 40);
    }

    #[test]
    fn no_remedy_changes_what_the_options_have_fixed(first in any_first_plan(), troubles in any_troubles()) {
        for remedy in climb(first, troubles.into_iter().cycle().take(100)) {
            let is_free = first.is_free;
            prop_assert!(match remedy {
                Remedy::Direct | Remedy::NoDirect => is_free.method && first.direct_fits,
                Remedy::RicherCoarseSpace | Remedy::NoRicherCoarseSpace => is_free.coarse,
                Remedy::Overlap => is_free.overlap,
                Remedy::DoublePrecision => is_free.precision,
                Remedy::NoCompression | Remedy::MoreCompression => is_free.compression,
                Remedy::LargerSubdomains | Remedy::SmallerSubdomains => is_free.subdomains,
                Remedy::IncompleteSchur => is_free.schur,
                Remedy::StoreLess => true,
                Remedy::Renewal => first.is_stale,
                Remedy::ExactFactors => false,
            }, "{remedy:?}");
        }
    }

    #[test]
    fn no_solve_is_given_up_before_exact_factors_that_fit(first in any_first_plan(), failures: [bool; 8]) {
        let first = Standing { is_free: FREE, direct_fits: true, ..first };
        let remedies = climb(first, failures.map(|has_failed| if has_failed { Trouble::Failed } else { Trouble::Slow }));
        prop_assert!(remedies.contains(&Remedy::Direct) && remedies.contains(&Remedy::NoCompression));
        prop_assert_eq!(remedies.contains(&Remedy::DoublePrecision), first.is_single);
    }
}
