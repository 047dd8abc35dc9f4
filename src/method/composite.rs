//! Bank and Jimack (1999): each subdomain solves the whole problem on its own mesh, which is fine in and around the
//! subdomain and coarse elsewhere. With Pᵢ the interpolation from that mesh and Kᵢ = Pᵢᴴ A Pᵢ,
//!
//! z = Σᵢ Dᵢ Pᵢ Kᵢ⁻¹ Pᵢᴴ r.
//!
//! Versions 1 and 2 differ only in their meshes, and have Dᵢ = I. In version 3, Dᵢ is the partition of unity.

use super::local_solver::{Accuracy, LocalSolver, flag_for_local_solver};
use super::{Figures, Input, Method};
use crate::context::Context;
use crate::decompose::{Subdomain, System};
use crate::error::{Result, refuse};
use crate::indices::{GlobalIndex, GlobalRow};
use crate::interface::Patches;
use crate::kernels::lists::{sorted_set, spans};
use crate::kernels::{Csr, Field, Kind, Lists, ONE, Pass, Scalar, Scratch, ZERO};
use crate::petsc::{Comm, DistCsr, KrylovMethod, Ksp, Layout, Mat, Phase, Viewer};
use crate::settings::{LocalSolve, Plan};
use std::ops::Range;

/// Nodes that the fine mesh lacks may depend on others, which makes Kᵢ singular. Its diagonal grows by this part.
const SHIFT: f64 = 1e-13;

/// The Pᵢ of this rank's subdomains, if the application has given them.
pub type MeshSpaces = Option<Vec<Mat>>;

/// The composite-grid preconditioner, under a Krylov method on the whole system.
pub struct Composite {
    context: Context,
    matrix: DistCsr,
    /// [P₁ … P_N], distributed by rows like the matrix.
    interpolation: DistCsr,
    /// [D₁ P₁ … D_N P_N], for version 3.
    weighted: Option<DistCsr>,
    /// The unknowns of each subdomain's mesh, among this rank's columns of the interpolation.
    spans: Vec<Range<usize>>,
    /// The solver for each Kᵢ.
    solvers: Vec<LocalSolver>,
    kind: Kind,
    accuracy: Accuracy,
}

/// The Pᵢ of this rank's subdomains, and their places in [P₁ … P_N].
struct Meshes {
    /// Each Pᵢ, with all the global rows.
    spaces: Vec<Csr>,
    /// The columns of each among this rank's.
    spans: Vec<Range<usize>>,
    columns: Layout,
}

impl Meshes {
    /// Reads the `given` matrices, of which there must be one for each subdomain. Collective.
    fn read(comm: Comm, given: &[Mat], subdomain_count: usize, row_count: usize) -> Result<Self> {
        let spaces: Vec<Csr> = comm.together(|| {
            if given.len() != subdomain_count {
                refuse!(
                    "rank {} has {} subdomains and {} mesh spaces. Give one space for each.",
                    comm.rank,
                    subdomain_count,
                    given.len()
                );
            }
            given.iter().map(|space| read_space(space, row_count)).collect()
        })?;
        let spans = spans(spaces.iter().map(|space| space.columns)).collect();
        let columns = Layout::new(comm, spaces.iter().map(|space| space.columns).sum())?;
        Ok(Self { spaces, spans, columns })
    }

    /// The global column at which Pᵢ begins.
    fn first_column(&self, i: usize) -> usize {
        self.columns.own().start + self.spans[i].start
    }

    /// [P₁ … P_N]. Collective.
    fn interpolation(&self, system: &System) -> Result<DistCsr> {
        let entries = self.spaces.iter().enumerate().flat_map(|(i, space)| {
            let first = self.first_column(i);
            space.entries().map(move |(row, j, value)| (row, first + j, value))
        });
        let mut interpolation = DistCsr::from_entries(system.layout(), &self.columns, entries)?;
        system.transform.adapt_basis(&mut interpolation.local);
        Ok(interpolation)
    }

    /// [D₁ P₁ … D_N P_N], where Dᵢ is one over the multiplicity in subdomain i and zero outside. Collective.
    fn weighted_interpolation(&self, context: &Context, system: &System, subdomains: &[Subdomain]) -> Result<DistCsr> {
        let sets: Lists<GlobalRow> = subdomains.iter().map(|subdomain| sorted_set(subdomain.rows.clone())).collect();
        let patches = Patches::new(system.layout(), &sets, &context.workers)?;
        let weights = patches.partition_of_unity(&vec![1.0; patches.stacked_len()])?;
        let mut entries = Vec::new();
        for (i, space) in self.spaces.iter().enumerate() {
            let first = self.first_column(i);
            for (row, &weight) in sets[i].iter().zip(&weights[sets.span(i)]) {
                for (j, value) in space.row(row.number()) {
                    entries.push((row.number(), first + j, value.times(weight)));
                }
            }
        }
        let mut weighted = DistCsr::from_entries(system.layout(), &self.columns, entries.iter().copied())?;
        system.transform.adapt_basis(&mut weighted.local);
        Ok(weighted)
    }
}

/// One Pᵢ, from the application's matrix.
fn read_space(space: &Mat, row_count: usize) -> Result<Csr> {
    let comm = space.comm()?;
    let rows = space.size()?.rows;
    if comm.size != 1 || rows != row_count {
        refuse!("a mesh space must be a sequential matrix with the system's {} rows.", row_count);
    }
    Ok(space.read(comm)?.local)
}

impl Composite {
    /// Collective.
    pub fn new(input: Input) -> Result<Self> {
        let Input { context, spaces, system, parts, plan, .. } = input;
        let given = spaces.as_deref().unwrap_or_default();
        let meshes = Meshes::read(context.comm, given, parts.subdomains.len(), system.layout().total())?;
        let interpolation = meshes.interpolation(system)?;
        let weighted = match plan.version {
            3 => Some(meshes.weighted_interpolation(context, system, &parts.subdomains)?),
            _ => None,
        };
        let spans = meshes.spans;
        let kind = system.kind;
        let accuracy = if plan.local_solve == LocalSolve::Exact { Accuracy::Exact } else { Accuracy::Iterative };
        let solvers = context.clock.time(Phase::Factor, || {
            let galerkin = diagonal_blocks(&system.matrix, &interpolation, &parts.ids, &spans)?;
            let blocks = spans.iter().map(|span| galerkin.local.block(span.clone(), span.clone()));
            context.comm.together(|| blocks.map(|block| mesh_solver(context, block, kind, accuracy)).collect())
        })?;
        let matrix = system.take_matrix();
        Ok(Self { context: context.clone(), matrix, interpolation, weighted, spans, solvers, kind, accuracy })
    }
}

/// The Kᵢ = Pᵢᴴ A Pᵢ, as the diagonal blocks of one matrix. Each rank adds what its rows give to all of them.
/// Collective.
fn diagonal_blocks(matrix: &DistCsr, interpolation: &DistCsr, ids: &Layout, spans: &[Range<usize>]) -> Result<DistCsr> {
    let DistCsr { local, columns } = interpolation.with_ghost_rows(&matrix.columns)?;
    let mut of_own_columns = Vec::new();
    for (id, span) in ids.own().zip(spans) {
        of_own_columns.extend(std::iter::repeat_n(id, span.len()));
    }
    let subdomain_of_column = columns.extended(&of_own_columns, 1)?;
    let mut entries = Vec::new();
    for id in 0..ids.total() {
        let space = local.filtered(|_, j, _| subdomain_of_column[j] == id);
        let own_rows = space.block(0..matrix.local.rows(), 0..space.columns);
        let image = matrix.local.product(&space);
        entries.extend(own_rows.adjoint().product(&image).entries());
    }
    let terms = Csr::from_entries(columns.len(), columns.len(), entries.into_iter());
    let numbering = columns.indexing();
    DistCsr::from_terms(numbering, numbering, terms)
}

/// The solver for one Kᵢ.
fn mesh_solver(context: &Context, mut block: Csr, kind: Kind, accuracy: Accuracy) -> Result<LocalSolver> {
    // A mesh node on pinned rows alone has no equation, and gets a row of the identity.
    let diagonal = block.diagonal();
    block.add_to_diagonal(|k| if diagonal[k] == ZERO { ONE } else { diagonal[k].times(SHIFT) });
    let ksp = Ksp::inner(Comm::alone(), context.parent, "ddschur_composite_")?;
    let matrix = Mat::sequential(&block)?;
    flag_for_local_solver(&matrix, kind)?;
    ksp.set_operator(&matrix)?;
    LocalSolver::new(ksp, kind, accuracy)
}

impl Method for Composite {
    /// x ← Σᵢ Dᵢ Pᵢ Kᵢ⁻¹ Pᵢᴴ b. The adjoint has the Dᵢ on the other side.
    fn apply(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        let width = pass.width;
        let weighted = self.weighted.as_ref().unwrap_or(&self.interpolation);
        let (restriction, prolongation) = pass.order(&self.interpolation, weighted);
        self.context.clock.time(Phase::LocalSolve, || {
            let mut c = Scratch::stale(restriction.columns.owned() * width);
            restriction.multiply(b, &mut c, Pass::wide(width).flipped())?;
            for (solver, span) in self.solvers.iter().zip(&self.spans) {
                solver.solve(&mut c[span.start * width..span.end * width], pass)?;
            }
            prolongation.multiply(&c, x, Pass::wide(width))
        })
    }

    fn multiply(&self, x: &[Scalar], y: &mut [Scalar], pass: Pass) -> Result<()> {
        self.context.clock.time(Phase::Multiply, || self.matrix.multiply(x, y, pass))
    }

    fn precondition(&self, r: &[Scalar], z: &mut [Scalar], pass: Pass) -> Result<()> {
        self.apply(r, z, pass)
    }

    fn start(&self, _: &[Scalar], _: &mut [Scalar], _: Pass) -> Result<bool> {
        Ok(false)
    }

    fn krylov(&self) -> KrylovMethod {
        if self.accuracy != Accuracy::Exact {
            KrylovMethod::FlexibleGmres
        } else if self.kind == Kind::Definite && self.weighted.is_none() {
            KrylovMethod::Cg
        } else {
            KrylovMethod::Gmres
        }
    }

    fn kind(&self) -> Kind {
        self.kind
    }

    fn adapt(&mut self, _: &Plan, kind: Kind) {
        self.kind = kind;
    }

    fn figures(&self) -> Figures {
        Figures::default()
    }

    fn view(&self, viewer: &Viewer) -> Result<()> {
        viewer.line(&format!("  unknowns of all the subdomain meshes: {}", self.interpolation.columns.layout.total()))
    }
}
