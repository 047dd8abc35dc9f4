//! Trying one solver, and finding whose fault it is if there is no answer: the launcher's, an option's or the solver's.
//!
//! The test is a problem so small and easy that no solver fails on it. What goes wrong there too is not the matrix's
//! doing.

use super::solvers::Solver;
use crate::job::{Ending, Jobs};
use crate::options::{self, PetscOption};
use crate::{refusal, report};
use ddschur::Result;
use ddschur::internal::Kind;
use serde_json::Value;

const EASY_PROBLEM: [&str; 4] = ["--problem", "poisson2d", "--cells", "24"];
/// It takes next to no time, but a launcher may be slow.
const EASY_SECONDS: f64 = 120.0;
/// A run this short is at the mercy of a cold cache or another process, and is cheap to repeat.
const SHORT_SECONDS: f64 = 2.0;
/// Below this, repeating cannot change the verdict.
pub const NEGLIGIBLE_SECONDS: f64 = 0.01;
/// A solver that takes more than this many times as long as another is not repeated.
const OUT_OF_REACH: f64 = 3.0;
const MOST_RUNS: usize = 3;

pub enum Outcome {
    Converged(Value),
    Diverged(Value),
    /// It gave an error or crashed on this matrix.
    Failed(String),
    OutOfTime,
    /// This PETSc lacks it, or the user's options rule it out.
    NotRun(String),
}

/// A solver on the user's system.
pub struct Trial {
    pub solver: Solver,
    pub kind: Kind,
    pub outcome: Outcome,
}

/// What all trials share.
pub struct Bench {
    pub jobs: Jobs,
    /// The flags of `solve` that describe the system.
    pub system: Vec<String>,
    /// Whether PETSc has yet to be told the kind of the matrix.
    pub declares_kind: bool,
    pub user_options: Vec<PetscOption>,
    pub time_limit: f64,
}

/// The solver's options that the user has not set otherwise, and then the user's.
pub fn joined_options(solver: Solver, kind: Kind, user_options: &[PetscOption]) -> Vec<PetscOption> {
    let own = solver.options(kind);
    let words: Vec<&str> = own.split_whitespace().collect();
    let mut options = Vec::new();
    for pair in words.chunks(2) {
        let name = pair[0];
        let value = pair[1];
        if !user_options.iter().any(|option| option.is(name)) {
            options.push(PetscOption { name: name.to_owned(), value: Some(value.to_owned()) });
        }
    }
    options.extend_from_slice(user_options);
    options
}

impl Trial {
    pub fn report(&self) -> Option<&Value> {
        match &self.outcome {
            Outcome::Converged(report) | Outcome::Diverged(report) => Some(report),
            _ => None,
        }
    }

    /// For the set-up and the solve, if it converged.
    pub fn seconds(&self) -> Option<f64> {
        let Outcome::Converged(report) = &self.outcome else { return None };
        Some(report::number(report, "set_up_seconds") + report::number(report, "solve_seconds"))
    }

    /// Whether ddschur's factorizations have shown that the matrix is not definite.
    pub fn has_found_indefinite(&self) -> bool {
        self.report().is_some_and(|report| report["matrix_kind"] == Kind::Indefinite.name())
    }

    /// Whether it failed in a way that a matrix which is not definite after all would explain.
    fn may_be_misled(&self) -> bool {
        let has_broken_down = match &self.outcome {
            Outcome::Diverged(report) => report["reason"] != "DIVERGED_ITS",
            outcome => matches!(outcome, Outcome::Failed(_)),
        };
        let was_told = self.solver.is_rival() || self.solver == Solver::Incomplete;
        has_broken_down && was_told && self.kind == Kind::Definite
    }
}

impl Bench {
    fn run(&self, flags: &[String], options: &[PetscOption], seconds: f64) -> Result<Ending> {
        let words = [flags, &["--".to_owned()], &options::words(options)].concat();
        self.jobs.run(&words, seconds)
    }

    fn run_easy(&self, options: &[PetscOption]) -> Result<Ending> {
        self.run(&EASY_PROBLEM.map(str::to_owned), options, EASY_SECONDS)
    }

    /// Refuses a launcher that does not start one job on all the ranks.
    pub fn check_launch(&self) -> Result<()> {
        match self.run_easy(&[])? {
            Ending::Reported(_) => Ok(()),
            Ending::Refused(message) => Err(refusal(format!("no solver has been tried: {message}"))),
            Ending::Died { status, lines } => {
                Err(self.jobs.launch_error(format!("{status}.\n  {}", lines.join("\n  "))))
            }
            Ending::OutOfTime => Err(self.jobs.launch_error(format!("nothing came of it in {EASY_SECONDS} s."))),
        }
    }

    /// The flags of `solve` for one solver. ddschur finds the kind by itself, and its time includes that.
    pub fn flags(&self, solver: Solver, kind: Kind) -> Vec<String> {
        let mut flags = self.system.clone();
        if self.declares_kind && solver.is_rival() && kind.is_hermitian() {
            flags.push("--kind".into());
            flags.push(if kind == Kind::Definite { "definite" } else { "symmetric" }.into());
        }
        flags
    }

    /// An error that is the fault of one of the user's options ends the comparison, which would be unfair without
    /// that solver. Only ddschur's variants may be left out, as they set options that the user's may exclude.
    fn explain(&self, solver: Solver, kind: Kind, message: String) -> Result<Outcome> {
        match self.run_easy(&joined_options(solver, kind, &[]))? {
            Ending::Refused(cause) => return Ok(Outcome::NotRun(format!("this PETSc lacks it: {cause}"))),
            Ending::Reported(_) if !self.user_options.is_empty() => (),
            _ => return Ok(Outcome::Failed(message)),
        }
        let with_options = self.run_easy(&joined_options(solver, kind, &self.user_options))?;
        if !matches!(with_options, Ending::Refused(same) if same == message) {
            return Ok(Outcome::Failed(message));
        }
        if solver.is_variant() {
            return Ok(Outcome::NotRun(format!("your options rule it out: {message}")));
        }
        Err(refusal(format!("a bad option, and not the matrix, has stopped {}: {message}", solver.name())))
    }

    fn try_once(&self, solver: Solver, kind: Kind) -> Result<Trial> {
        let options = joined_options(solver, kind, &self.user_options);
        let outcome = match self.run(&self.flags(solver, kind), &options, self.time_limit)? {
            Ending::Reported(report) if report["converged"] == true => Outcome::Converged(report),
            Ending::Reported(report) => Outcome::Diverged(report),
            Ending::Refused(message) => self.explain(solver, kind, message)?,
            Ending::Died { status, lines } => {
                let first = lines.first().map_or("no message", |line| line.trim());
                Outcome::Failed(format!("it crashed ({status}): {first}"))
            }
            Ending::OutOfTime => Outcome::OutOfTime,
        };
        Ok(Trial { solver, kind, outcome })
    }

    /// A matrix is only believed to be definite, so a solver that breaks down on that belief gets a second try.
    fn try_both_kinds(&self, solver: Solver, kind: Kind) -> Result<Trial> {
        let first = self.try_once(solver, kind)?;
        if !first.may_be_misled() {
            return Ok(first);
        }
        let second = self.try_once(solver, Kind::Indefinite)?;
        Ok(if matches!(second.outcome, Outcome::Converged(_)) { second } else { first })
    }

    /// The best of a few runs if they are short and may win against the `earlier` solvers, and else the only one.
    pub fn try_solver(&self, solver: Solver, kind: Kind, earlier: &[Trial]) -> Result<Trial> {
        let least = earlier.iter().filter_map(Trial::seconds).fold(f64::INFINITY, f64::min);
        let worth_repeating = NEGLIGIBLE_SECONDS..SHORT_SECONDS.min(OUT_OF_REACH * least);
        let mut best = self.try_both_kinds(solver, kind)?;
        for _ in 1..MOST_RUNS {
            let Some(seconds) = best.seconds().filter(|seconds| worth_repeating.contains(seconds)) else { break };
            let again = self.try_once(solver, best.kind)?;
            if again.seconds().is_some_and(|new| new < seconds) {
                best = again;
            }
        }
        Ok(best)
    }
}
