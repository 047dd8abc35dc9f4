//! The table of a comparison, and its conclusion.

use super::trial::{Bench, NEGLIGIBLE_SECONDS, Outcome, Trial, joined_options};
use crate::job::quoted;
use crate::options::{self, PetscOption};
use crate::report::{is_direct, number, texts};
use ddschur::internal::Kind;

/// Two times are a tie within this share of the shorter, plus a negligible time.
const TIE_SHARE: f64 = 0.15;

pub fn heading() -> String {
    format!("{:20} {:>9} {:>10} {:>13} {:>8}", "solver", "seconds", "iterations", "true residual", "peak MB")
}

/// A solver's line of the table. `kind` is what the matrix is believed to be.
pub fn row(trial: &Trial, kind: Kind, time_limit: f64) -> String {
    let result = match &trial.outcome {
        Outcome::Converged(report) => format!(
            "{:9.3} {:10} {:13.1e} {:8.0}{}{}",
            seconds(trial),
            number(report, "iterations"),
            number(report, "relative_residual"),
            number(report, "peak_megabytes"),
            if is_direct(report) { "  direct" } else { "" },
            if trial.kind == kind { "" } else { "  on a second try, as indefinite" }
        ),
        Outcome::Diverged(report) => {
            let reason = report["reason"].as_str().unwrap_or_default();
            let residual = number(report, "relative_residual");
            format!("failed: {reason} after {} iterations, true residual {residual:.1e}", report["iterations"])
        }
        Outcome::Failed(cause) => format!("failed: {cause}"),
        Outcome::OutOfTime => format!("stopped at the time limit of {time_limit} s"),
        Outcome::NotRun(cause) => format!("not run: {cause}"),
    };
    format!("{:20} {result}", trial.solver.name())
}

/// Those that converged in about the least time, the fastest first.
fn leaders(trials: &[Trial]) -> Vec<&Trial> {
    let mut leaders: Vec<&Trial> = trials.iter().filter(|trial| trial.seconds().is_some()).collect();
    leaders.sort_by(|a, b| seconds(a).total_cmp(&seconds(b)));
    let Some(fastest) = leaders.first() else { return leaders };
    let limit = seconds(fastest) * (1.0 + TIE_SHARE) + NEGLIGIBLE_SECONDS;
    leaders.retain(|trial| seconds(trial) <= limit);
    leaders
}

/// The time of a trial that converged.
fn seconds(trial: &Trial) -> f64 {
    trial.seconds().unwrap_or(f64::NAN)
}

/// Whether a solver has read an option. One that left no report is taken to have.
fn has_used(trial: &Trial, option: &PetscOption) -> bool {
    trial.report().is_none_or(|report| !texts(report, "unused_options").iter().any(|name| option.is(name)))
}

/// The user's options that every solver which ran to its end has left unused.
pub fn unused<'a>(user_options: &'a [PetscOption], trials: &[Trial]) -> Vec<&'a PetscOption> {
    let ended: Vec<&Trial> = trials.iter().filter(|trial| trial.report().is_some()).collect();
    if ended.is_empty() {
        return Vec::new();
    }
    user_options.iter().filter(|option| !ended.iter().any(|trial| has_used(trial, option))).collect()
}

/// The `MatOption` that an application must set for a solver, if any. ddschur needs none.
fn declaration(trial: &Trial) -> Option<&'static str> {
    if !trial.solver.is_rival() {
        return None;
    }
    match trial.kind {
        Kind::Definite | Kind::Indefinite if cfg!(petsc_complex) => Some("MAT_HERMITIAN"),
        Kind::Definite => Some("MAT_SPD"),
        Kind::Indefinite => Some("MAT_SYMMETRIC"),
        _ => None,
    }
}

/// Who won, and how to run it. The last line is the whole command. `None` if no solver converged.
pub fn conclusion(bench: &Bench, trials: &[Trial]) -> Option<String> {
    let leaders = leaders(trials);
    let first = *leaders.first()?;
    let name = first.solver.name();
    let mut lines = Vec::new();
    if leaders.len() == 1 {
        lines.push(format!("Fastest: {name}."));
    } else {
        let names: Vec<&str> = leaders.iter().map(|trial| trial.solver.name()).collect();
        lines.push(format!("A tie, too close to call: {}.", names.join("; ")));
    }

    let mut options = joined_options(first.solver, first.kind, &bench.user_options);
    options.retain(|option| has_used(first, option));
    let options = options::words(&options);
    lines.push(match declaration(first) {
        None => format!("The options for {name} in an application:"),
        Some(flag) => format!("The options for {name} in an application, with MatSetOption(A, {flag}, PETSC_TRUE):"),
    });
    lines.push(quoted(&options));
    lines.push("The whole command:".into());
    lines.push(bench.jobs.command_line(&[bench.flags(first.solver, first.kind), options].concat()));
    Some(lines.join("\n"))
}
