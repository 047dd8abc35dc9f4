//! What every part of one preconditioner shares.

use crate::fallback::Fallbacks;
use crate::kernels::Workers;
use crate::nested::Levels;
use crate::petsc::{Clock, Comm, Parent};
use std::rc::Rc;
use std::sync::Arc;

/// A preconditioner's place in PETSc, its threads, and the record of what it did.
#[derive(Clone)]
pub struct Context {
    /// The PC, whose prefix and options the inner solvers inherit.
    pub parent: Parent,
    pub comm: Comm,
    pub workers: Workers,
    pub levels: Levels,
    /// The time and the work of each phase.
    pub clock: Rc<Clock>,
    /// The steps that were taken because the first choice would not do.
    pub fallbacks: Arc<Fallbacks>,
}
