//! The hybrid solver: a Krylov method on S y = g, under a local preconditioner and a coarse space.

use super::elimination::{Elimination, eliminate};
use super::refresh::Staleness;
use super::schur_builder::SchurBuilder;
use super::two_level::{Caller, Operators, TwoLevel};
use super::{Change, Figures, Input, Method, Revisions, parameters};
use crate::coarse::{self, CoarseLevel, Geneo, Sources, Storage};
use crate::error::{Result, refuse};
use crate::fallback::Fallback;
use crate::interface::{Subspace, Substructure};
use crate::kernels::vectors::add;
use crate::kernels::{Kind, Pass, Scalar, Scaling, Scratch};
use crate::local::OneLevel;
use crate::petsc::{KrylovMethod, Phase, Viewer};
use crate::settings::{Correction, Interior, Output, Plan, Settings, Spectral};
use faer::Mat;

/// The method whose reduced system is S y = g.
pub struct Schur {
    pub(super) substructure: Substructure,
    pub(super) one_level: OneLevel,
    /// `None` if no later matrix can be followed.
    pub(super) staleness: Option<Staleness>,
    /// Whether 32 bits are enough for the Sᵢ that go into the blocks, and may be tried for the factor of E.
    pub(super) may_round: bool,
    /// The corrections in the gradient fields of edge elements, which are added to the blocks.
    gradients: Vec<CoarseLevel>,
    pub(super) two_level: TwoLevel,
    /// The coarse space as it was built.
    space: coarse::Parameters,
    /// The modes on each Γᵢ, which a richer coarse space keeps.
    modes: Vec<Mat<Scalar>>,
    /// The null space of S.
    null_space: Subspace,
    /// Whether the user has asked for the weighted output, so that it also holds outside our own iteration.
    always_weighted: bool,
    pub(super) figures: Figures,
}

/// GenEO's eigenvectors. If its local problems are unsound there are none, and `space` turns to relaxed vectors, unless
/// the user has asked for GenEO. Collective.
fn geneo_vectors(
    geneo: Geneo,
    substructure: &Substructure,
    input: &Input,
    space: &mut coarse::Parameters,
) -> Result<Option<Vec<Mat<Scalar>>>> {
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

/// What a coarse level is built from.
struct CoarseInput<'a> {
    plan: &'a Plan,
    space: coarse::Parameters,
    substructure: &'a Substructure,
    one_level: &'a OneLevel,
    sources: Sources<'a>,
    /// Whether E may be factored in 32 bits.
    may_round: bool,
    may_refresh: bool,
}

impl CoarseInput<'_> {
    /// The coarse level, if it is not empty. The memory estimate in the figures gets its true size. Collective.
    fn build(self, figures: &mut Figures) -> Result<Option<CoarseLevel>> {
        let Self { plan, space, substructure, one_level, sources, may_round, may_refresh } = self;
        let context = &substructure.context;
        context.clock.time(Phase::Coarse, || {
            let Some(basis) = coarse::basis(space, substructure, one_level, sources)? else { return Ok(None) };
            let vectors_per_subdomain = basis.vectors.columns.layout.total() as f64 / plan.subdomains as f64;
            let boundaries = &substructure.boundaries().at;
            let need =
                context.comm.together(|| figures.need.with_coarse_level(plan, boundaries, vectors_per_subdomain))?;
            // The additive form does not read S Z.
            let images = if plan.coarse_correction == Correction::Additive { None } else { Some(one_level.precision) };
            let level = coarse::on_interface(
                substructure,
                basis,
                Storage { images, may_round_factor: may_round, keeps_terms: may_refresh },
            )?;
            figures.estimated_bytes = need.bytes;
            Ok(level)
        })
    }
}

impl Schur {
    /// Eliminates the interiors, and builds the blocks and then the coarse levels. Collective.
    pub fn new(mut input: Input) -> Result<Self> {
        let context = input.context;
        let clock = &context.clock;
        let plan = input.plan;
        let Elimination { substructure, consumer: builder, mut figures } = eliminate(&mut input, SchurBuilder::new)?;

        // The local vectors of the coarse space.
        let mut space = parameters::of_coarse_space(plan);
        let eigenvectors = match builder.geneo {
            Some(geneo) => geneo_vectors(geneo, &substructure, &input, &mut space)?,
            None => None,
        };
        let aggregates = builder.aggregates.as_deref();
        let modes = clock.time(Phase::Coarse, || Ok(coarse::local_modes(&substructure, aggregates)))?;

        // The blocks. Schwarz blocks of the first batches were factored before the matrix could prove to be of another
        // kind, and the rest must match them.
        let block_kind = if plan.has_schwarz_blocks() { input.system.kind } else { substructure.interface.kind };
        let block_input = parameters::one_level_input(&input, block_kind);
        let one_level = clock.time(Phase::Blocks, || builder.one_level.finish(block_input, &substructure))?;
        figures.blocks = one_level.statistics;
        figures.null_pivot = figures.null_pivot.or(one_level.null_pivot);

        // The coarse levels.
        let sources = Sources { subdomains: &input.parts.subdomains, modes: &modes, eigenvectors };
        let may_round = builder.may_round;
        let is_native = plan.interior == Interior::Native;
        let may_refresh = input.may_refresh && plan.has_exact_dense_blocks() && is_native && input.potentials.is_none();
        let coarse_input = CoarseInput {
            plan,
            space,
            substructure: &substructure,
            one_level: &one_level,
            sources,
            may_round,
            may_refresh,
        };
        let coarse = coarse_input.build(&mut figures)?;
        let gradients = match input.potentials.take() {
            Some(potentials) => clock.time(Phase::Coarse, || coarse::potentials::levels(&substructure, potentials))?,
            None => Vec::new(),
        };

        let null_space = Subspace::new(context.comm, substructure.interface.restricted(&input.system.null_space))?;
        let weights = substructure.interface.scaling.rows.clone();
        let mut schur = Self {
            staleness: may_refresh.then(|| Staleness::none(weights.len(), one_level.patches().len(), modes.len())),
            substructure,
            one_level,
            may_round,
            gradients,
            two_level: TwoLevel::new(context, coarse, input.system.kind, weights, input.settings, plan),
            space,
            modes,
            null_space,
            always_weighted: input.settings.output == Some(Output::Weighted),
            figures,
        };
        let kind = schur.kind_shown_by_factors()?;
        schur.adapt(plan, kind);
        Ok(schur)
    }

    /// The kind of the matrix, which is no longer definite if a factor on any rank is indefinite. Collective.
    fn kind_shown_by_factors(&self) -> Result<Kind> {
        let context = &self.substructure.context;
        let mut coarse_levels = self.two_level.coarse.iter().chain(&self.gradients);
        let is_indefinite = self.substructure.interface.kind == Kind::Indefinite
            || self.one_level.statistics.indefinite > 0
            || coarse_levels.any(|level| level.solver.properties.is_indefinite);
        if self.two_level.kind == Kind::Definite && context.comm.any(is_indefinite)? {
            context.fallbacks.note(Fallback::Indefinite);
            return Ok(Kind::Indefinite);
        }
        Ok(self.two_level.kind)
    }

    /// How the blocks' solutions are joined for this caller, unless it asks for their average.
    fn output_for(&self, caller: Caller) -> Output {
        let is_weighted = !self.two_level.is_symmetric && (caller == Caller::OwnIteration || self.always_weighted);
        if is_weighted { Output::Weighted } else { Output::Sum }
    }

    /// x ← B b: condensation, one application on the interface, and back-substitution. Collective.
    fn whole_solve(&self, output: Output, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        let g = self.substructure.condense(b, pass)?;
        let mut y = Scratch::stale(g.len());
        self.interface_solve(Caller::Other, output, &g, &mut y, pass)?;
        self.substructure.expand(b, &y, x, pass)
    }

    /// z ← the two-level preconditioner of S applied to r, between projections on the complement of the null space.
    /// Collective.
    fn interface_solve(
        &self,
        caller: Caller,
        output: Output,
        r: &[Scalar],
        z: &mut [Scalar],
        pass: Pass,
    ) -> Result<()> {
        let operators = Operators {
            operator: &|x, y, pass| self.substructure.multiply(x, y, pass),
            // The coarse correction may turn the pass, and keeps its own arithmetic exact.
            one_level: &|r, z, turned| self.first_level(r, z, Pass { may_round: pass.may_round, ..turned }, output),
        };
        let pass = Pass { may_round: false, ..pass };
        let kind = self.two_level.kind;
        self.null_space.around(kind, r, z, pass, |r, z| self.two_level.apply(operators, caller, r, z, pass))
    }

    /// z ← M r: the sum of the blocks, and of the corrections in the gradient fields. Collective.
    fn first_level(&self, r: &[Scalar], z: &mut [Scalar], pass: Pass, output: Output) -> Result<()> {
        self.one_level.apply(r, z, pass, output)?;
        for level in &self.gradients {
            let mut correction = Scratch::stale(r.len());
            level.solve(r, &mut correction, pass)?;
            add(z, &correction);
        }
        Ok(())
    }
}

impl Method for Schur {
    fn apply(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        self.whole_solve(self.output_for(Caller::Other), b, x, pass)
    }

    fn apply_averaged(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        self.whole_solve(Output::Weighted, b, x, Pass { may_skew: true, ..pass })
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
        let output = self.output_for(Caller::OwnIteration);
        self.interface_solve(Caller::OwnIteration, output, r, z, Pass { may_skew: output == Output::Weighted, ..pass })
    }

    /// Beside the corrections in gradient fields, the average takes about a third more steps than the sum.
    fn gains_from_averaging(&self) -> bool {
        self.gradients.is_empty()
    }

    fn precondition_averaged(&self, r: &[Scalar], z: &mut [Scalar], pass: Pass) -> Result<()> {
        self.interface_solve(Caller::OwnIteration, Output::Weighted, r, z, Pass { may_skew: true, ..pass })
    }

    fn start(&self, g: &[Scalar], y: &mut [Scalar], pass: Pass) -> Result<bool> {
        let is_nonzero = self.two_level.start(g, y, pass)?;
        self.null_space.remove_from(y, pass.width)?;
        Ok(is_nonzero)
    }

    fn krylov(&self) -> KrylovMethod {
        let is_iterative = self.gradients.iter().any(|level| level.solver.properties.is_iterative);
        if is_iterative { KrylovMethod::FlexibleGmres } else { self.two_level.krylov() }
    }

    fn kind(&self) -> Kind {
        self.two_level.kind
    }

    fn adapt(&mut self, plan: &Plan, kind: Kind) {
        self.two_level.kind = kind;
        self.two_level.is_symmetric = plan.output == Output::Sum;
    }

    fn enrich(&mut self, settings: &Settings, plan: &Plan) -> Result<bool> {
        let context = &self.substructure.context;
        let space = parameters::of_coarse_space(plan);
        let coarse_input = CoarseInput {
            plan,
            space,
            substructure: &self.substructure,
            one_level: &self.one_level,
            sources: Sources { subdomains: &[], modes: &self.modes, eigenvectors: None },
            may_round: self.may_round,
            may_refresh: self.may_refresh(),
        };
        let coarse = coarse_input.build(&mut self.figures)?;
        let mut kind = self.two_level.kind;
        if kind == Kind::Definite && coarse.as_ref().is_some_and(|coarse| coarse.solver.properties.is_indefinite) {
            context.fallbacks.note(Fallback::Indefinite);
            kind = Kind::Indefinite;
        }
        let weights = self.substructure.interface.scaling.rows.clone();
        self.two_level = TwoLevel::new(context, coarse, kind, weights, settings, plan);
        self.space = space;
        self.adapt(plan, kind);
        Ok(true)
    }

    fn may_refresh(&self) -> bool {
        self.staleness.is_some()
    }

    fn refresh(self: Box<Self>, input: Input, change: Change) -> Result<Option<Box<dyn Method>>> {
        Ok(self.refreshed(input, change)?.map(|schur| Box::new(schur) as _))
    }

    fn scaling(&self) -> Option<&Scaling> {
        Some(&self.substructure.interface.scaling)
    }

    fn revisions(&self) -> Revisions {
        Revisions {
            spectral: Some(self.space.spectral),
            spectral_max: Some(self.space.spectral_max),
            coarse_correction: Some(self.two_level.correction),
            ..Revisions::default()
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
        self.two_level.added_to(Figures { iteration_bytes, ..self.figures })
    }

    fn view(&self, viewer: &Viewer) -> Result<()> {
        self.two_level.view(viewer)?;
        for (level, heading) in self.gradients.iter().zip(["solver for the potentials", "solver for the skin"]) {
            level.solver.view(viewer, heading)?;
        }
        Ok(())
    }
}
