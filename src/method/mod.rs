//! The families of methods. Each reduces the system to one that a Krylov method iterates on, and preconditions that.

mod composite;
mod constraints;
pub mod direct;
mod dual;
mod elimination;
mod feti;
mod fetidp;
mod local_solver;
pub mod memory;
mod overlap;
mod parameters;
mod parts;
mod refresh;
mod schur;
mod schur_builder;
mod two_level;

pub use composite::MeshSpaces;
pub use parameters::Revisions;
pub use parts::Parts;
pub use refresh::Change;

use crate::context::Context;
use crate::decompose::{Cover, System};
use crate::edges::Potentials;
use crate::error::{Error, Result};
use crate::indices::GlobalRow;
use crate::interior::FillCounts;
use crate::kernels::sparse::Tally;
use crate::kernels::{Kind, Pass, Scalar, Scaling, Scratch};
use crate::local::BlockStatistics;
use crate::petsc::{KrylovMethod, Mat, Viewer};
use crate::settings::{self, Plan, Settings};

/// What a method is built from.
pub struct Input<'a> {
    pub context: &'a Context,
    pub settings: &'a Settings,
    pub spaces: &'a MeshSpaces,
    pub system: &'a mut System,
    pub parts: &'a mut Parts,
    pub plan: &'a Plan,
    /// The gradient fields of edge elements.
    pub potentials: Option<Potentials>,
    /// `None` if the subdomains' matrices are the application's own.
    pub source: Option<Source<'a>>,
    /// Whether a block for which 32 bits are too few may have 64.
    pub may_widen: bool,
    /// Whether a later matrix may ask for [`Method::refresh`].
    pub may_refresh: bool,
}

/// Where the subdomains' matrices have come from.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub matrix: &'a Mat,
    pub cover: &'a Cover,
}

impl Input<'_> {
    /// Whether blocks of 32 bits are stored in 16 where that does no harm. Those of a small problem stay in the cache.
    fn may_shorten(&self) -> bool {
        const FEWEST_UNKNOWNS: usize = 20_000;
        self.settings.precision.is_none() && self.system.layout().total() >= FEWEST_UNKNOWNS
    }

    /// Gives the subdomains their matrices again. Collective.
    fn split_again(&mut self) -> Result<()> {
        let Source { matrix, cover } = self.source.expect("matrices are freed only if there is a source");
        let matrix = self.system.entries_of(matrix)?;
        self.parts.fill(cover.split(&matrix, self.system.block_size, &self.context.workers)?);
        Ok(())
    }
}

/// This rank's share of the sizes in the report, except where noted.
#[derive(Clone, Copy, Default)]
pub struct Figures {
    pub interface_size: usize,
    /// The rows of the longest work vector, which holds an unknown once for each subdomain that has it.
    pub work_rows: usize,
    /// The order of E, over all ranks.
    pub coarse_size: usize,
    /// The levels from that of E down.
    pub coarse_levels: usize,
    pub blocks: BlockStatistics,
    /// What the last refresh has made again.
    pub rebuilt_interiors: usize,
    pub rebuilt_blocks: usize,
    /// What the incomplete factorizations have kept.
    pub incomplete: FillCounts,
    pub interior_bytes: usize,
    /// What one iteration reads from memory.
    pub iteration_bytes: usize,
    /// The memory that the set-up was expected to take at its peak; zero if there is no estimate.
    pub estimated_bytes: f64,
    /// What the estimate is made of, where there are subdomains.
    pub need: memory::Need,
    /// For a direct solver, the operations, the peak bytes and those of its factors without compression.
    pub direct_flops: f64,
    pub direct_bytes: f64,
    pub whole_factor_bytes: f64,
    /// A global row of the inner system at which a factorization found the matrix singular.
    pub null_pivot: Option<GlobalRow>,
}

/// A reduced system and its preconditioner. All calls are collective. Vectors are blocks of this rank's entries.
pub trait Method {
    /// x ← B b, the preconditioner of the whole system.
    fn apply(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()>;

    /// The same with overlapping solutions averaged in place of summed. It is not Hermitian.
    fn apply_averaged(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        self.apply(b, x, pass)
    }

    /// The right-hand side of the reduced system.
    fn reduce(&self, b: &[Scalar], pass: Pass) -> Result<Scratch> {
        let _ = pass;
        Ok(Scratch::copy_of(b))
    }

    /// The solution of the whole system, from that of the reduced one.
    fn extend(&self, b: &[Scalar], y: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        let _ = (b, pass);
        x.copy_from_slice(y);
        Ok(())
    }

    /// The operator of the reduced system.
    fn multiply(&self, x: &[Scalar], y: &mut [Scalar], pass: Pass) -> Result<()>;

    /// The preconditioner of the reduced system, for the iteration that begins at [`Method::start`].
    fn precondition(&self, r: &[Scalar], z: &mut [Scalar], pass: Pass) -> Result<()>;

    /// Whether, where CG suits, flexible CG is expected to take fewer steps with [`Method::precondition_averaged`].
    fn gains_from_averaging(&self) -> bool {
        false
    }

    /// [`Method::precondition`] with that average.
    fn precondition_averaged(&self, r: &[Scalar], z: &mut [Scalar], pass: Pass) -> Result<()> {
        self.precondition(r, z, pass)
    }

    /// Writes the first iterate for the reduced right-hand side g, and says whether it is other than zero.
    fn start(&self, g: &[Scalar], y: &mut [Scalar], pass: Pass) -> Result<bool>;

    /// The Krylov method that suits.
    fn krylov(&self) -> KrylovMethod;

    /// Whether the reduced residual is the whole system's.
    fn has_true_residual(&self) -> bool {
        true
    }

    /// What the matrix has proved to be.
    fn kind(&self) -> Kind;

    /// Takes up a plan that differs in how the parts are applied, for a matrix of the given kind.
    fn adapt(&mut self, plan: &Plan, kind: Kind);

    /// Builds the plan's coarse space in place of the present one, if that needs nothing that was thrown away.
    /// After an error the method is as it was.
    fn enrich(&mut self, settings: &Settings, plan: &Plan) -> Result<bool> {
        let _ = (settings, plan);
        Ok(false)
    }

    /// Whether it can follow a later matrix on the same pattern.
    fn may_refresh(&self) -> bool {
        false
    }

    /// The method for such a matrix, which the input has. `None` if that needs a new set-up.
    fn refresh(self: Box<Self>, input: Input, change: Change) -> Result<Option<Box<dyn Method>>> {
        let _ = (input, change);
        Ok(None)
    }

    /// The equilibration of the reduced system, if that has rows of the matrix.
    fn scaling(&self) -> Option<&Scaling> {
        None
    }

    /// Where it differs from the plan that it was built or enriched for.
    fn revisions(&self) -> Revisions {
        Revisions::default()
    }

    /// This rank's share of the pivots, if it is the direct solver.
    fn tally(&self) -> Result<Tally> {
        Err(Error::Internal("the pivots of a method on subdomains".into()))
    }

    /// The sizes for the report and the cost model.
    fn figures(&self) -> Figures;

    /// Shows the inner PETSc solvers.
    fn view(&self, viewer: &Viewer) -> Result<()>;
}

/// Sets up the plan's method, which must be one that works on subdomains. Collective.
pub fn build(input: Input) -> Result<Box<dyn Method>> {
    Ok(match input.plan.method {
        settings::Method::Schur => Box::new(schur::Schur::new(input)?),
        settings::Method::Feti => Box::new(feti::build(input)?),
        settings::Method::FetiDp => Box::new(fetidp::build(input)?),
        settings::Method::Overlap => Box::new(overlap::Overlap::new(input)?),
        settings::Method::CompositeGrid => Box::new(composite::Composite::new(input)?),
        settings::Method::Direct => return Err(Error::Internal("subdomains for a direct solver".into())),
    })
}
