//! The decisions of a solve, from numbers alone: when an answer is accurate, when a run ends, and what follows.

use ddschur::internal::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// A norm whose load is one.
fn measure(residual: f64, rounding: f64) -> Measure {
    Measure { residual, load: 1.0, rounding }
}

/// One right-hand side with one cluster.
fn accuracy(plain: Measure, cluster: Measure) -> Accuracy {
    Accuracy { columns: vec![Column { plain, whole: measure(0.0, 0.0), clusters: vec![cluster] }] }
}

fn asked() -> [Tolerance; 1] {
    [Tolerance::relative(1e-8)]
}

#[test]
fn small_plain_residual_does_not_excuse_a_cluster() {
    let hidden = accuracy(measure(1e-20, 0.0), measure(1e-2, 1e-16));
    assert!(hidden.meets_in_plain_norm(&asked()) && !hidden.meets(&asked()));
    assert!(hidden.excess(&asked()) > 1e4 && !hidden.is_near_rounding_level(&asked()));
}

#[test]
fn norm_that_rounding_holds_up_passes_only_at_that_level() {
    let small = measure(1e-12, 1e-16);
    assert!(accuracy(measure(5e-5, 1e-4), small).excess(&asked()) <= 1.0);
    assert!(accuracy(measure(5e-3, 1e-4), small).excess(&asked()) > 1.0);
}

#[test]
fn nan_is_never_accurate() {
    let spoilt = accuracy(measure(0.0, 0.0), measure(f64::NAN, 1.0));
    assert!(!spoilt.meets(&asked()) && !spoilt.is_near_rounding_level(&asked()));
}

/// A run that is to reduce the true residual by 10⁸.
fn progress(budget: Option<StepBudget>) -> Progress {
    let target = 1e-8;
    Progress::new(Expectation {
        target,
        residual_per_norm: 1.0,
        is_ratio_exact: true,
        highest_rise: 1e4,
        budget,
        most_steps: 10_000,
    })
}

/// The first early stop, with its step, of a run whose norm changes by `rate` at each step until it is due.
fn first_stop(rate: f64, budget: Option<StepBudget>) -> Option<(usize, EarlyStop)> {
    let mut progress = progress(budget);
    for step in 0..5000 {
        let norm = rate.powi(step as i32);
        assert!(progress.record(step, norm) && !progress.record(step, norm));
        if progress.is_due(norm) {
            return None;
        }
        if let Some(stop) = progress.early_stop(norm) {
            return Some((step, stop));
        }
    }
    panic!("the run never ended");
}

#[test]
fn run_ends_for_slowness_only_if_there_is_a_remedy() {
    let budget = Some(StepBudget { observed: 30, most_predicted: 200.0 });
    assert_eq!(first_stop(0.8, budget), None);
    assert_eq!(first_stop(0.99, budget), Some((30, EarlyStop::Slow)));
    assert_eq!(first_stop(0.99, None), None);
    assert_eq!(first_stop(1.0, None), Some((1000, EarlyStop::Stagnant)));
    assert_eq!(first_stop(11.0, None), Some((4, EarlyStop::Diverging)));
}

#[test]
fn gap_to_the_true_residual_is_drift_unless_the_plain_norm_is_done() {
    for (is_plain_norm_done, expected) in [(false, Some(EarlyStop::Drifted)), (true, None)] {
        let mut progress = progress(None);
        progress.record(0, 1.0);
        progress.record(1, 1e-8);
        progress.calibrate(1e-8, Measurement { residual: 1e-5, excess: 1e3, is_plain_norm_done });
        assert_eq!(progress.early_stop(1e-8), expected);
        assert!(!progress.is_due(1e-10) && progress.is_due(1e-12));
    }
}

prop_compose! {
    fn any_situation()(
        shortfall in prop_oneof![
            Just(Shortfall::Exhausted),
            Just(Shortfall::Failed(Reason::BREAKDOWN)),
            Just(Shortfall::Failed(Reason::GREW)),
            Just(Shortfall::Failed(Reason::INDEFINITE_PRECONDITIONER)),
        ],
        digits in -3.0..6.0f64,
        is_near_rounding_level: bool,
        is_averaged: bool,
        may_leave_cg: bool,
        ignores_asymmetry: bool,
        has_remedy: bool,
    ) -> Situation {
        let remedy = has_remedy.then_some(Remedy::DoublePrecision);
        Situation {
            shortfall,
            gain: 10f64.powf(digits),
            is_near_rounding_level,
            is_averaged,
            may_leave_cg,
            ignores_asymmetry,
            remedy_for_slowness: remedy,
            remedy_for_failure: remedy,
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn investing_by_the_solves_so_far_costs_about_six_times_the_least_at_most(
        cost in 1e11..1e13f64,
        share in 0.01..1.0f64,
        solves in 1..500usize,
    ) {
        let saving = share * cost;
        let investments = [Investment { remedy: Remedy::Direct, cost, saving }];
        let invested_after = (1..solves).find(|&done| best_investment(&investments, solves_expected(done as f64), false).is_some());
        let without_investing = solves as f64 * saving;
        let spent = match invested_after {
            Some(done) => done as f64 * saving + cost,
            None => without_investing,
        };
        let least = cost.min(without_investing);
        prop_assert!(spent <= 6.1 * least + saving);
    }

    #[test]
    fn answer_at_rounding_level_takes_no_fallback_and_no_other_is_accepted(situation in any_situation()) {
        let recovery = situation.recovery();
        if situation.is_near_rounding_level {
            prop_assert!(matches!(recovery, Recovery::Refine | Recovery::AcceptRoundingLevel));
        } else {
            prop_assert_ne!(recovery, Recovery::AcceptRoundingLevel);
        }
    }

    #[test]
    fn same_run_is_repeated_only_after_a_gain(situation in any_situation()) {
        prop_assert!(situation.recovery() != Recovery::Refine || situation.gain >= 2.0);
    }

    #[test]
    fn failure_of_flexible_cg_changes_neither_the_set_up_nor_the_kind(situation in any_situation(), is_slow: bool) {
        let shortfall = if is_slow { Shortfall::Slow } else { situation.shortfall };
        let recovery = Situation { is_averaged: true, shortfall, ..situation }.recovery();
        prop_assert!(!matches!(recovery, Recovery::Strengthen(_) | Recovery::SwitchToGmres | Recovery::GiveUp(_)));
    }

    #[test]
    fn solve_is_given_up_only_when_nothing_is_left_to_try(situation in any_situation()) {
        let has_way_out = situation.remedy_for_failure.is_some() || situation.may_leave_cg;
        prop_assert!(!(has_way_out && matches!(situation.recovery(), Recovery::GiveUp(_))));
    }
}

/// The work of 200 matrices, if the k-th after a renewal takes k times `growth` more steps. `renews` gets the last ones.
fn work_of_sequence(price: f64, growth: f64, mut renews: impl FnMut(f64) -> bool) -> f64 {
    let mut extra = 0.0;
    let mut next = || {
        let is_new = renews(extra);
        extra = if is_new { 0.0 } else { extra + growth };
        if is_new { price } else { extra }
    };
    (0..200).map(|_| next()).sum()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn debt_renews_nearly_as_well_as_the_best_period(price in 5.0..200.0, growth in 0.1..400.0) {
        let periodic = |period: f64| work_of_sequence(price, growth, |extra| extra > (period - 1.5) * growth);
        let best = (1..200).map(|period| periodic(period.into())).fold(f64::MAX, f64::min);
        let mut debt = Debt::default();
        let own = work_of_sequence(price, growth, |extra| {
            debt.add(extra);
            let is_new = !debt.admits(price);
            if is_new {
                debt.settle();
            }
            is_new
        });
        prop_assert!(own <= 1.35 * best + 8.0 * growth, "{own} against {best}");
    }
}

#[test]
fn next_matrix_keeps_less_as_it_drifts_further_and_as_old_parts_cost_steps() {
    let mut wear = Wear::default();
    wear.add(Age::New, 1.0, 8.0, 20.0, 1.0);
    let slight = Outlook { set_up: 200.0, solves: 1.0, share: 1.0, drift: 0.01, has_interface: true, may_lag: true };
    let far = Outlook { drift: 10.0, ..slight };
    assert_eq!(wear.next_age(&slight), Age::Lagged);
    assert_eq!(wear.next_age(&Outlook { may_lag: false, ..slight }), Age::Refreshed);
    assert_eq!(wear.next_age(&Outlook { solves: 1000.0, ..slight }), Age::Refreshed);
    assert_eq!(wear.next_age(&Outlook { has_interface: false, ..far }), Age::New);
    assert_eq!(wear.next_age(&far), Age::Refreshed);
    wear.add(Age::Refreshed, 1.0, 8.0, 20.0 + far.set_up, 1.0);
    assert_eq!(wear.next_age(&far), Age::New);
}
