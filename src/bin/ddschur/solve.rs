//! `ddschur solve`.

use crate::arguments::Solve;
use crate::input::{Loaded, gathered};
use crate::{NOT_SOLVED, files, say};
use ddschur::Result;
use ddschur::internal::{Comm, peak_megabytes};
use serde_json::Value;
use std::io::IsTerminal;

/// Collective.
pub fn run(comm: Comm, arguments: &Solve) -> Result<u8> {
    let has_terminal = comm.rank == 0 && std::io::stderr().is_terminal();
    let progress = |text: &str| {
        if has_terminal {
            eprint!("\r\x1b[K{text}");
        }
    };
    comm.together(|| {
        arguments.output.iter().filter(|_| comm.rank == 0).try_for_each(|path| files::require_writable(path))
    })?;
    let work = || {
        progress("reading");
        let mut loaded = Loaded::new(comm, &arguments.system)?;
        let (b, mut run) = (loaded.right_hand_side(&arguments.system)?, loaded.solver()?);
        if has_terminal {
            run.ksp.show_progress()?;
        }
        progress("setting up");
        run.set_up()?;
        run.solve(&b).map(|solved| (loaded.name, solved))
    };
    let result = work();
    progress("");
    let (name, (x, mut report)) = result?;
    report["peak_megabytes"] = comm.sum_reals([peak_megabytes()])?[0].round().into();
    let is_solved = report["converged"] == true;
    if let Some(path) = arguments.output.as_ref().filter(|_| is_solved) {
        let whole = gathered(comm, &x)?;
        comm.together(|| if comm.rank == 0 { files::write_vector(path, &whole) } else { Ok(()) })?;
    }
    if comm.rank == 0 {
        say(if arguments.json { format!("{report:#}") } else { summary(&name, &report) });
    }
    Ok(if is_solved { 0 } else { NOT_SOLVED })
}

fn summary(name: &str, report: &Value) -> String {
    let text = |key: &str| report[key].as_str().map_or_else(|| report[key].to_string(), |text| text.replace('_', " "));
    let number = |key: &str| report[key].as_f64().unwrap_or(f64::NAN);
    let mut lines = vec![format!("system:        {name}, {} unknowns, {} ranks", text("unknowns"), text("ranks"))];
    if report["subdomains"].is_number() {
        lines[0] += &format!(", {}", text("matrix_kind"));
        let sizes = format!(
            "{} subdomains, interface {}, coarse {}",
            text("subdomains"),
            text("interface_size"),
            text("coarse_size")
        );
        lines.push(format!("solver:        ddschur {}: {sizes}", text("method")));
        let fallbacks: Vec<&str> =
            report["fallbacks"].as_array().into_iter().flatten().filter_map(Value::as_str).collect();
        lines.extend((!fallbacks.is_empty()).then(|| format!("fallbacks:     {}", fallbacks.join(", "))));
    } else {
        lines.push(format!("solver:        {}", text("preconditioner")));
    }
    let verdict = match report["converged"] == true {
        true if report["at_rounding_level"] == true => {
            "converged to rounding level, short of the tolerance,".to_owned()
        }
        true => "converged".to_owned(),
        false => format!("FAILED with {}", report["reason"].as_str().unwrap_or_default()),
    };
    lines.push(format!("result:        {verdict} after {} iterations", text("iterations")));
    lines.push(format!("true residual: {:.2e} of the right-hand side", number("relative_residual")));
    lines.push(format!(
        "time:          {:.3} s set-up, {:.3} s solve; peak {:.0} MB",
        number("set_up_seconds"),
        number("solve_seconds"),
        number("peak_megabytes")
    ));
    lines.join("\n")
}
