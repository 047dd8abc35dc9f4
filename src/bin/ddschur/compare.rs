//! `ddschur compare`. Each solver runs as a process of its own, which is the only way to stop one in its set-up.

use crate::arguments::Compare;
use crate::{NOT_SOLVED, files, input, refusal, say};
use ddschur::Result;
use serde_json::Value;
use std::io::{Read, Seek};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

const OURS: &str = "-pc_type ddschur -ksp_type ddschur";
const CG: &str = "-ksp_type cg -ksp_norm_type unpreconditioned";
const GMRES: &str = "-ksp_type gmres -ksp_gmres_restart 200 -ksp_pc_side right";
/// hypre's defaults are for two dimensions.
const BOOMERAMG: &str = "-pc_type hypre -pc_hypre_boomeramg_coarsen_type HMIS -pc_hypre_boomeramg_interp_type ext+i \
    -pc_hypre_boomeramg_P_max 4 -pc_hypre_boomeramg_strong_threshold 0.5";
/// The variables by which launchers tell a process its rank and their number.
const LAUNCHERS: [(&str, &str); 2] = [("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"), ("PMI_RANK", "PMI_SIZE")];

/// The solvers after ddschur's default, for a matrix of the kind that it reported.
fn rivals(kind: &str) -> Vec<(&'static str, String)> {
    let is_definite = kind == "positive_definite";
    let (krylov, factorization) =
        (if is_definite { CG } else { GMRES }, if is_definite && !cfg!(petsc_complex) { "cholesky" } else { "lu" });
    vec![
        ("ddschur, spectral", format!("{OURS} -pc_ddschur_coarse spectral")),
        ("ddschur, large", format!("{OURS} -pc_ddschur_subdomain_size 8000")),
        (
            "ddschur, incomplete",
            format!(
                "{OURS} -pc_ddschur_subdomain_size 8000 -pc_ddschur_schur {}",
                if is_definite { "ict" } else { "ilut" }
            ),
        ),
        ("GAMG", format!("{krylov} -pc_type gamg")),
        ("hypre", format!("{krylov} {BOOMERAMG}")),
        ("MUMPS", format!("{GMRES} -pc_type {factorization} -pc_factor_mat_solver_type mumps")),
    ]
}

/// Our own flags as they were typed, without those that `solve` does not take.
fn system_words(own: &[String]) -> Vec<String> {
    let mut words = own.iter().skip(2).cloned();
    let mut kept = Vec::new();
    while let Some(word) = words.next() {
        match word.split('=').next() {
            Some("--time-limit" | "--ranks") if !word.contains('=') => drop(words.next()),
            Some("--time-limit" | "--ranks") => (),
            _ => kept.push(word),
        }
    }
    kept
}

/// The report of one solver, or why there is none.
fn attempt(ranks: u32, limit: f64, system: &[String], options: &[&str]) -> std::io::Result<Result<Value, String>> {
    let mut command = Command::new(if ranks > 1 {
        std::env::var("MPIEXEC").unwrap_or("mpiexec".into()).into()
    } else {
        std::env::current_exe()?
    });
    if ranks > 1 {
        command.args(["-n", &ranks.to_string()]).arg(std::env::current_exe()?);
    }
    // What a launcher has told this process would make the new one join its job.
    let is_launched = LAUNCHERS.iter().any(|names| std::env::var_os(names.0).is_some());
    for (name, _) in std::env::vars_os().filter(|_| is_launched) {
        let starts = |prefix: &&str| name.to_string_lossy().starts_with(prefix);
        if ["OMPI_", "PMI_", "PMIX_", "ORTE_"].iter().any(starts)
            && !["OMPI_ALLOW_", "OMPI_MCA_rmaps_"].iter().any(starts)
        {
            command.env_remove(&name);
        }
    }
    let (mut output, mut errors) = (tempfile::tempfile()?, tempfile::tempfile()?);
    command.args(["solve", "--json"]).args(system).arg("--").args(options);
    let (mut child, start) =
        (command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(errors.try_clone()?).spawn()?, Instant::now());
    while child.try_wait()?.is_none() {
        if start.elapsed().as_secs_f64() > limit {
            // A launcher that is asked to end takes its ranks with it; one that is killed does not.
            Command::new("sh").args(["-c", &format!("kill {}", child.id())]).status()?;
            child.wait()?;
            return Ok(Err(format!("stopped at the time limit of {limit} s")));
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    let [output, errors] = [&mut output, &mut errors].map(|file| {
        let mut text = String::new();
        file.rewind().and_then(|()| file.read_to_string(&mut text)).map(|_| text).unwrap_or_default()
    });
    let report = output
        .find("{\n")
        .and_then(|at| serde_json::Deserializer::from_str(&output[at..]).into_iter::<Value>().next()?.ok());
    let complaint = || {
        errors
            .lines()
            .find_map(|line| line.strip_prefix("ddschur: "))
            .or(errors.lines().find(|line| line.contains(char::is_alphabetic)))
            .unwrap_or("crashed")
            .to_owned()
    };
    Ok(report.ok_or_else(complaint))
}

pub fn run(arguments: &Compare, own_words: &[String], options: &[String]) -> Result<u8> {
    let number = |name: &str| std::env::var(name).ok()?.parse::<u32>().ok();
    let (rank, launched) = LAUNCHERS.iter().find_map(|names| number(names.0).zip(number(names.1))).unwrap_or((0, 1));
    if rank > 0 {
        return Ok(0);
    }
    let (ranks, system) = (arguments.ranks.unwrap_or(launched), &arguments.system);
    // Bad input is said once, and not by every solver.
    match &system.file {
        Some(path) => files::read_matrix(path).and_then(|(matrix, ..)| {
            system.rhs.iter().try_for_each(|rhs| files::read_vector(rhs, matrix.size[0]).map(drop))
        })?,
        None => drop(input::problem(&system.gallery)?),
    }
    say(format!("{:20} {:>9} {:>10} {:>13} {:>8}", "solver", "seconds", "iterations", "true residual", "peak MB"));
    let (mut solvers, mut best, mut next) = (vec![("ddschur", OURS.to_owned())], None::<(f64, usize)>, 0);
    while let Some((name, own)) = solvers.get(next) {
        let words: Vec<&str> = options.iter().map(String::as_str).chain(own.split_whitespace()).collect();
        let result = attempt(ranks, arguments.time_limit, &system_words(own_words), &words)
            .map_err(|error| refusal(format!("a solver could not be started: {error}.")))?;
        match &result {
            Ok(report) if report["converged"] == true => {
                let figure = |key: &str| report[key].as_f64().unwrap_or(f64::NAN);
                let seconds = figure("set_up_seconds") + figure("solve_seconds");
                say(format!(
                    "{name:20} {seconds:9.3} {:10} {:13.1e} {:8.0}",
                    figure("iterations"),
                    figure("relative_residual"),
                    figure("peak_megabytes")
                ));
                best = best.filter(|best| best.0 <= seconds).or(Some((seconds, next)));
            }
            Ok(report) => say(format!(
                "{name:20} failed: {} after {} iterations",
                report["reason"].as_str().unwrap_or_default(),
                report["iterations"]
            )),
            Err(cause) => say(format!("{name:20} failed: {cause}")),
        }
        if next == 0 {
            solvers.extend(rivals(
                result.ok().as_ref().and_then(|report| report["matrix_kind"].as_str()).unwrap_or_default(),
            ));
        }
        next += 1;
    }
    let Some((_, winner)) = best else {
        say("\nNo solver converged.");
        return Ok(NOT_SOLVED);
    };
    say(format!("\nFastest: {}. Its options:\n{}", solvers[winner].0, solvers[winner].1));
    Ok(0)
}
