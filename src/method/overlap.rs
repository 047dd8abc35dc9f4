//! Overlapping Schwarz on the matrix itself: AS, RAS, ASH and RASHO (Giraud and Tuminaro 2006, section 3), with
//! smoothed aggregation as the second level.
//!
//! PCASM holds the subdomain matrices and solvers, and applies AS and RAS. It restricts by rank and not by
//! subdomain, so ASH, adjoints and RAS on rows of other ranks go through its solvers from here.

use super::local_solver::{Accuracy, LocalSolver};
use super::two_level::TwoLevel;
use super::{Figures, Input, Method, Revisions};
use crate::coarse::aggregation;
use crate::error::Result;
use crate::indices::{GlobalRow, SubdomainId};
use crate::interface::{Patches, grow};
use crate::kernels::lists::sorted_set;
use crate::kernels::vectors::scale_rows;
use crate::kernels::{Kind, Lists, Pass, Scalar};
use crate::petsc::{DistCsr, IndexSet, KrylovMethod, Ksp, Mat, Phase, Viewer, Work};
use crate::settings::{Coarse, LocalSolve, Plan, Schwarz};

pub struct Overlap {
    matrix: DistCsr,
    schwarz: Ksp,
    work: Work,
    /// Whether PCASM can apply the variant.
    is_delegated: bool,
    variant: Schwarz,
    patches: Patches<GlobalRow>,
    /// Stacked: one within a subdomain's own part, zero in its overlap.
    own: Vec<f64>,
    solvers: Vec<LocalSolver>,
    two_level: TwoLevel,
}

impl Overlap {
    /// Collective.
    pub fn new(input: Input) -> Result<Self> {
        let Input { context, settings, system, parts, plan, .. } = input;
        let (rows, variant) = (system.layout().clone(), plan.schwarz);
        // An unknown that several subdomains share is the first one's.
        let part = |(id, subdomain): (SubdomainId, &crate::decompose::Subdomain)| {
            let led = subdomain.boundary().iter().zip(subdomain.sharers.iter()).filter(|(_, sharers)| sharers[0] == id);
            sorted_set(subdomain.rows[..subdomain.interior].iter().chain(led.map(|pair| pair.0)).copied())
        };
        let own: Vec<Vec<GlobalRow>> =
            parts.ids.own_indices().zip(&parts.subdomains).map(part).filter(|rows| !rows.is_empty()).collect();
        let mut sets = own.clone();
        grow(&system.matrix, &mut sets, plan.overlap)?;
        if variant == Schwarz::Rasho {
            remove_cut_nodes(&system.matrix, &own, &mut sets)?;
        }
        let lists = |sets: &[Vec<GlobalRow>]| sets.iter().map(|set| set.iter().copied()).collect::<Lists<GlobalRow>>();
        let patches = Patches::new(&rows, &lists(&sets), &Default::default())?;
        let flags = sets
            .iter()
            .zip(&own)
            .flat_map(|(set, own)| set.iter().map(|row| own.binary_search(row).is_ok() as u8 as f64))
            .collect();

        let is_restricted =
            variant == Schwarz::Ras && context.comm.all(own.iter().flatten().all(|row| rows.own().contains(&row.0)))?;
        let (schwarz, assembled) =
            (Ksp::inner(context.comm, context.parent, "ddschur_overlap_")?, Mat::distributed(&system.matrix)?);
        let solvers = context.clock.time(Phase::Factor, || {
            // PCASM wants at least one subdomain on every rank.
            let index_sets = |sets: &[Vec<GlobalRow>]| -> Result<Vec<IndexSet>> {
                (0..sets.len().max(1))
                    .map(|p| IndexSet::new(sets.get(p).into_iter().flatten().map(|row| row.0)))
                    .collect()
            };
            assembled.flag_as(if system.kind.is_hermitian() { Kind::Indefinite } else { Kind::General })?;
            schwarz.set_operator(&assembled)?;
            schwarz.set_types("preonly", "asm")?;
            let solvers = schwarz.set_up_schwarz(&index_sets(&sets)?, is_restricted.then_some(&index_sets(&own)?))?;
            let accuracy = if plan.local_solve == LocalSolve::Exact { Accuracy::Exact } else { Accuracy::Incomplete };
            context
                .comm
                .together(|| solvers.into_iter().map(|ksp| LocalSolver::new(ksp, system.kind, accuracy)).collect())
        })?;
        let coarse = context.clock.time(Phase::Coarse, || match plan.coarse {
            Coarse::None => Ok(None),
            Coarse::Subdomain => {
                aggregation::level(context, system, &Patches::new(&rows, &lists(&own), &context.workers)?, 0)
            }
            _ => {
                aggregation::level(context, system, &Patches::new(&rows, &lists(&own), &context.workers)?, plan.degree)
            }
        })?;
        let is_symmetric = matches!(variant, Schwarz::As | Schwarz::Rasho);
        let mut two_level = TwoLevel::new(context, coarse, system.kind, system.scaling.rows.clone(), settings, plan);
        two_level.is_symmetric = is_symmetric;
        let (matrix, work) = (system.take_matrix(), assembled.vectors()?.into());
        Ok(Self {
            matrix,
            schwarz,
            work,
            is_delegated: is_symmetric || is_restricted,
            variant,
            patches,
            own: flags,
            solvers,
            two_level,
        })
    }

    /// z ← Σᵢ Rᵢᵀ Aᵢ⁻¹ Rᵢ r, leaving out the overlap on the way in for ASH, and on the way out for RAS. Collective.
    fn sweep(&self, variant: Schwarz, r: &[Scalar], z: &mut [Scalar], pass: Pass) -> Result<()> {
        if self.is_delegated && variant == self.variant && !pass.adjoint && pass.width == 1 {
            z.copy_from_slice(r);
            return self.schwarz.solve_block(z, pass, &self.work);
        }
        let (cuts_input, cuts_output) = pass.order(variant == Schwarz::Ash, variant == Schwarz::Ras);
        let (mut stacked, at) = (self.patches.stack(r, pass.width)?, &self.patches.at);
        if cuts_input {
            scale_rows(&mut stacked, &self.own, pass.width);
        }
        for (p, solver) in self.solvers.iter().enumerate().take(at.len()) {
            solver.solve(&mut stacked[at.span(p).start * pass.width..at.span(p).end * pass.width], pass)?;
        }
        if cuts_output {
            scale_rows(&mut stacked, &self.own, pass.width);
        }
        self.patches.unstack(&stacked, z, pass.width)
    }

    fn two_levels(&self, r: &[Scalar], z: &mut [Scalar], pass: Pass, is_own_iteration: bool) -> Result<()> {
        let operator = |x: &[Scalar], y: &mut [Scalar], pass| self.multiply(x, y, pass);
        self.two_level.apply(
            [&operator, &|r, z, pass| self.sweep(self.variant, r, z, pass)],
            is_own_iteration,
            r,
            z,
            pass,
        )
    }
}

/// RASHO takes from each overlap the nodes on which another subdomain has its boundary (Cai, Dryja and Sarkis 2003).
fn remove_cut_nodes(matrix: &DistCsr, own: &[Vec<GlobalRow>], sets: &mut [Vec<GlobalRow>]) -> Result<()> {
    let mut wider = sets.to_vec();
    grow(matrix, &mut wider, 1)?;
    let halo = crate::petsc::Halo::new(&matrix.columns.layout, wider.iter().flatten().copied())?;
    let mut on_boundary = vec![0.0; halo.len()];
    for (wide, set) in wider.iter().zip(&*sets) {
        wide.iter()
            .filter(|row| set.binary_search(row).is_err())
            .for_each(|&row| on_boundary[halo.numbering.local(row)] = 1.0);
    }
    halo.share_max(&mut on_boundary)?;
    for (set, own) in sets.iter_mut().zip(own) {
        set.retain(|row| on_boundary[halo.numbering.local(*row)] == 0.0 || own.binary_search(row).is_ok());
    }
    Ok(())
}

impl Method for Overlap {
    fn apply(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        self.two_levels(b, x, pass, false)
    }

    fn multiply(&self, x: &[Scalar], y: &mut [Scalar], pass: Pass) -> Result<()> {
        self.two_level.context.clock.time(Phase::Multiply, || self.matrix.multiply(x, y, pass))
    }

    fn precondition(&self, r: &[Scalar], z: &mut [Scalar], pass: Pass) -> Result<()> {
        self.two_levels(r, z, pass, true)
    }

    /// One ASH step leaves RASHO a residual that is zero in the overlap, and CG keeps it so.
    fn start(&self, g: &[Scalar], y: &mut [Scalar], pass: Pass) -> Result<bool> {
        if self.two_level.start(g, y, pass)? {
            return Ok(true);
        }
        let is_rasho = self.variant == Schwarz::Rasho;
        if is_rasho {
            self.sweep(if pass.adjoint { Schwarz::Ras } else { Schwarz::Ash }, g, y, pass).map(|()| true)
        } else {
            Ok(false)
        }
    }

    fn krylov(&self) -> KrylovMethod {
        self.two_level.krylov()
    }

    fn kind(&self) -> Kind {
        self.two_level.kind
    }

    fn adapt(&mut self, _: &Plan, kind: Kind) {
        self.two_level.kind = kind;
    }

    fn revisions(&self) -> Revisions {
        Revisions { coarse_correction: Some(self.two_level.correction), ..Revisions::default() }
    }

    fn figures(&self) -> Figures {
        Figures { coarse_size: self.two_level.size(), ..Figures::default() }
    }

    fn view(&self, viewer: &Viewer) -> Result<()> {
        self.schwarz.view(viewer)?;
        self.two_level.view(viewer)
    }
}
