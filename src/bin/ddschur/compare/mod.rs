//! `ddschur compare`: the same system, tolerance and ranks for each solver, and for each what it needs to know.

mod solvers;
mod trial;
mod verdict;

use crate::arguments::{Compare, System};
use crate::files::Address;
use crate::job::Jobs;
use crate::launcher::{self, Launched};
use crate::options::{self, PetscOption};
use crate::stored::{self, Stored};
use crate::{NOT_SOLVED, gallery, kind, refusal, say, warn};
use ddschur::Result;
use ddschur::internal::Kind;
use solvers::Solver;
use trial::Bench;

/// The flags, each with a value, that `solve` does not take.
const OWN_FLAGS: [&str; 2] = ["--time-limit", "--ranks"];
/// The options that tell the solvers apart.
const CHOSEN_HERE: [&str; 2] = ["-pc_type", "-ksp_type"];

/// What is known of the system before any solver runs.
struct Survey {
    name: String,
    rhs_origin: String,
    kind: Kind,
    warnings: Vec<String>,
}

/// The words after the subcommand that describe the system, as they were typed.
fn system_words(own_words: &[String]) -> Vec<String> {
    let mut words = own_words.iter().skip(2);
    let mut kept = Vec::new();
    while let Some(word) = words.next() {
        if OWN_FLAGS.contains(&word.as_str()) {
            words.next();
        } else if !word.split_once('=').is_some_and(|(flag, _)| OWN_FLAGS.contains(&flag)) {
            kept.push(word.clone());
        }
    }
    kept
}

fn require_no_pipes(system: &System) -> Result<()> {
    for input in system.file.iter().chain(&system.rhs).chain(&system.coordinates) {
        let path = Address::new(input).path;
        let is_stream = path.metadata().is_ok_and(|facts| !facts.is_file() && !facts.is_dir());
        if is_stream || path.starts_with("/dev/stdin") {
            return Err(refusal(format!(
                "{} can be read only once, and each solver reads it. Save it to a file.",
                path.display()
            )));
        }
    }
    Ok(())
}

/// Reads the input, so that a fault in it is told once and is not laid to a solver.
fn survey(system: &System) -> Result<Survey> {
    require_no_pipes(system)?;
    if let Some(name) = &system.gallery.problem {
        let problem = gallery::problem(&system.gallery)?;
        let size = problem.nodes() * problem.block_size();
        let mut warnings = gallery::warnings(&system.gallery)?;
        let rhs = stored::read_rhs(system, None, size, &mut warnings)?;
        let rhs_origin = stored::rhs_origin(system, rhs.as_ref());
        return Ok(Survey { name: format!("{name}, {size} unknowns"), rhs_origin, kind: problem.kind, warnings });
    }
    let Stored { name, size, entries, rhs, warnings, .. } = Stored::read(system)?;
    let kind = system.kind.map_or_else(|| kind::at_best(size, &entries), kind::of);
    let rhs_origin = stored::rhs_origin(system, rhs.as_ref());
    Ok(Survey { name: format!("{name}, {size} unknowns"), rhs_origin, kind, warnings })
}

fn kind_in_words(kind: Kind) -> String {
    kind.name().replace('_', " ")
}

/// Tries each solver, prints the table and the conclusion, and returns the exit status. Only rank 0 does anything.
pub fn run(arguments: &Compare, own_words: &[String], mut user_options: Vec<PetscOption>) -> Result<u8> {
    let launched = launcher::launched().unwrap_or(Launched { rank: 0, ranks: 1 });
    if launched.rank > 0 {
        return Ok(0);
    }
    let ranks = arguments.ranks.unwrap_or(launched.ranks);
    let system = &arguments.system;
    let Survey { name, rhs_origin, mut kind, warnings } = survey(system)?;
    for warning in &warnings {
        warn(warning);
    }
    for option in user_options.extract_if(.., |option| CHOSEN_HERE.iter().any(|name| option.is(name))) {
        warn(format!("{option} was not used: compare chooses it for each solver."));
    }

    let bench = Bench {
        jobs: Jobs::new(ranks)?,
        system: system_words(own_words),
        declares_kind: system.file.is_some() && system.kind.is_none(),
        user_options,
        time_limit: arguments.time_limit,
    };
    bench.check_launch()?;

    let mut trials = Vec::new();
    for solver in Solver::ALL {
        let mut trial = bench.try_solver(solver, kind, &trials)?;
        if solver == Solver::Ddschur {
            if trial.has_found_indefinite() && bench.declares_kind && kind == Kind::Definite {
                kind = Kind::Indefinite;
                trial.kind = kind;
            }
            say(format!("system: {name}, {ranks} ranks, taken as {}", kind_in_words(kind)));
            say(format!("rhs:    {rhs_origin}\n\n{}", verdict::heading()));
        }
        say(verdict::row(&trial, kind, bench.time_limit));
        trials.push(trial);
    }

    for option in verdict::unused(&bench.user_options, &trials) {
        warn(options::unused_warning(&option.name));
    }
    let Some(conclusion) = verdict::conclusion(&bench, &trials) else {
        say("\nNo solver converged.");
        return Ok(NOT_SOLVED);
    };
    say(format!("\n{conclusion}"));
    Ok(0)
}
