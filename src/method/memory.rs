//! What a set-up will need on this rank, known before the memory is taken.

use super::elimination::BATCH;
use super::{Input, Parts};
use crate::decompose::Subdomain;
use crate::error::{Error, Result};
use crate::interior::{SPARSE_PENALTY, Symbolic};
use crate::kernels::vectors::width_for;
use crate::kernels::{Kind, Lists, Scalar};
use crate::settings::{Coarse, Interior, Local, Method, Plan, Potentials, Precision, Schur, Spectral};

/// The bytes of a scalar, and of a megabyte.
const SCALAR: f64 = size_of::<Scalar>() as f64;
const MEGABYTE: f64 = (1 << 20) as f64;
/// Bytes for a sparse entry, and the growth of a sparse block's factor over the block.
const SPARSE_ENTRY: f64 = SCALAR + 4.0;
const SPARSE_FILL: f64 = 3.0;
/// Entries in a row of an incomplete factor or Schur complement at the default thresholds.
const INCOMPLETE_ROW: f64 = 100.0;
/// The largest front lives beside its children's blocks.
const LIVE_FRONTS: f64 = 2.5;

// The rest are fitted to the growth of the resident set; docs/performance.md has the comparison.
/// In copies of a subdomain's matrix, the couplings that outlive it, and the whole matrix beside it during the split.
const COUPLINGS: f64 = 0.5;
const DURING_SPLIT: f64 = 1.8;
/// The share of the analysed entries that a factor stores, indices included.
const STORED_SHARE: f64 = 0.85;
/// The terms of a block that waits for a neighbour, beyond the size of its factor.
const WAITING_TERMS: f64 = 0.8;
/// What is left of a 32-bit factor in 16 bits, with its diagonal tiles and the gaps that it leaves in the heap.
const SHORTENED: f64 = 0.6;
/// In copies of an Sᵢ, the blocks of the separate faces, edges and vertices, and the matrices of GenEO.
const SEPARATE_BLOCKS: f64 = 0.3;
const EIGENPROBLEMS: f64 = 1.3;
/// The blocks that wait at once lie on a surface, and are about this times the subdomains to the power ⅔.
const WAITING_BLOCKS: f64 = 3.0;
/// Scalars for each unknown, and for each entry of a coarse vector with its images.
const PER_UNKNOWN: f64 = 20.0;
const PER_COARSE_ENTRY: f64 = 9.0;
/// Scalars for each unknown of a Γᵢ and each relaxed vector, while those are found.
const PER_RELAXED_ENTRY: f64 = 6.0;
/// Scalars for each entry of the coarse matrix, and for its share of the factor on a thousand subdomains.
const PER_GALERKIN_ENTRY: f64 = 4.0;
const GALERKIN_FILL: f64 = 4.0;
/// That share grows as the cube root of their number, until a further level takes over.
const MOST_FILL_GROWTH: f64 = 3.0;
/// In 3D the coarse vectors of a subdomain meet those of about so many: its neighbours, and theirs.
pub const COARSE_NEIGHBOURS: f64 = 65.0;
/// The parts that aggregation cuts a mode into, for a scalar field and for a vector field.
const AGGREGATES: f64 = 3.0;
const AGGREGATES_OF_VECTOR: f64 = 1.4;
/// Scalars for each edge in the gradient, the nodal matrix and its solver.
const FOR_POTENTIALS: f64 = 40.0;

/// What a coarse level takes for one of `subdomains`, with `order` unknowns around it and `vectors` of its own.
pub fn coarse_bytes(order: f64, vectors: f64, subdomains: f64) -> f64 {
    let galerkin_entries = vectors * vectors * COARSE_NEIGHBOURS.min(subdomains);
    let fill = GALERKIN_FILL * (subdomains / 1000.0).cbrt().min(MOST_FILL_GROWTH);
    SCALAR * (PER_COARSE_ENTRY * order * vectors + (PER_GALERKIN_ENTRY + fill) * galerkin_entries)
}

/// What finding up to `most` relaxed vectors takes for a subdomain with `order` unknowns around it.
pub fn relaxation_bytes(order: f64, most: usize) -> f64 {
    SCALAR * PER_RELAXED_ENTRY * order * width_for(most) as f64
}

/// The entries of the blocks over those of the Γᵢ's, for a matrix with so many entries in a row. With the rows of
/// quadratic elements in 3D, one layer doubles a block's order.
pub fn block_growth(local: Local, layers: usize, row_length: f64) -> f64 {
    const DOUBLING_ROW: f64 = 70.0;
    const LEAST_LAYER: f64 = 0.2;
    const OF_FACES: f64 = 0.75;
    let per_layer = (row_length / DOUBLING_ROW).clamp(LEAST_LAYER, 1.0);
    let growth = (1.0 + layers as f64 * per_layer).powi(2);
    if local == Local::Face { OF_FACES * growth } else { growth }
}

/// The same under a plan.
pub fn overlap_growth(plan: &Plan, row_length: f64) -> f64 {
    if plan.uses("interface_overlap") { block_growth(plan.local, plan.interface_overlap, row_length) } else { 1.0 }
}

/// The peak on this rank, in bytes.
#[derive(Clone, Copy, Default)]
pub struct Need {
    /// The peak of the whole set-up.
    pub bytes: f64,
    /// What stays after the set-up, with the workspaces but without the coarse level.
    without_coarse_level: f64,
    /// The peak before the subdomains are factored.
    during_split: f64,
}

impl Need {
    /// The same once it is known how many `vectors` each subdomain has. It refuses what passes the plan's limit.
    pub fn with_coarse_level(self, plan: &Plan, boundaries: &Lists<u32>, vectors: f64) -> Result<Self> {
        let orders = boundaries.iter().map(|boundary| boundary.len() as f64);
        let coarse: f64 = orders.map(|order| coarse_bytes(order, vectors, plan.subdomains as f64)).sum();
        let bytes = self.during_split.max(self.without_coarse_level + coarse);
        let needed = bytes / MEGABYTE;
        let limit = plan.max_memory;
        if needed > limit && bytes > self.bytes {
            return Err(Error::Memory(format!(
                "the set-up needs an estimated {needed:.1} MB of memory on one rank, where {limit:.1} MB are available; a \
                 subdomain has {vectors:.0} coarse vectors. Lower -pc_ddschur_spectral_max, use more ranks, or raise \
                 -pc_ddschur_max_memory."
            )));
        }
        Ok(Self { bytes, ..self })
    }
}

/// How long the subdomains' matrices live during a set-up.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Matrices {
    /// Until its end.
    Retained,
    FreedAfterBatch,
}

/// What is the same for all subdomains.
struct Estimate<'a> {
    plan: &'a Plan,
    /// The triangles that a matrix stores: one if it is Hermitian, and else two.
    triangles: f64,
    /// The number of modes.
    modes: f64,
    /// The share of the subdomains' matrices that live at the peak.
    live_matrices: f64,
    /// The share of the blocks that wait for terms at the peak.
    waiting_blocks: f64,
    /// Whether most blocks will be stored in 16 bits.
    is_short: bool,
}

impl<'a> Estimate<'a> {
    fn new(input: &Input<'a>, matrices: Matrices) -> Self {
        let plan = input.plan;
        let count = input.parts.subdomains.len().max(1) as f64;
        let live_matrices = match matrices {
            Matrices::Retained => 1.0,
            Matrices::FreedAfterBatch => ((BATCH * plan.threads) as f64 / count).min(1.0),
        };
        Self {
            plan,
            triangles: if input.system.kind.is_hermitian() { 1.0 } else { 2.0 },
            modes: input.system.modes.len() as f64,
            live_matrices,
            waiting_blocks: (WAITING_BLOCKS / count.cbrt()).min(1.0),
            is_short: input.may_shorten() && plan.precision == Precision::Single,
        }
    }

    /// The bytes of a subdomain's share of the vectors.
    fn vectors(&self, subdomain: &Subdomain) -> f64 {
        let for_potentials = if self.plan.potentials == Potentials::Nodal { FOR_POTENTIALS } else { 0.0 };
        SCALAR * (PER_UNKNOWN + for_potentials) * subdomain.rows.len() as f64
    }

    /// The bytes that stay with a subdomain, but for the coarse level.
    fn kept(&self, subdomain: &Subdomain, symbolic: &Symbolic) -> f64 {
        let plan = self.plan;
        let order = subdomain.boundary().len() as f64;
        let matrix = matrix_bytes(subdomain);
        let factor = STORED_SHARE * SCALAR * self.triangles * symbolic.analysis.factor_entries() as f64;
        let mut total = (COUPLINGS + self.live_matrices) * matrix + factor + self.vectors(subdomain);
        if plan.coarse == Coarse::Spectral && plan.spectral == Spectral::Relaxed {
            total += relaxation_bytes(order, plan.spectral_max);
        }
        if symbolic.forms_schur {
            let schur = SCALAR * self.triangles * order * order / 2.0;
            let is_explicit = schur < SPARSE_PENALTY * (factor + matrix / 2.0);
            let for_products = if is_explicit { 1.0 } else { 0.0 };
            let row_length = subdomain.matrix.values.len() as f64 / subdomain.rows.len().max(1) as f64;
            total += schur * (overlap_growth(plan, row_length) * self.dense_copies() + for_products);
        } else if plan.schur != Schur::Exact {
            let row = INCOMPLETE_ROW.min(plan.keep * order).min(order / SPARSE_FILL);
            total += SPARSE_FILL * SPARSE_ENTRY * order * row;
        }
        total
    }

    /// What the preconditioner keeps, in 64-bit copies of an Sᵢ.
    fn dense_copies(&self) -> f64 {
        let plan = self.plan;
        let stored = if plan.precision == Precision::Single { 0.5 } else { 1.0 };
        let factor = if self.is_short { SHORTENED } else { 1.0 };
        let are_separate = plan.method == Method::Schur && matches!(plan.local, Local::Edge | Local::VertexSpace);
        let blocks = if plan.needs_neumann_matrices() {
            1.0 + stored
        } else if are_separate {
            SEPARATE_BLOCKS * stored
        } else {
            (factor + WAITING_TERMS * self.waiting_blocks) * stored
        };
        let has_eigenproblems = plan.coarse == Coarse::Spectral && plan.spectral == Spectral::Geneo;
        blocks + if has_eigenproblems { EIGENPROBLEMS } else { 0.0 }
    }

    /// A subdomain's coarse vectors that are sure to come. How many spectral ones pass the threshold is known only
    /// later.
    fn coarse_vectors(&self) -> f64 {
        match self.plan.coarse {
            Coarse::None => 0.0,
            Coarse::Aggregation if self.modes > 1.0 => AGGREGATES_OF_VECTOR * self.modes,
            Coarse::Aggregation => AGGREGATES * self.modes,
            _ => self.modes,
        }
    }

    /// The bytes that one thread needs while it works on a subdomain.
    fn workspace(&self, subdomain: &Subdomain, symbolic: &Symbolic) -> f64 {
        let front_order = symbolic.analysis.largest_front() as f64;
        let fronts = LIVE_FRONTS * SCALAR * self.triangles * front_order.powi(2) / 2.0;
        let row = INCOMPLETE_ROW.min(self.plan.fill as f64).min(subdomain.boundary().len() as f64);
        let incomplete =
            if self.plan.schur == Schur::Exact { 0.0 } else { SPARSE_ENTRY * subdomain.interior as f64 * row };
        fronts.max(incomplete) + matrix_bytes(subdomain)
    }

    /// The need of all this rank's subdomains.
    fn peak(&self, parts: &Parts) -> Need {
        let subdomains = &parts.subdomains;
        let mut kept = 0.0;
        let mut coarse = 0.0;
        let mut workspace = 0.0f64;
        let mut during_split = 0.0;
        for (subdomain, analysis) in subdomains.iter().zip(&parts.analyses) {
            let symbolic = &analysis.symbolic;
            let order = subdomain.boundary().len() as f64;
            kept += self.kept(subdomain, symbolic);
            coarse += coarse_bytes(order, self.coarse_vectors().min(order), self.plan.subdomains as f64);
            workspace = workspace.max(self.workspace(subdomain, symbolic));
            during_split += DURING_SPLIT * matrix_bytes(subdomain) + self.vectors(subdomain);
        }
        let without_coarse_level = kept + workspace * self.plan.threads.min(subdomains.len()) as f64;
        Need { bytes: during_split.max(without_coarse_level + coarse), without_coarse_level, during_split }
    }
}

fn matrix_bytes(subdomain: &Subdomain) -> f64 {
    SPARSE_ENTRY * subdomain.matrix.values.len() as f64
}

/// Refuses a set-up that would pass the plan's limit on this rank, and returns what any other needs.
pub fn require(input: &Input, matrices: Matrices) -> Result<Need> {
    let Input { plan, system, parts, .. } = input;
    // After matching rows to columns, MUMPS's fill has nothing to do with that of our analysis.
    let is_unknown = plan.interior == Interior::Mumps && plan.subdomains == 1 && system.kind == Kind::General;
    if is_unknown {
        return Ok(Need::default());
    }
    let need = Estimate::new(input, matrices).peak(parts);
    let needed = need.bytes / MEGABYTE;
    let limit = plan.max_memory;
    if needed <= limit {
        return Ok(need);
    }
    let order = parts.subdomains.iter().map(|subdomain| subdomain.boundary().len()).max().unwrap_or(0);
    Err(Error::Memory(format!(
        "the set-up needs an estimated {needed:.1} MB of memory on one rank, where {limit:.1} MB are available; its \
         largest local Schur complement has order {order}. Use more subdomains or more ranks, or \
         -pc_ddschur_schur ilut, or raise -pc_ddschur_max_memory."
    )))
}
