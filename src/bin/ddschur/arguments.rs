//! The command line: our own flags have two dashes, and every option with one goes to PETSc.

use crate::files::{Address, Symmetry};
use crate::options::{self, PetscOption};
use clap::error::ErrorKind;
use clap::{Args, CommandFactory, Parser, Subcommand, ValueEnum};
use ddschur::Result;
use ddschur::internal::NAMES;
use std::num::NonZeroUsize;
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
    /// Time ddschur's main variants, block Jacobi, GAMG, hypre and MUMPS on one system
    Compare(Compare),
    /// Solve a gallery problem that grows with the ranks, and draw its time, steps and counts
    #[command(after_help = gallery())]
    Scaling(Scaling),
    /// Draw reports, or the subdomains of a 2D gallery problem, as SVG
    Plot(Plot),
    /// Start a PETSc application with the plugin loaded
    Run {
        /// The application and its arguments, after --
        #[arg(required = true, last = true)]
        application: Vec<String>,
    },
}

/// The list of problems, for `--help`.
fn gallery() -> String {
    let mut text = "Gallery:".to_owned();
    for (name, what) in NAMES {
        text += &format!("\n  {name:22}{what}");
    }
    text
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Load {
    /// b = A x for a random x
    Random,
    /// Every entry of b is one
    Ones,
}

/// What PETSc is told of a matrix.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Declared {
    /// Symmetric, or Hermitian if complex
    Symmetric,
    /// That, and positive definite
    Definite,
}

fn positive(text: &str) -> Result<f64, String> {
    match text.parse::<f64>() {
        Ok(number) if number.is_finite() && number > 0.0 => Ok(number),
        _ => Err("expected a positive number".into()),
    }
}

/// These flags mean nothing beside a file.
const GALLERY_FLAGS: [&str; 9] =
    ["problem", "scale", "cells", "boxes", "matis", "epsilon", "angle", "contrast", "no_modes"];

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
    /// The matrix: Matrix Market, PETSc binary, Harwell-Boeing, triplets, .npz, .npy, .mat, or an archive with one of
    /// them; FILE:NAME picks one of several arrays
    #[arg(
        required_unless_present = "problem",
        conflicts_with_all = GALLERY_FLAGS
    )]
    pub file: Option<PathBuf>,
    /// The right-hand side, in the same formats or as a plain column
    #[arg(long, value_name = "FILE")]
    pub rhs: Option<PathBuf>,
    /// Which of several right-hand sides to take, from 1
    #[arg(long, value_name = "K", conflicts_with = "load")]
    pub column: Option<NonZeroUsize>,
    /// The right-hand side to make up [default: the one that FILE holds, else random]
    #[arg(long, conflicts_with = "rhs")]
    pub load: Option<Load>,
    /// The unknowns of a node, which are numbered together [default: from FILE.info or the coordinates]
    #[arg(long, value_name = "N", conflicts_with = "problem")]
    pub block_size: Option<NonZeroUsize>,
    /// A point for each node or for each unknown, in the same formats or as plain columns
    #[arg(long, value_name = "FILE", conflicts_with = "problem")]
    pub coordinates: Option<PathBuf>,
    /// How the rest follows, if FILE holds one triangle and does not say; general if that is all
    #[arg(long, conflicts_with = "problem")]
    pub symmetry: Option<Symmetry>,
    /// Tell PETSc's solvers what the matrix is; ddschur finds out by itself
    #[arg(long, conflicts_with = "problem")]
    pub kind: Option<Declared>,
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
pub struct Scaling {
    /// The ranks of each job, such as 8,64,512
    #[arg(long, required = true, value_delimiter = ',', value_parser = clap::value_parser!(u32).range(1..))]
    pub ranks: Vec<u32>,
    /// A problem from the gallery
    #[arg(long, default_value = "poisson3d", value_name = "NAME")]
    pub problem: String,
    /// The share of one rank, as a factor on the problem's number of unknowns
    #[arg(long, default_value_t = 0.2, value_parser = positive)]
    pub scale: f64,
    /// The seconds that each job gets
    #[arg(long, default_value_t = 600.0, value_parser = positive, value_name = "SECONDS")]
    pub time_limit: f64,
    /// The picture to write, as SVG; the reports go beside it, with the extension .json
    #[arg(long, default_value = "scaling.svg", value_name = "FILE")]
    pub output: PathBuf,
}

#[derive(Args)]
pub struct Plot {
    /// Reports from -pc_ddschur_report or solve --json
    #[arg(required_unless_present = "problem", conflicts_with_all = GALLERY_FLAGS)]
    pub reports: Vec<PathBuf>,
    /// The picture to write, as SVG
    #[arg(long, default_value = "ddschur.svg", value_name = "FILE")]
    pub output: PathBuf,
    #[command(flatten)]
    pub gallery: Gallery,
}

/// A command line that has been read.
pub struct Invocation {
    pub command: Command,
    /// The words that the command was read from, starting with the program's name.
    pub own_words: Vec<String>,
    pub options: Vec<PetscOption>,
}

/// The flags of all subcommands, without their dashes.
fn own_flags() -> Vec<String> {
    let line = Line::command();
    let arguments = line.get_subcommands().flat_map(clap::Command::get_arguments);
    arguments.filter_map(|argument| argument.get_long().map(str::to_owned)).collect()
}

fn names_file(option: &PetscOption) -> bool {
    option.value.as_ref().is_some_and(|value| Address::new(Path::new(value)).path.is_file())
}

/// Reads the command line. The process ends here if clap has a message for it.
pub fn parse(words: Vec<String>) -> Result<Invocation> {
    let is_run = words.get(1).is_some_and(|command| command == "run");
    let (mut own_words, mut options) = if is_run { (words, Vec::new()) } else { options::separate(words)? };
    options::check_spelling(&options, &own_flags())?;
    let line = match Line::try_parse_from(&own_words) {
        Ok(line) => line,
        Err(error) => {
            // In `solve -ksp_monitor FILE` the file has been taken for the option's value.
            let lacks_file = error.kind() == ErrorKind::MissingRequiredArgument;
            let Some(option) = options.iter_mut().rfind(|option| lacks_file && names_file(option)) else {
                error.exit()
            };
            own_words.extend(option.value.take());
            Line::parse_from(&own_words)
        }
    };
    Ok(Invocation { command: line.command, own_words, options })
}
