//! Following a `KSPMatSolve` of a KSP that is not ours.
//!
//! PETSc does not tell a PC of that call, but its order of calls does. Each `KSPSolve` and each `KSPMatSolve` begins with
//! `PCSetUpOnBlocks`, and only the former goes on to `PCPreSolve`:
//!
//! | The KSP | Its calls |
//! | --- | --- |
//! | `KSPSolve` | `PCSetUpOnBlocks`, `PCPreSolve`, and applications |
//! | `KSPMatSolve` under preonly or a block method | `PCSetUpOnBlocks`, and `PCMatApply` for each batch of columns |
//! | `KSPMatSolve` under any other method | `PCSetUpOnBlocks`, and a `KSPSolve` on each column in turn |
//!
//! PETSc keeps the reason of the last batch or column alone, so an earlier failure is kept here. An application that
//! makes the same calls by hand is treated alike, which errs on the safe side: it gets a solution where one application
//! would do, or hears of a failure again.

use crate::error::Result;
use crate::petsc::{Comm, Vector};
use crate::solver::Outcome;

/// What has come since the last `PCPreSolve` or `PCApply`.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Stage {
    #[default]
    Nothing,
    Announced,
    AnnouncedTwice,
    Batches,
}

/// Where the solution of a `KSPSolve` lies. A dense matrix lends all its columns through one vector.
#[derive(Clone, Copy)]
struct Column {
    vector: usize,
    /// `None` on a rank with no rows.
    entries: Option<usize>,
}

impl Column {
    fn of(x: &Vector) -> Result<Self> {
        let entries = if x.local_len()? > 0 { Some(x.address()?) } else { None };
        Ok(Self { vector: x.raw().addr(), entries })
    }

    fn follows(self, last: Self) -> bool {
        self.vector == last.vector && (self.entries.is_none() || self.entries > last.entries)
    }
}

/// The `KSPMatSolve` that may be under way.
#[derive(Default)]
pub struct MatrixSolve {
    stage: Stage,
    /// The column that is being solved for, if they come one by one.
    column: Option<Column>,
    /// The outcome of the first column or batch that has failed.
    failure: Option<Outcome>,
}

impl MatrixSolve {
    /// `PCSetUpOnBlocks`.
    pub fn announce(&mut self) {
        let is_second = matches!(self.stage, Stage::Announced | Stage::AnnouncedTwice);
        self.stage = if is_second { Stage::AnnouncedTwice } else { Stage::Announced };
    }

    /// A call that no batch of columns follows.
    pub fn rule_out_batches(&mut self) {
        self.stage = Stage::Nothing;
    }

    /// `PCPreSolve`, for the solution x. Collective.
    pub fn begin_vector(&mut self, x: &Vector, comm: Comm) -> Result<()> {
        let is_first = std::mem::take(&mut self.stage) == Stage::AnnouncedTwice;
        let is_next = match self.column {
            Some(last) if !is_first => comm.all(Column::of(x)?.follows(last))?,
            _ => false,
        };
        self.column = if is_first || is_next { Some(Column::of(x)?) } else { None };
        if !is_next {
            self.failure = None;
        }
        Ok(())
    }

    /// `PCMatApply`. It says whether these are columns of a `KSPMatSolve`.
    pub fn begin_batch(&mut self) -> bool {
        if matches!(self.stage, Stage::Announced | Stage::AnnouncedTwice) {
            *self = Self { stage: Stage::Batches, column: None, failure: None };
        }
        self.stage == Stage::Batches
    }

    /// Takes in the outcome of a column or a batch, and returns the first failure so far.
    pub fn first_failure(&mut self, outcome: Outcome) -> Option<Outcome> {
        if self.failure.is_none() && !outcome.reason.is_converged() {
            self.failure = Some(outcome);
        }
        self.failure.clone()
    }
}
