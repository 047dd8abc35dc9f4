//! The hybrid solver: a Krylov method on S y = g, under a local preconditioner and a coarse space.

use super::elimination::{Batch, SchurConsumer, eliminate};
use super::lagged::{OldBlocks, Provenance};
use super::two_level::TwoLevel;
use super::{Figures, Input, Method, Revisions, parameters};
use crate::coarse::{self, Aggregates, CoarseLevel, Geneo, Sources};
use crate::context::Context;
use crate::error::{Result, refuse};
use crate::fallback::Fallback;
use crate::interface::Subspace;
use crate::interface::{Interface, Substructure};
use crate::interior::SchurSink;
use crate::kernels::vectors::add;
use crate::kernels::{Kind, Pass, Scalar, Scaling, Scratch};
use crate::local::{self, BlockRule, OneLevel, OneLevelBuilder};
use crate::petsc::{KrylovMethod, Phase, Viewer};
use crate::settings::{Coarse, Correction, Local, Output, Plan, Precision, Settings, Spectral};

pub struct Schur {
    substructure: Substructure,
    one_level: OneLevel,
    /// `None` if the blocks are not to outlive this set-up.
    provenance: Option<Provenance>,
    /// The gradient fields of edge elements, which are added to the blocks.
    gradients: Vec<CoarseLevel>,
    two_level: TwoLevel,
    /// The coarse space as it was built.
    space: coarse::Parameters,
    /// Those of each Γᵢ, which a richer coarse space keeps.
    modes: Vec<faer::Mat<Scalar>>,
    /// Of S.
    null_space: Subspace,
    /// Whether the user has asked for the weighted output, so that it also holds outside our own iteration.
    always_weighted: bool,
    figures: Figures,
}

/// The parts that are built from the subdomains as those are eliminated.
struct Planned {
    one_level: Box<dyn OneLevelBuilder>,
    provenance: Option<Provenance>,
    /// Whether `one_level` is that of the last set-up.
    is_lagged: bool,
    may_round: bool,
    geneo: Option<Geneo>,
    /// For each subdomain, if the coarse space wants them.
    aggregates: Option<Vec<Aggregates>>,
    needs_matrices: bool,
}

impl Planned {
    /// Collective.
    fn new(input: &Input, interface: &Interface) -> Result<Self> {
        let plan = &input.plan;
        let uses_geneo = plan.coarse == Coarse::Spectral && plan.spectral == Spectral::Geneo;
        let is_cut = coarse::cuts_modes(parameters::of_coarse_space(plan), interface);
        let mut provenance = Provenance::of(input, interface);
        let mut lagged: Option<Box<dyn OneLevelBuilder>> = None;
        if let (Some(old), Some(new)) = (input.old_blocks.take(), &provenance)
            && old.suit(new, interface)?
        {
            provenance = Some(old.provenance.clone());
            lagged = Some(Box::new(old));
        }
        Ok(Self {
            is_lagged: lagged.is_some(),
            may_round: provenance.is_some() && plan.precision == Precision::Single && !uses_geneo,
            one_level: lagged.map_or_else(|| local::builder(one_level_input(input, interface.kind), interface), Ok)?,
            provenance,
            geneo: uses_geneo.then(|| Geneo::plan(interface)).transpose()?,
            aggregates: is_cut.then(|| vec![Aggregates::default(); input.parts.subdomains.len()]),
            needs_matrices: !matches!(plan.local, Local::Subdomain | Local::Face)
                || matches!(plan.coarse, Coarse::Vertex | Coarse::WireBasket),
        })
    }
}

impl SchurConsumer for Planned {
    fn sinks(&self) -> Vec<&dyn SchurSink> {
        self.one_level.sink().into_iter().chain(self.geneo.as_ref().map(Geneo::sink)).collect()
    }

    fn wants_schur(&self) -> bool {
        self.is_lagged || !self.sinks().is_empty()
    }

    fn may_round(&self) -> bool {
        self.may_round
    }

    fn absorb(&mut self, input: &Input, batch: Batch) -> Result<()> {
        let Context { clock, workers, .. } = input.context;
        let rule = one_level_input(input, batch.interface.kind).rule;
        clock.time(Phase::Blocks, || {
            self.one_level.absorb(batch.indices, rule, workers);
            Ok(())
        })?;
        let Some(all) = &mut self.aggregates else { return Ok(()) };
        let found = clock.time(Phase::Coarse, || {
            Ok(coarse::aggregates(batch.interface, &input.parts.subdomains, batch.indices, batch.eliminated, workers))
        })?;
        for (&i, aggregates) in batch.indices.iter().zip(found) {
            all[i] = aggregates;
        }
        Ok(())
    }

    fn needs_matrices(&self) -> bool {
        self.needs_matrices
    }
}

pub(super) fn one_level_input<'a>(input: &'a Input, kind: Kind) -> local::Input<'a> {
    let Input { context, system, parts, .. } = input;
    let parameters = parameters::of_one_level(input);
    let rule = BlockRule::new(kind, system.rank, parameters, &context.fallbacks);
    local::Input { context, parameters, subdomains: &parts.subdomains, rule }
}

/// GenEO's eigenvectors or else, if its local problems are unsound, `None` and relaxed vectors in `space`. Collective.
fn eigenvectors(
    geneo: Geneo,
    substructure: &Substructure,
    input: &Input,
    space: &mut coarse::Parameters,
) -> Result<Option<Vec<faer::Mat<Scalar>>>> {
    let eigenvectors = input.context.clock.time(Phase::Coarse, || geneo.eigenvectors(substructure, *space))?;
    if eigenvectors.is_none() {
        if input.settings.spectral.is_some() {
            refuse!(
                "GenEO needs semidefinite local matrices, and one is indefinite. Give Neumann matrices, or use \
                 -pc_ddschur_spectral relaxed."
            );
        }
        input.context.fallbacks.note(Fallback::RelaxedVectors);
        space.spectral = Spectral::Relaxed;
        space.spectral_max = input.settings.spectral_max.unwrap_or(coarse::RELAXED_VECTORS);
    }
    Ok(eigenvectors)
}

/// The plan's coarse level, if it is not empty. The estimate in the figures gets its true size. Collective.
fn coarse_level(
    plan: &Plan,
    space: coarse::Parameters,
    substructure: &Substructure,
    one_level: &OneLevel,
    sources: Sources,
    may_round: bool,
    figures: &mut Figures,
) -> Result<Option<CoarseLevel>> {
    let context = &substructure.context;
    context.clock.time(Phase::Coarse, || {
        let Some(basis) = coarse::basis(space, substructure, one_level, sources)? else { return Ok(None) };
        let vectors = basis.vectors.columns.layout.total() as f64 / plan.subdomains as f64;
        let need =
            context.comm.together(|| figures.need.with_coarse_level(plan, &substructure.boundaries().at, vectors))?;
        let images = (plan.coarse_correction != Correction::Additive).then_some(one_level.precision);
        let level = coarse::on_interface(substructure, basis, coarse::Storage { images, may_round_factor: may_round })?;
        figures.estimated_bytes = need.bytes;
        Ok(level)
    })
}

impl Schur {
    /// Collective.
    pub fn new(mut input: Input) -> Result<Self> {
        let context = input.context;
        let mut kind = input.system.kind;
        let (substructure, planned, mut figures) = eliminate(&mut input, Planned::new)?;
        let mut space = parameters::of_coarse_space(input.plan);
        let eigenvectors =
            planned.geneo.map_or(Ok(None), |geneo| eigenvectors(geneo, &substructure, &input, &mut space))?;
        let aggregates = planned.aggregates.as_deref();
        let modes = context.clock.time(Phase::Coarse, || Ok(coarse::local_modes(&substructure, aggregates)))?;
        // The blocks of the first batches were factored before the matrix could prove to be of another kind.
        let for_blocks = if input.plan.has_schwarz_blocks() { kind } else { substructure.interface.kind };
        let one_level = context
            .clock
            .time(Phase::Blocks, || planned.one_level.finish(one_level_input(&input, for_blocks), &substructure))?;
        let sources = Sources { subdomains: &input.parts.subdomains, modes: &modes, eigenvectors };
        let coarse =
            coarse_level(input.plan, space, &substructure, &one_level, sources, planned.may_round, &mut figures)?;

        let gradients = match input.potentials.take() {
            Some(potentials) => {
                context.clock.time(Phase::Coarse, || coarse::potentials::levels(&substructure, potentials))?
            }
            None => Vec::new(),
        };

        let is_indefinite = substructure.interface.kind == Kind::Indefinite
            || one_level.tally.indefinite > 0
            || coarse.iter().chain(&gradients).any(|level| level.solver.is_indefinite);
        if kind == Kind::Definite && context.comm.any(is_indefinite)? {
            context.fallbacks.note(Fallback::Indefinite);
            kind = Kind::Indefinite;
        }
        figures.blocks = one_level.tally;
        figures.has_old_blocks = planned.is_lagged;
        figures.null_pivot = figures.null_pivot.or(one_level.null_pivot);
        let null_space = Subspace::new(context.comm, substructure.interface.restricted(&input.system.null_space))?;
        let weights = substructure.interface.scaling.rows.clone();
        let two_level = TwoLevel::new(context, coarse, kind, weights, input.settings, input.plan);
        let mut schur = Self {
            substructure,
            one_level,
            provenance: planned.provenance,
            gradients,
            modes,
            space,
            two_level,
            null_space,
            always_weighted: input.settings.output == Some(Output::Weighted),
            figures,
        };
        schur.adapt(input.plan, kind);
        Ok(schur)
    }

    /// z ← M r, between projections on the complement of the null space. Collective.
    fn interface_solve(&self, r: &[Scalar], z: &mut [Scalar], pass: Pass, is_own_iteration: bool) -> Result<()> {
        let weighted = !self.two_level.is_symmetric && (is_own_iteration || self.always_weighted);
        let operator = |x: &[Scalar], y: &mut [Scalar], pass| self.substructure.multiply(x, y, pass);
        let one_level = |r: &[Scalar], z: &mut [Scalar], pass| self.first_level(r, z, pass, weighted);
        let solve = |r: &[Scalar], z: &mut [Scalar]| {
            self.two_level.apply([&operator, &one_level], is_own_iteration, r, z, pass)
        };
        self.null_space.around(self.two_level.kind, r, z, pass, solve)
    }

    /// z ← the sum of the blocks, and of the correction in the gradient fields. Collective.
    fn first_level(&self, r: &[Scalar], z: &mut [Scalar], pass: Pass, weighted: bool) -> Result<()> {
        self.one_level.apply(r, z, pass, weighted)?;
        for gradients in &self.gradients {
            let mut correction = Scratch::stale(r.len());
            gradients.solve(r, &mut correction, pass)?;
            add(z, &correction);
        }
        Ok(())
    }
}

impl Method for Schur {
    fn apply(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        let g = self.substructure.condense(b, pass)?;
        let mut y = Scratch::stale(g.len());
        self.interface_solve(&g, &mut y, pass, false)?;
        self.substructure.expand(b, &y, x, pass)
    }

    fn reduce(&self, b: &[Scalar], pass: Pass) -> Result<Scratch> {
        self.substructure.condense(b, pass)
    }

    fn extend(&self, b: &[Scalar], y: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        self.substructure.expand(b, y, x, pass)
    }

    fn multiply(&self, x: &[Scalar], y: &mut [Scalar], pass: Pass) -> Result<()> {
        self.substructure.multiply(x, y, pass)
    }

    fn precondition(&self, r: &[Scalar], z: &mut [Scalar], pass: Pass) -> Result<()> {
        self.interface_solve(r, z, pass, true)
    }

    fn start(&self, g: &[Scalar], y: &mut [Scalar], pass: Pass) -> Result<bool> {
        let is_nonzero = self.two_level.start(g, y, pass)?;
        self.null_space.remove_from(y, pass.width).map(|()| is_nonzero)
    }

    fn krylov(&self) -> KrylovMethod {
        let is_iterative = self.gradients.iter().any(|gradients| gradients.solver.is_iterative);
        if is_iterative { KrylovMethod::FlexibleGmres } else { self.two_level.krylov() }
    }

    fn kind(&self) -> Kind {
        self.two_level.kind
    }

    fn adapt(&mut self, plan: &Plan, kind: Kind) {
        (self.two_level.kind, self.two_level.is_symmetric) = (kind, plan.output == Output::Sum);
    }

    fn enrich(&mut self, settings: &Settings, plan: &Plan) -> Result<bool> {
        let context = &self.substructure.context;
        let sources = Sources { subdomains: &[], modes: &self.modes, eigenvectors: None };
        let may_round = self.provenance.is_some() && plan.precision == Precision::Single;
        let space = parameters::of_coarse_space(plan);
        let coarse =
            coarse_level(plan, space, &self.substructure, &self.one_level, sources, may_round, &mut self.figures)?;
        let mut kind = self.two_level.kind;
        if kind == Kind::Definite && coarse.as_ref().is_some_and(|coarse| coarse.solver.is_indefinite) {
            context.fallbacks.note(Fallback::Indefinite);
            kind = Kind::Indefinite;
        }
        let weights = self.substructure.interface.scaling.rows.clone();
        self.two_level = TwoLevel::new(context, coarse, kind, weights, settings, plan);
        self.space = space;
        self.adapt(plan, kind);
        Ok(true)
    }

    fn into_blocks(self: Box<Self>) -> Option<OldBlocks> {
        Some(OldBlocks { provenance: self.provenance?, one_level: self.one_level })
    }

    fn scaling(&self) -> Option<&Scaling> {
        Some(&self.substructure.interface.scaling)
    }

    fn revisions(&self) -> Revisions {
        Revisions {
            spectral: Some(self.space.spectral),
            spectral_max: Some(self.space.spectral_max),
            coarse_correction: Some(self.two_level.correction),
            root: None,
        }
    }

    fn figures(&self) -> Figures {
        let coarse = self.two_level.coarse.as_ref();
        let coarse_bytes = coarse.map_or(0, CoarseLevel::bytes_per_application);
        let is_deflated = self.two_level.correction != Correction::Additive;
        let has_second_product = is_deflated && coarse.is_some_and(|coarse| !coarse.stores_images());
        let products = if has_second_product { 2 } else { 1 };
        let gradient_bytes: usize = self.gradients.iter().map(CoarseLevel::bytes_per_application).sum();
        let one_level_bytes = self.figures.blocks.bytes + gradient_bytes;
        let iteration_bytes = products * self.figures.iteration_bytes + one_level_bytes + coarse_bytes;
        Figures { coarse_size: self.two_level.size(), iteration_bytes, ..self.figures }
    }

    fn view(&self, viewer: &Viewer) -> Result<()> {
        self.two_level.view(viewer)?;
        for (level, heading) in self.gradients.iter().zip(["solver for the potentials", "solver for the skin"]) {
            level.solver.view(viewer, heading)?;
        }
        Ok(())
    }
}
