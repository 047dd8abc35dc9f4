//! A ddschur preconditioner inside another: the solver of a coarse problem, or of an overlapping subdomain.
//!
//! The outer one asks PETSc for a PC of type `ddschur`, as an application would, and attaches a [`Nested`] to it. The
//! inner one looks for that when it sets up, and leaves its [`Findings`] there. Neither calls the other's code.

use crate::error::Result;
use crate::petsc::{Attachment, Ksp, Parent};
use std::cell::Cell;
use std::ffi::CStr;
use std::rc::Rc;

/// The name under which an inner PC carries its [`Record`].
const KEY: &CStr = c"ddschur_nested";

/// What an inner preconditioner is told.
#[derive(Clone, Copy)]
pub struct Nested {
    /// The size up to which it is a direct solver.
    pub direct_limit: usize,
    /// Whether its matrix is a coarse one, scaled so that entries at rounding level mean nothing.
    pub is_galerkin: bool,
    /// The bytes that each rank would read in the extra steps of the level above, if this one were not exact.
    pub bytes_at_stake: f64,
    /// Whether a direct solver may work in 32 bits.
    pub may_round: bool,
    /// Whether a test has shown that its first coarse space misses some weak directions.
    pub needs_relaxed_vectors: bool,
    pub levels: Levels,
}

/// A preconditioner's place in a multilevel method.
#[derive(Clone, Copy, Default)]
pub struct Levels {
    /// The levels above it.
    pub depth: usize,
    /// The option `coarse_limit`, of this level or of the nearest above that has it.
    pub limit: Option<usize>,
}

/// What an inner preconditioner has found in its set-up.
#[derive(Clone, Copy)]
pub struct Findings {
    pub is_direct: bool,
    /// Whether it is direct, and in 32 bits.
    pub is_rounded: bool,
    pub is_indefinite: bool,
    /// Its levels, of which a direct solver has one.
    pub levels: usize,
}

/// What passes between the two.
pub struct Record {
    pub nested: Nested,
    /// `None` until the inner preconditioner has set up.
    pub findings: Cell<Option<Findings>>,
    /// Whether the next applications need not be Hermitian.
    pub may_skew: Cell<bool>,
}

impl Record {
    /// The record of a PC that another ddschur has made.
    pub fn of(pc: Parent) -> Result<Option<Rc<Self>>> {
        pc.attached(KEY)
    }
}

/// The outer preconditioner's end. It must live as long as the inner solver is used.
pub struct InnerDdschur {
    record: Attachment<Record>,
}

impl InnerDdschur {
    /// Makes the KSP one application of ddschur. Its options may choose other types afterwards. Collective.
    pub fn install(ksp: &Ksp, nested: Nested) -> Result<Self> {
        ksp.set_types("preonly", "ddschur")?;
        let record = Record { nested, findings: Cell::new(None), may_skew: Cell::new(false) };
        Ok(Self { record: Attachment::new(ksp.pc()?, KEY, record)? })
    }

    /// Says whether the applications from now on may be other than Hermitian.
    pub fn allow_skew(&self, may_skew: bool) {
        self.record.value().may_skew.set(may_skew);
    }

    /// `None` before the set-up, and if the options have chosen another preconditioner.
    pub fn findings(&self) -> Option<Findings> {
        self.record.value().findings.get()
    }
}
