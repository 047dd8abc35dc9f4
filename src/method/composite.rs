//! Bank and Jimack (1999): each subdomain solves the whole problem on its own mesh, which is fine in and around the
//! subdomain and coarse elsewhere. With Pᵢ the interpolation from that mesh and Kᵢ = Pᵢᴴ A Pᵢ,
//!
//! z = Σᵢ Dᵢ Pᵢ Kᵢ⁻¹ Pᵢᴴ r.
//!
//! Versions 1 and 2 differ only in their meshes, and have Dᵢ = I. In version 3, Dᵢ is the partition of unity.

use super::local_solver::{Accuracy, LocalSolver};
use super::{Figures, Input, Method};
use crate::context::Context;
use crate::error::{Result, refuse};
use crate::indices::GlobalRow;
use crate::interface::Patches;
use crate::kernels::{Csr, Field, Kind, Lists, Pass, Scalar, Scratch, ZERO};
use crate::petsc::{Comm, DistCsr, KrylovMethod, Ksp, Layout, Mat, Numbering, Phase, Viewer};
use crate::settings::{LocalSolve, Plan};
use std::ops::Range;

/// The Pᵢ of this rank's subdomains, if the application has given them.
pub type MeshSpaces = Option<Vec<Mat>>;

pub struct Composite {
    context: Context,
    matrix: DistCsr,
    /// [P₁ … P_N], distributed by rows like the matrix.
    interpolation: DistCsr,
    /// [D₁ P₁ … D_N P_N], for version 3.
    weighted: Option<DistCsr>,
    solvers: Vec<(Range<usize>, LocalSolver)>,
    kind: Kind,
    is_inexact: bool,
}

impl Composite {
    /// Collective.
    pub fn new(input: Input) -> Result<Self> {
        let Input { context, spaces, system, parts, plan, .. } = input;
        let (rows, comm) = (system.layout().clone(), context.comm);
        let spaces: Vec<Csr> = comm.together(|| {
            let spaces = spaces.as_deref().unwrap_or_default();
            if spaces.len() != parts.subdomains.len() {
                refuse!(
                    "rank {} has {} subdomains and {} mesh spaces. Give one space for each.",
                    comm.rank,
                    parts.subdomains.len(),
                    spaces.len()
                );
            }
            let read = |space: &Mat| match space.comm()?.size == 1 && space.size()?.0 == rows.total() {
                true => space.read(space.comm()?).map(|space| space.local),
                false => refuse!("a mesh space must be a sequential matrix with the system's {} rows.", rows.total()),
            };
            spaces.iter().map(read).collect()
        })?;
        let ends = crate::kernels::lists::spans(spaces.iter().map(|space| space.columns));
        let (spans, columns): (Vec<Range<usize>>, _) =
            (ends.collect(), Layout::new(comm, spaces.iter().map(|space| space.columns).sum())?);
        let first = columns.own().start;

        let entries = spaces
            .iter()
            .zip(&spans)
            .flat_map(|(space, span)| space.entries().map(move |(i, j, value)| (i, first + span.start + j, value)));
        let mut interpolation = DistCsr::from_entries(&rows, &columns, entries)?;
        system.transform.adapt_basis(&mut interpolation.local);
        let weighted = (plan.version == 3).then(|| {
            let sets: Lists<GlobalRow> = parts
                .subdomains
                .iter()
                .map(|subdomain| crate::kernels::lists::sorted_set(subdomain.rows.clone()))
                .collect();
            let patches = Patches::new(&rows, &sets, &context.workers)?;
            let weights = patches.partition_of_unity(&vec![1.0; patches.stacked_len()])?;
            let places =
                sets.iter().enumerate().flat_map(|(p, set)| set.iter().map(move |&row| (p, row.0))).zip(&weights);
            let (spaces, spans) = (&spaces, &spans);
            let entries = places.flat_map(|((p, i), &weight)| {
                spaces[p].row(i).map(move |(j, value)| (i, first + spans[p].start + j, value.times(weight)))
            });
            let mut weighted = DistCsr::from_entries(&rows, &columns, entries)?;
            system.transform.adapt_basis(&mut weighted.local);
            Ok(weighted)
        });

        let accuracy = if plan.local_solve == LocalSolve::Exact { Accuracy::Exact } else { Accuracy::Iterative };
        let solvers = context.clock.time(Phase::Factor, || {
            let galerkin = diagonal_blocks(&system.matrix, &interpolation, &parts.ids, &spans)?;
            let solver = |span: &Range<usize>| {
                let mut block = galerkin.local.block(span.clone(), span.clone());
                // A mesh node on pinned rows alone has no equation, and nodes that the fine mesh lacks may depend
                // on others.
                let diagonal = block.diagonal();
                block.add_to_diagonal(|k| if diagonal[k] == ZERO { Scalar::UNIT } else { diagonal[k].times(1e-13) });
                let (ksp, matrix) =
                    (Ksp::inner(Comm::alone(), context.parent, "ddschur_composite_")?, Mat::sequential(&block)?);
                matrix.flag_as(if system.kind.is_hermitian() { Kind::Indefinite } else { Kind::General })?;
                ksp.set_operator(&matrix)?;
                Ok((span.clone(), LocalSolver::new(ksp, system.kind, accuracy)?))
            };
            comm.together(|| spans.iter().map(solver).collect())
        })?;
        let (kind, is_inexact) = (system.kind, accuracy != Accuracy::Exact);
        Ok(Self {
            context: context.clone(),
            matrix: system.take_matrix(),
            interpolation,
            weighted: weighted.transpose()?,
            solvers,
            kind,
            is_inexact,
        })
    }
}

/// The Kᵢ, as the diagonal blocks of one matrix. Each rank adds what its rows give to all of them. Collective.
fn diagonal_blocks(matrix: &DistCsr, interpolation: &DistCsr, ids: &Layout, spans: &[Range<usize>]) -> Result<DistCsr> {
    let DistCsr { local, columns } = interpolation.with_ghost_rows(&matrix.columns)?;
    let owners: Vec<usize> = ids.own().zip(spans).flat_map(|(id, span)| span.clone().map(move |_| id)).collect();
    let owners = columns.extended(&owners, 1)?;
    let mut entries = Vec::new();
    for id in 0..ids.total() {
        let space = local.filtered(|_, j, _| owners[j] == id);
        let own = space.block(0..matrix.local.rows(), 0..space.columns);
        entries.extend(own.adjoint().product(&matrix.local.product(&space)).entries());
    }
    let both: (&Layout, &Numbering) = (&columns.layout, &columns.numbering);
    DistCsr::from_terms(both, both, Csr::from_entries(columns.len(), columns.len(), entries.into_iter()))
}

impl Method for Composite {
    fn apply(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        let (restriction, prolongation) =
            pass.order(&self.interpolation, self.weighted.as_ref().unwrap_or(&self.interpolation));
        let (forward, width) = (Pass::wide(pass.width), pass.width);
        self.context.clock.time(Phase::LocalSolve, || {
            let mut c = Scratch::stale(restriction.columns.owned() * width);
            restriction.multiply(b, &mut c, forward.flipped())?;
            self.solvers
                .iter()
                .try_for_each(|(span, solver)| solver.solve(&mut c[span.start * width..span.end * width], pass))?;
            prolongation.multiply(&c, x, forward)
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
        match self.kind == Kind::Definite && self.weighted.is_none() {
            _ if self.is_inexact => KrylovMethod::FlexibleGmres,
            true => KrylovMethod::Cg,
            false => KrylovMethod::Gmres,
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
