//! `ddschur scaling`: a series of jobs with the same number of unknowns on each rank.

use crate::arguments::Scaling;
use crate::job::{Ending, Jobs};
use crate::options::{self, PetscOption};
use crate::plot::{self, Curve, Panel};
use crate::report::{self, SOLVE_PHASES, number};
use crate::{NOT_SOLVED, complain, files, launcher, refusal, say, warn};
use ddschur::Result;
use serde_json::Value;

/// The counts that are drawn, by their keys in the report.
const COUNTS: [&str; 3] = ["flops", "bytes", "messages"];

/// Runs the jobs from the smallest up, until one fails. What has been measured is saved after each, since a batch
/// system may end the series. Only rank 0 does anything.
pub fn run(arguments: &Scaling, user_options: &[PetscOption]) -> Result<u8> {
    if launcher::launched().is_some_and(|launched| launched.rank > 0) {
        return Ok(0);
    }
    let (picture, figures) = (&arguments.output, &arguments.output.with_extension("json"));
    plot::require_svg(picture)?;
    if picture == figures {
        return Err(refusal("--output names the picture, and the reports go beside it. Give a name with .svg."));
    }
    files::require_writable(picture)?;
    files::require_writable(figures)?;

    let mut series = arguments.ranks.clone();
    series.sort_unstable();
    series.dedup();
    let mut reports = Vec::new();
    let mut status = 0;
    for ranks in series {
        let report = match measure(arguments, user_options, ranks)? {
            Ok(report) => report,
            Err(cause) => {
                complain(format!("ddschur: the job on {ranks} ranks {cause}"));
                status = NOT_SOLVED;
                break;
            }
        };
        if reports.is_empty() {
            report::texts(&report, "unused_options").into_iter().for_each(|name| warn(options::unused_warning(name)));
            say(" ranks     unknowns  levels  steps  set-up, s  solve, s  MB per rank");
        }
        say(row(&report));
        reports.push(report);
        files::write(figures, format!("{:#}\n", Value::from(reports.as_slice())).as_bytes())?;
    }
    if !reports.is_empty() {
        say(format!("wrote {}", figures.display()));
        plot::against_ranks(&panels(&reports), picture)?;
    }
    Ok(status)
}

/// The report of one job that has converged, or else what has become of it. It is an error if the fault is the user's.
fn measure(arguments: &Scaling, user_options: &[PetscOption], ranks: u32) -> Result<Result<Value, String>> {
    let jobs = Jobs::new(ranks)?;
    let scale = (arguments.scale * f64::from(ranks)).to_string();
    let flags = ["--problem", &arguments.problem, "--scale", &scale, "--"].map(str::to_owned);
    Ok(match jobs.run(&[&flags[..], &options::words(user_options)].concat(), arguments.time_limit)? {
        Ending::Reported(report) if report["converged"] == true => Ok(report),
        Ending::Reported(report) => Err(format!("did not converge: {}.", report["reason"])),
        Ending::Refused(message) => Err(format!("was refused: {message}")),
        Ending::Died { status, lines } => Err(format!("ended with {status}:\n  {}", lines.join("\n  "))),
        Ending::OutOfTime => Err(format!("was stopped after {} s. Raise --time-limit.", arguments.time_limit)),
    })
}

fn megabytes_per_rank(report: &Value) -> f64 {
    number(report, "peak_megabytes") / number(report, "ranks")
}

fn row(report: &Value) -> String {
    let [ranks, unknowns, steps, set_up, solve] =
        ["ranks", "unknowns", "iterations", "set_up_seconds", "solve_seconds"].map(|key| number(report, key));
    let levels = report["levels"].as_u64().map_or(String::new(), |levels| levels.to_string());
    let megabytes = megabytes_per_rank(report);
    format!("{ranks:6} {unknowns:12} {levels:>7} {steps:6} {set_up:10.3} {solve:9.3} {megabytes:12.0}")
}

/// The sum of one count over the phases of the solve, or over those of the set-up.
fn count(report: &Value, key: &str, in_solve: bool) -> f64 {
    let phases = report["counts"].as_object().into_iter().flatten();
    let chosen = phases.filter(|(phase, _)| SOLVE_PHASES.contains(&phase.as_str()) == in_solve);
    chosen.map(|(_, counts)| number(counts, key)).sum()
}

fn panels(reports: &[Value]) -> Vec<Panel> {
    let curve = |name: &'static str, figure: &dyn Fn(&Value) -> f64| Curve {
        name,
        points: reports.iter().map(|report| (number(report, "ranks"), figure(report))).collect(),
    };
    let of_key = |name, key: &str| curve(name, &|report| number(report, key));
    let panel = |caption: &str, curves| Panel { caption: caption.to_owned(), curves };
    let mut panels = vec![
        panel("Seconds", vec![of_key("set-up", "set_up_seconds"), of_key("solve", "solve_seconds")]),
        panel("Steps", vec![of_key("steps", "iterations"), of_key("levels", "levels")]),
        panel("Megabytes", vec![curve("a rank's peak, in the mean", &megabytes_per_rank)]),
    ];
    for key in COUNTS {
        let set_up = curve("set-up", &|report| count(report, key, false));
        let step = curve("a step", &|report| count(report, key, true) / number(report, "iterations"));
        panels.push(panel(&format!("The busiest rank's {key}"), vec![set_up, step]));
    }
    panels
}
