//! The command line: our own flags have two dashes, and every option with one goes to PETSc.

use clap::{Args, Parser, Subcommand, ValueEnum};
use ddschur::internal::NAMES;
use std::path::{Path, PathBuf};

/// A hybrid direct/iterative sparse solver for PETSc. It runs alone or under mpirun.
#[derive(Parser)]
#[command(
    name = "ddschur",
    version,
    after_help = "Options with one dash, such as -ksp_rtol 1e-6, are passed to PETSc."
)]
struct Line {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Solve one system, and print a summary with the true residual
    #[command(after_help = gallery())]
    Solve(Solve),
    /// Time ddschur's main variants, GAMG, hypre and MUMPS on one system
    Compare(Compare),
    /// Draw reports, or the subdomains of a 2D gallery problem, as SVG
    Plot(Plot),
    /// Start a PETSc application with the plugin loaded
    Run {
        /// The application and its arguments, after --
        #[arg(required = true, last = true)]
        application: Vec<String>,
    },
}

fn gallery() -> String {
    NAMES.iter().fold("Gallery:".to_owned(), |text, (name, what)| format!("{text}\n  {name:22}{what}"))
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Load {
    /// b = A x for a random x
    Random,
    /// Every entry of b is one
    Ones,
}

fn positive(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|number: &f64| number.is_finite() && *number > 0.0)
        .ok_or_else(|| "expected a positive number".into())
}

/// A problem from the gallery.
#[derive(Args)]
pub struct Gallery {
    /// A problem from the gallery, in place of a file
    #[arg(long, value_name = "NAME")]
    pub problem: Option<String>,
    /// A factor on the problem's number of unknowns
    #[arg(long, requires = "problem", conflicts_with = "cells", value_parser = positive)]
    pub scale: Option<f64>,
    /// Cells along a side
    #[arg(long, requires = "problem")]
    pub cells: Option<usize>,
    /// Give box subdomains, this many along a side, with their Neumann matrices
    #[arg(long, requires = "problem", value_parser = clap::value_parser!(u16).range(1..))]
    pub boxes: Option<u16>,
    /// Build a MATIS matrix, with one slab on each rank, or one of the boxes
    #[arg(long, requires = "problem")]
    pub matis: bool,
    /// The anisotropy, or the diffusion beside convection
    #[arg(long, requires = "problem", value_parser = positive)]
    pub epsilon: Option<f64>,
    /// The direction of the anisotropy, in units of pi
    #[arg(long, requires = "problem")]
    pub angle: Option<f64>,
    /// The jump in the coefficients
    #[arg(long, requires = "problem", value_parser = positive)]
    pub contrast: Option<f64>,
    /// Leave out the rigid-body modes of elasticity
    #[arg(long, requires = "problem")]
    pub no_modes: bool,
    /// The seed of everything random
    #[arg(long, default_value_t = 0)]
    pub seed: u16,
}

/// A system to solve.
#[derive(Args)]
pub struct System {
    /// The matrix: Matrix Market or PETSc binary, plain or gzipped
    #[arg(required_unless_present = "problem", conflicts_with = "problem")]
    pub file: Option<PathBuf>,
    /// The right-hand side, in the same formats
    #[arg(long, value_name = "FILE")]
    pub rhs: Option<PathBuf>,
    /// The right-hand side to make up [default: the one in a PETSc binary FILE, else random]
    #[arg(long, conflicts_with = "rhs")]
    pub load: Option<Load>,
    #[command(flatten)]
    pub gallery: Gallery,
}

#[derive(Args)]
pub struct Solve {
    #[command(flatten)]
    pub system: System,
    /// Write the solution: PETSc binary for .dat, .bin and .petsc, else Matrix Market; gzipped for .gz
    #[arg(long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Print the report as JSON in place of the summary
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Compare {
    #[command(flatten)]
    pub system: System,
    /// The seconds that each solver gets, reading the matrix included
    #[arg(long, default_value_t = 60.0, value_parser = positive, value_name = "SECONDS")]
    pub time_limit: f64,
    /// Ranks for each solver [default: as many as mpirun started, else 1]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    pub ranks: Option<u32>,
}

#[derive(Args)]
pub struct Plot {
    /// Reports from -pc_ddschur_report or solve --json
    #[arg(required_unless_present = "problem", conflicts_with = "problem")]
    pub reports: Vec<PathBuf>,
    /// The picture to write
    #[arg(long, default_value = "ddschur.svg", value_name = "FILE")]
    pub output: PathBuf,
    #[command(flatten)]
    pub gallery: Gallery,
}

fn is_petsc_option(word: &str) -> bool {
    word.len() > 2 && word.starts_with('-') && word[1..].starts_with(|first: char| first.is_ascii_alphabetic())
}

/// Our words and PETSc's.
fn separate(words: Vec<String>) -> (Vec<String>, Vec<String>) {
    if words.get(1).is_some_and(|command| command == "run") {
        return (words, Vec::new());
    }
    let (mut ours, mut petsc, mut words) = (Vec::new(), Vec::new(), words.into_iter().peekable());
    while let Some(word) = words.next() {
        if word == "--" {
            petsc.extend(&mut words);
        } else if is_petsc_option(&word) {
            petsc.push(word);
            petsc.extend(words.next_if(|value| !value.starts_with('-') || value.parse::<f64>().is_ok()));
        } else {
            ours.push(word);
        }
    }
    (ours, petsc)
}

/// The command, the words that it was read from, and the options for PETSc. It ends the process on a bad command line.
pub fn parse(words: Vec<String>) -> (Command, Vec<String>, Vec<String>) {
    let (mut ours, mut petsc) = separate(words);
    let line = Line::try_parse_from(&ours).unwrap_or_else(|error| {
        // In `solve -ksp_monitor FILE` the file has been taken for the option's value.
        let lacks_file = error.kind() == clap::error::ErrorKind::MissingRequiredArgument;
        let Some(at) = petsc.iter().rposition(|word| lacks_file && Path::new(word).is_file()) else { error.exit() };
        ours.push(petsc.remove(at));
        Line::parse_from(&ours)
    });
    (line.command, ours, petsc)
}
