//! Overlapping Schwarz on the matrix itself: AS, RAS, ASH and RASHO (Giraud and Tuminaro 2006, section 3), with
//! smoothed aggregation as the second level.
//!
//! PCASM holds the subdomain matrices and solvers, and applies AS and RAS. It restricts by rank and not by
//! subdomain, so ASH, adjoints and RAS on rows of other ranks go through its solvers from here.

use super::local_solver::{Accuracy, LocalSolver, flag_for_local_solver};
use super::two_level::{Caller, Operators, TwoLevel};
use super::{Figures, Input, Method, Parts, Revisions};
use crate::coarse::{CoarseLevel, aggregation};
use crate::context::Context;
use crate::decompose::System;
use crate::error::Result;
use crate::indices::{GlobalIndex, GlobalRow, SubdomainId};
use crate::interface::{Patches, grow};
use crate::kernels::lists::sorted_set;
use crate::kernels::room;
use crate::kernels::{Kind, Lists, Pass, Scalar, Workers, ZERO};
use crate::petsc::{DistCsr, Halo, IndexSet, KrylovMethod, Ksp, Mat, Phase, Viewer, Work};
use crate::settings::{Coarse, LocalSolve, Plan, Schwarz};

/// PCASM's submatrices, vectors and incomplete factors take about so many times the bytes of the subdomains' rows.
const COPIES_IN_PCASM: usize = 4;

/// The overlapping Schwarz preconditioner, under a Krylov method on the whole system.
pub struct Overlap {
    matrix: DistCsr,
    /// One application of PCASM.
    pcasm: Ksp,
    work: Work,
    variant: Schwarz,
    pcasm_applies_variant: bool,
    /// The rows of the overlapping subdomains.
    patches: Patches<GlobalRow>,
    /// The places in a stacked vector that lie in a subdomain's overlap, and not in its own part.
    overlap_places: Vec<usize>,
    /// PCASM's solver for each subdomain.
    solvers: Vec<LocalSolver>,
    two_level: TwoLevel,
}

/// The increasing global rows of each of this rank's subdomains.
struct RowSets {
    /// Without the overlap. Over all ranks, these sets are a partition.
    disjoint: Vec<Vec<GlobalRow>>,
    overlapping: Vec<Vec<GlobalRow>>,
}

impl RowSets {
    /// With so many `layers` of overlap in the graph of the matrix. Collective.
    fn new(matrix: &DistCsr, parts: &Parts, layers: usize) -> Result<Self> {
        let disjoint = disjoint_rows(parts);
        let mut overlapping = disjoint.clone();
        grow(matrix, &mut overlapping, layers)?;
        Ok(Self { disjoint, overlapping })
    }

    /// RASHO takes from each overlap the nodes on which another subdomain has its boundary (Cai, Dryja and Sarkis
    /// 2003). Collective.
    fn remove_cut_nodes(&mut self, matrix: &DistCsr) -> Result<()> {
        let mut closures = self.overlapping.clone();
        grow(matrix, &mut closures, 1)?;
        let halo = Halo::new(&matrix.columns.layout, closures.iter().flatten().copied())?;
        // A row has the mark 1 if it lies on the boundary of a subdomain of any rank.
        let mut marks = vec![0; halo.len()];
        for (closure, rows) in closures.iter().zip(&self.overlapping) {
            for &row in closure.iter().filter(|&&row| !contains(rows, row)) {
                marks[halo.numbering.local(row)] = 1;
            }
        }
        halo.share_largest_index(&mut marks)?;
        for (rows, own) in self.overlapping.iter_mut().zip(&self.disjoint) {
            rows.retain(|&row| marks[halo.numbering.local(row)] == 0 || contains(own, row));
        }
        Ok(())
    }

    /// The places of the overlap in a vector that stacks the overlapping sets.
    fn overlap_places(&self) -> Vec<usize> {
        let mut places = Vec::new();
        let mut first = 0;
        for (rows, own) in self.overlapping.iter().zip(&self.disjoint) {
            for (k, &row) in rows.iter().enumerate() {
                if !contains(own, row) {
                    places.push(first + k);
                }
            }
            first += rows.len();
        }
        places
    }
}

/// Each subdomain's interior, and the interface unknowns of which it is the first sharer. Empty sets are left out.
fn disjoint_rows(parts: &Parts) -> Vec<Vec<GlobalRow>> {
    let mut sets = Vec::new();
    for (id, subdomain) in parts.ids.own_indices::<SubdomainId>().zip(&parts.subdomains) {
        let mut rows = subdomain.rows[..subdomain.interior].to_vec();
        for (&row, sharers) in subdomain.boundary().iter().zip(subdomain.sharers.iter()) {
            if sharers[0] == id {
                rows.push(row);
            }
        }
        if !rows.is_empty() {
            sets.push(sorted_set(rows));
        }
    }
    sets
}

/// Whether an increasing set has a row.
fn contains(rows: &[GlobalRow], row: GlobalRow) -> bool {
    rows.binary_search(&row).is_ok()
}

/// The sets as patches on the rows of the system. Collective.
fn patches_of(system: &System, sets: &[Vec<GlobalRow>], workers: &Workers) -> Result<Patches<GlobalRow>> {
    let lists: Lists<GlobalRow> = sets.iter().map(|rows| rows.iter().copied()).collect();
    Patches::new(system.layout(), &lists, workers)
}

/// The sets for PCASM, which wants at least one on every rank.
fn index_sets(sets: &[Vec<GlobalRow>]) -> Result<Vec<IndexSet>> {
    if sets.is_empty() {
        return Ok(vec![IndexSet::new(std::iter::empty())?]);
    }
    sets.iter().map(|rows| IndexSet::new(rows.iter().map(|row| row.number()))).collect()
}

/// The plan's coarse level, with one aggregate for each of the `disjoint` sets. Collective.
fn coarse_level(
    context: &Context,
    system: &System,
    plan: &Plan,
    disjoint: &[Vec<GlobalRow>],
) -> Result<Option<CoarseLevel>> {
    let smoothing_degree = match plan.coarse {
        Coarse::None => return Ok(None),
        Coarse::Subdomain => 0,
        _ => plan.degree,
    };
    let aggregates = patches_of(system, disjoint, &context.workers)?;
    aggregation::level(context, system, &aggregates, smoothing_degree)
}

impl Overlap {
    /// Collective.
    pub fn new(input: Input) -> Result<Self> {
        let Input { context, settings, system, parts, plan, .. } = input;
        let variant = plan.schwarz;
        let mut sets = RowSets::new(&system.matrix, parts, plan.overlap)?;
        if variant == Schwarz::Rasho {
            sets.remove_cut_nodes(&system.matrix)?;
        }
        let patches = patches_of(system, &sets.overlapping, &Workers::default())?;

        // PCASM can restrict a subdomain only to rows that its rank owns.
        let owns_all_rows = sets.disjoint.iter().flatten().all(|&row| system.layout().place_of(row).is_some());
        let pcasm_restricts = variant == Schwarz::Ras && context.comm.all(owns_all_rows)?;
        let assembled = Mat::distributed(&system.matrix)?;
        let pcasm = Ksp::inner(context.comm, context.parent, "ddschur_overlap_")?;
        let accuracy = if plan.local_solve == LocalSolve::Exact { Accuracy::Exact } else { Accuracy::Incomplete };
        let solvers = context.clock.time(Phase::Factor, || {
            flag_for_local_solver(&assembled, system.kind)?;
            pcasm.set_operator(&assembled)?;
            pcasm.set_types("preonly", "asm")?;
            let overlapping = index_sets(&sets.overlapping)?;
            let disjoint = index_sets(&sets.disjoint)?;
            let rows: usize = sets.overlapping.iter().map(Vec::len).sum();
            room::claim(COPIES_IN_PCASM * rows * system.matrix.local.bytes() / system.matrix.local.rows().max(1));
            context.comm.checkpoint()?;
            let ksps = pcasm.set_up_schwarz(&overlapping, if pcasm_restricts { Some(&disjoint) } else { None })?;
            drop((overlapping, disjoint));
            context.comm.together(|| ksps.into_iter().map(|ksp| LocalSolver::new(ksp, system.kind, accuracy)).collect())
        })?;

        let coarse = context.clock.time(Phase::Coarse, || coarse_level(context, system, plan, &sets.disjoint))?;
        let is_symmetric = matches!(variant, Schwarz::As | Schwarz::Rasho);
        let mut two_level = TwoLevel::new(context, coarse, system.kind, system.scaling.rows.clone(), settings, plan);
        two_level.is_symmetric = is_symmetric;
        Ok(Self {
            matrix: system.take_matrix(),
            pcasm,
            work: assembled.vectors()?.into(),
            variant,
            pcasm_applies_variant: is_symmetric || pcasm_restricts,
            patches,
            overlap_places: sets.overlap_places(),
            solvers,
            two_level,
        })
    }

    /// z ← Σᵢ Rᵢᵀ Aᵢ⁻¹ Rᵢ r, leaving out the overlap on the way in for ASH, and on the way out for RAS. Collective.
    fn one_level(&self, variant: Schwarz, r: &[Scalar], z: &mut [Scalar], pass: Pass) -> Result<()> {
        let width = pass.width;
        if self.pcasm_applies_variant && variant == self.variant && !pass.adjoint && width == 1 {
            z.copy_from_slice(r);
            return self.pcasm.solve_block(z, pass, &self.work);
        }
        // ASH and RAS are each other's adjoints.
        let (restricts_input, restricts_output) = pass.order(variant == Schwarz::Ash, variant == Schwarz::Ras);
        let mut stacked = self.patches.stack(r, width)?;
        if restricts_input {
            self.clear_overlap(&mut stacked, width);
        }
        for i in 0..self.patches.len() {
            let span = self.patches.at.span(i);
            self.solvers[i].solve(&mut stacked[span.start * width..span.end * width], pass)?;
        }
        if restricts_output {
            self.clear_overlap(&mut stacked, width);
        }
        self.patches.unstack(&stacked, z, width)
    }

    /// Sets a stacked vector to zero in each subdomain's overlap.
    fn clear_overlap(&self, stacked: &mut [Scalar], width: usize) {
        for &place in &self.overlap_places {
            for value in &mut stacked[place * width..][..width] {
                *value = ZERO;
            }
        }
    }

    /// z ← the preconditioner with its coarse level, applied to r. Collective.
    fn two_levels(&self, caller: Caller, r: &[Scalar], z: &mut [Scalar], pass: Pass) -> Result<()> {
        let operators = Operators {
            operator: &|x, y, pass| self.multiply(x, y, pass),
            one_level: &|r, z, pass| self.one_level(self.variant, r, z, pass),
        };
        self.two_level.apply(operators, caller, r, z, pass)
    }
}

impl Method for Overlap {
    fn apply(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        self.two_levels(Caller::Other, b, x, pass)
    }

    fn multiply(&self, x: &[Scalar], y: &mut [Scalar], pass: Pass) -> Result<()> {
        self.two_level.context.clock.time(Phase::Multiply, || self.matrix.multiply(x, y, pass))
    }

    fn precondition(&self, r: &[Scalar], z: &mut [Scalar], pass: Pass) -> Result<()> {
        self.two_levels(Caller::OwnIteration, r, z, pass)
    }

    /// One ASH step leaves RASHO a residual that is zero in the overlap, and CG keeps it so.
    fn start(&self, g: &[Scalar], y: &mut [Scalar], pass: Pass) -> Result<bool> {
        if self.two_level.start(g, y, pass)? {
            return Ok(true);
        }
        if self.variant != Schwarz::Rasho {
            return Ok(false);
        }
        // The adjoint of RAS is ASH for Aᴴ.
        let variant = if pass.adjoint { Schwarz::Ras } else { Schwarz::Ash };
        self.one_level(variant, g, y, pass)?;
        Ok(true)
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
        self.two_level.added_to(Figures { work_rows: self.patches.stacked_len(), ..Figures::default() })
    }

    fn view(&self, viewer: &Viewer) -> Result<()> {
        self.pcasm.view(viewer)?;
        self.two_level.view(viewer)
    }
}
