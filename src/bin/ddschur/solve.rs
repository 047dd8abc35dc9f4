//! `ddschur solve`.

use crate::arguments::Solve;
use crate::files::{self, Address};
use crate::input::Loaded;
use crate::options::{self, PetscOption};
use crate::ranks::{gathered, on_first_rank};
use crate::{NOT_SOLVED, progress, report, say, warn};
use ddschur::internal::{Comm, peak_megabytes};
use ddschur::{Result, Scalar};
use serde_json::Value;

struct Solved {
    name: String,
    /// This rank's part.
    x: Vec<Scalar>,
    report: Value,
}

/// Fails before the work is done if the solution cannot be saved after it.
fn check_output(arguments: &Solve) -> Result<()> {
    let Some(output) = &arguments.output else { return Ok(()) };
    for input in arguments.system.file.iter().chain(&arguments.system.coordinates) {
        files::require_apart(output, &Address::new(input).path)?;
    }
    files::require_writable(output)
}

/// Reads the system, sets the solver up, and solves. Collective.
fn solve(comm: Comm, arguments: &Solve) -> Result<Solved> {
    let system = &arguments.system;
    progress::show("reading");
    let mut loaded = Loaded::new(comm, system)?;
    let rhs_origin = loaded.rhs_origin(system);
    let b = loaded.right_hand_side(system)?;
    let mut run = loaded.solver()?;

    // A doubt about the input is told before the long part, while the run can still be stopped.
    let mut warnings = loaded.warnings;
    if comm.rank == 0 {
        warnings.extend(arguments.output.as_deref().and_then(files::misleading_name));
    }
    progress::erase();
    for warning in &warnings {
        warn(warning);
    }

    progress::follow_iteration(&run)?;
    progress::show("setting up");
    run.set_up()?;
    progress::show("solving");
    let (x, mut report) = run.solve(&b)?;
    let [total_megabytes] = comm.sum_reals([peak_megabytes()])?;
    report["peak_megabytes"] = total_megabytes.round().into();
    report["right_hand_side"] = rhs_origin.into();
    report["warnings"] = warnings.into();
    Ok(Solved { name: loaded.name, x, report })
}

/// Solves, saves and reports, and returns the exit status. Collective.
pub fn run(comm: Comm, arguments: &Solve, options: &[PetscOption]) -> Result<u8> {
    on_first_rank(comm, || check_output(arguments))?;
    progress::start(comm, options)?;
    let solved = solve(comm, arguments);
    progress::erase();
    let Solved { name, x, mut report } = solved?;

    let unused = options::unused(comm)?;
    for name in &unused {
        warn(options::unused_warning(name));
    }
    report["unused_options"] = unused.into();

    let is_solved = report["converged"] == true;
    if is_solved && let Some(path) = &arguments.output {
        let whole = gathered(comm, &x)?;
        on_first_rank(comm, || files::write_vector(path, &whole))?;
    }
    if comm.rank == 0 {
        say(if arguments.json { format!("{report:#}") } else { report::summary(&name, &report) });
    }
    Ok(if is_solved { 0 } else { NOT_SOLVED })
}
