//! One `ddschur solve` as a job of its own, which is the only way to stop a solver in its set-up.

use crate::{launcher, refusal, report};
use ddschur::{Error, Result};
use serde_json::Value;
use std::fs::File;
use std::io::{Read, Seek};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

/// The seconds that a job gets to end when it is asked to.
const GRACE: f64 = 10.0;
const POLLING: Duration = Duration::from_millis(10);
/// The most lines of a launcher's or a crash's message that are kept.
const MOST_LINES: usize = 12;

/// How a job ended.
pub enum Ending {
    Reported(Value),
    /// `ddschur solve` gave this error.
    Refused(String),
    /// It ended with neither, and printed these lines.
    Died {
        status: ExitStatus,
        lines: Vec<String>,
    },
    OutOfTime,
}

/// How jobs are started.
pub struct Jobs {
    /// `mpiexec -n 4`, or nothing for one rank.
    pub launcher: Vec<String>,
    program: PathBuf,
    ranks: u32,
}

/// The words as a shell needs them.
pub fn quoted(words: &[String]) -> String {
    let quoter = shlex::Quoter::new().allow_nul(true);
    quoter.join(words.iter().map(String::as_str)).unwrap_or_default()
}

/// The status, unless the time runs out first.
fn wait(child: &mut Child, seconds: f64) -> std::io::Result<Option<ExitStatus>> {
    let start = Instant::now();
    while start.elapsed().as_secs_f64() < seconds {
        if let Some(status) = child.try_wait()? {
            return Ok(Some(status));
        }
        std::thread::sleep(POLLING);
    }
    Ok(None)
}

/// A launcher that is asked to end takes its ranks with it. One that is killed does not, so that comes second.
fn stop(child: &mut Child) -> std::io::Result<()> {
    Command::new("sh").args(["-c", &format!("kill {}", child.id())]).status()?;
    if wait(child, GRACE)?.is_none() {
        child.kill()?;
        child.wait()?;
    }
    Ok(())
}

fn content(file: &mut File) -> std::io::Result<String> {
    let mut bytes = Vec::new();
    file.rewind()?;
    file.read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// How a job ended, from what it printed.
fn ending(status: ExitStatus, output: &str, errors: &str) -> Ending {
    if let Some(report) = report::find(output) {
        return Ending::Reported(report);
    }
    let lines = errors.lines().chain(output.lines()).filter(|line| !line.starts_with("ddschur: warning:"));
    if let Some(message) = lines.clone().find_map(|line| line.strip_prefix("ddschur: ")) {
        return Ending::Refused(message.to_owned());
    }
    let with_words = lines.filter(|line| line.contains(char::is_lowercase));
    Ending::Died { status, lines: with_words.take(MOST_LINES).map(str::to_owned).collect() }
}

impl Jobs {
    pub fn new(ranks: u32) -> Result<Self> {
        let program =
            std::env::current_exe().map_err(|error| refusal(format!("the command cannot find itself: {error}.")))?;
        if ranks == 1 {
            return Ok(Self { launcher: Vec::new(), program, ranks });
        }
        let named = match std::env::var("MPIEXEC") {
            Ok(named) if !named.trim().is_empty() => named,
            _ => "mpiexec".to_owned(),
        };
        let words = if PathBuf::from(&named).is_file() { Some(vec![named]) } else { shlex::split(&named) };
        let mut launcher = words.ok_or_else(|| refusal("MPIEXEC has a quote that is not closed."))?;
        launcher.extend(["-n".to_owned(), ranks.to_string()]);
        Ok(Self { launcher, program, ranks })
    }

    /// The error for a job that has not started as it should. The cause is a sentence.
    pub fn launch_error(&self, cause: impl std::fmt::Display) -> Error {
        if self.launcher.is_empty() {
            return refusal(format!("no solver has been tried, because a job could not be launched: {cause}"));
        }
        refusal(format!(
            "the launch with \"{}\" failed, which is no solver's fault: {cause}\nSet MPIEXEC to the launcher of \
             PETSc's MPI with any options that it needs, or give fewer --ranks.",
            quoted(&self.launcher)
        ))
    }

    /// Whether the shell finds this very program under its bare name.
    fn is_on_path(&self) -> bool {
        let path = std::env::var_os("PATH").unwrap_or_default();
        let first = std::env::split_paths(&path).find_map(|folder| folder.join("ddschur").canonicalize().ok());
        first.as_ref() == Some(&self.program)
    }

    /// The job as a line for the shell.
    pub fn command_line(&self, words: &[String]) -> String {
        let program = if self.is_on_path() { "ddschur".to_owned() } else { self.program.display().to_string() };
        quoted(&[&self.launcher[..], &[program, "solve".to_owned()], words].concat())
    }

    fn command(&self) -> Command {
        let Some((launcher, arguments)) = self.launcher.split_first() else { return Command::new(&self.program) };
        let mut command = Command::new(launcher);
        command.args(arguments).arg(&self.program);
        command
    }

    /// Runs `ddschur solve --json` with these words, for at most so many seconds. It is an error if the launcher fails.
    pub fn run(&self, words: &[String], seconds: f64) -> Result<Ending> {
        match self.launch(words, seconds).map_err(|error| self.launch_error(format!("{error}.")))? {
            Ending::Reported(report) if report["ranks"] != self.ranks => Err(self.launch_error(format!(
                "the job has {} ranks in place of {}, as under the launcher of another MPI.",
                report["ranks"], self.ranks
            ))),
            ending => Ok(ending),
        }
    }

    fn launch(&self, words: &[String], seconds: f64) -> std::io::Result<Ending> {
        let mut command = self.command();
        if launcher::launched().is_some() {
            for (name, _) in std::env::vars_os() {
                if launcher::is_of_this_job(&name.to_string_lossy()) {
                    command.env_remove(name);
                }
            }
        }
        let mut output = tempfile::tempfile()?;
        let mut errors = tempfile::tempfile()?;
        command.args(["solve", "--json"]).args(words);
        let mut child = command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(errors.try_clone()?).spawn()?;
        let Some(status) = wait(&mut child, seconds)? else {
            stop(&mut child)?;
            return Ok(Ending::OutOfTime);
        };
        Ok(ending(status, &content(&mut output)?, &content(&mut errors)?))
    }
}
