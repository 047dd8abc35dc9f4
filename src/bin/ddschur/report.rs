//! Reading the JSON report of a solve, and putting it in words.

use serde_json::Value;

/// The phases of ddschur's solve. The others are those of its set-up.
pub const SOLVE_PHASES: [&str; 5] = ["condense", "multiply", "local_solve", "coarse_solve", "expand"];

/// The report in a program's output, which may have a monitor's lines or a log around it.
pub fn find(printed: &str) -> Option<Value> {
    let printed = printed.trim_start_matches('\u{FEFF}');
    let starts = printed.match_indices('{').map(|(at, _)| at);
    for at in starts.filter(|&at| at == 0 || printed[..at].ends_with(['\n', ' '])) {
        let object = serde_json::Deserializer::from_str(&printed[at..]).into_iter::<Value>().next();
        if let Some(Ok(report)) = object
            && report["history"].is_array()
        {
            return Some(report);
        }
    }
    None
}

pub fn number(report: &Value, key: &str) -> f64 {
    report[key].as_f64().unwrap_or(f64::NAN)
}

pub fn texts<'a>(report: &'a Value, key: &str) -> Vec<&'a str> {
    report[key].as_array().into_iter().flatten().filter_map(Value::as_str).collect()
}

fn words(report: &Value, key: &str) -> String {
    report[key].as_str().map_or_else(|| report[key].to_string(), |text| text.replace('_', " "))
}

/// Whether the whole matrix was factored. Any iterations then only refine the answer.
pub fn is_direct(report: &Value) -> bool {
    let is_ours = report["method"] == "direct" || (report["subdomains"] == 1 && report["method"] == "schur");
    is_ours || report["preconditioner"] == "lu" || report["preconditioner"] == "cholesky"
}

fn solver(report: &Value) -> String {
    let name = words(report, "preconditioner");
    if is_direct(report) {
        return match report["choice"].as_str() {
            Some(choice) => format!("{name}, solved directly, {}", choice.trim_start_matches("direct, ")),
            None => format!("{name}, solved directly"),
        };
    }
    if !report["subdomains"].is_number() {
        return name;
    }
    format!(
        "ddschur {}: {} subdomains, interface {}, coarse {}",
        words(report, "method"),
        report["subdomains"],
        report["interface_size"],
        report["coarse_size"]
    )
}

fn verdict(report: &Value) -> String {
    if report["converged"] != true {
        format!("FAILED with {}", report["reason"].as_str().unwrap_or_default())
    } else if report["at_rounding_level"] == true {
        "converged to rounding level, short of the tolerance,".into()
    } else {
        "converged".into()
    }
}

/// `name` says where the matrix came from.
pub fn summary(name: &str, report: &Value) -> String {
    let mut system = format!("{name}, {} unknowns, {} ranks", report["unknowns"], report["ranks"]);
    if report["matrix_kind"].is_string() {
        system += &format!(", {}", words(report, "matrix_kind"));
    }
    let mut lines = vec![
        format!("system:        {system}"),
        format!("rhs:           {}", report["right_hand_side"].as_str().unwrap_or_default()),
        format!("solver:        {}", solver(report)),
    ];
    let fallbacks = texts(report, "fallbacks");
    if !fallbacks.is_empty() {
        lines.push(format!("fallbacks:     {}", fallbacks.join(", ")));
    }
    lines.push(format!("result:        {} after {} iterations", verdict(report), report["iterations"]));
    lines.push(format!("true residual: {:.2e} of the right-hand side", number(report, "relative_residual")));
    lines.push(format!(
        "time:          {:.3} s set-up, {:.3} s solve; peak {:.0} MB",
        number(report, "set_up_seconds"),
        number(report, "solve_seconds"),
        number(report, "peak_megabytes")
    ));
    lines.join("\n")
}
