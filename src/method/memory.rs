//! What a set-up will need on this rank, known before the memory is taken.

use super::Input;
use super::elimination::BATCH;
use crate::decompose::Subdomain;
use crate::error::{Error, Result};
use crate::interior::{SPARSE_PENALTY, Symbolic};
use crate::kernels::vectors::width_for;
use crate::kernels::{Kind, Lists, Scalar};
use crate::settings::{Coarse, Interior, Local, Method, Plan, Potentials, Precision, Schur, Spectral};

const SCALAR: f64 = size_of::<Scalar>() as f64;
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
/// The pieces of a block that waits for a neighbour, beyond the size of its factor.
const PIECES: f64 = 0.8;
/// What is left of a 32-bit factor in 16 bits, with its diagonal tiles and the gaps that it leaves in the heap.
const SHORTENED: f64 = 0.6;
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
/// That share grows as the cube root of their number, until a third level takes over.
const MOST_FILL_GROWTH: f64 = 3.0;
/// In 3D the coarse vectors of a subdomain meet those of about so many: its neighbours, and theirs.
pub const COARSE_NEIGHBOURS: f64 = 65.0;
/// The pieces that aggregation cuts a mode into.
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
    const OF_FACES: f64 = 0.75;
    let growth = (1.0 + layers as f64 * (row_length / DOUBLING_ROW).clamp(0.2, 1.0)).powi(2);
    if local == Local::Face { OF_FACES * growth } else { growth }
}

/// The same under a plan.
pub fn overlap_growth(plan: &Plan, row_length: f64) -> f64 {
    if plan.uses("interface_overlap") { block_growth(plan.local, plan.interface_overlap, row_length) } else { 1.0 }
}

/// The peak on this rank, in bytes.
#[derive(Clone, Copy, Default)]
pub struct Need {
    /// With the coarse level, and without it.
    pub bytes: f64,
    without_coarse_level: f64,
    /// Before the subdomains are factored.
    during_split: f64,
}

impl Need {
    /// The same once it is known how many `vectors` each subdomain has. It refuses what passes the plan's limit.
    pub fn with_coarse_level(self, plan: &Plan, boundaries: &Lists<u32>, vectors: f64) -> Result<Self> {
        let orders = boundaries.iter().map(|boundary| boundary.len() as f64);
        let coarse: f64 = orders.map(|order| coarse_bytes(order, vectors, plan.subdomains as f64)).sum();
        let bytes = self.during_split.max(self.without_coarse_level + coarse);
        let needed = bytes / (1 << 20) as f64;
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

/// What is the same for all subdomains.
struct Estimate<'a> {
    plan: &'a Plan,
    triangles: f64,
    modes: f64,
    /// The shares of the subdomains' matrices and of the blocks' pieces that live at the peak.
    live_matrices: f64,
    waiting_blocks: f64,
    /// Whether most blocks will be stored in 16 bits.
    is_short: bool,
}

impl Estimate<'_> {
    /// The bytes of a subdomain's share of the vectors.
    fn vectors(&self, subdomain: &Subdomain) -> f64 {
        let per_unknown = PER_UNKNOWN + if self.plan.potentials == Potentials::Nodal { FOR_POTENTIALS } else { 0.0 };
        SCALAR * per_unknown * subdomain.rows.len() as f64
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
            let growth =
                overlap_growth(plan, subdomain.matrix.values.len() as f64 / subdomain.rows.len().max(1) as f64);
            total += schur * (growth * self.dense_copies() + if is_explicit { 1.0 } else { 0.0 });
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
        let is_split = plan.method == Method::Schur && matches!(plan.local, Local::Edge | Local::VertexSpace);
        let blocks = match is_split {
            _ if plan.needs_neumann_matrices() => 1.0 + stored,
            true => 0.3 * stored,
            false => (factor + PIECES * self.waiting_blocks) * stored,
        };
        let has_eigenproblems = plan.coarse == Coarse::Spectral && plan.spectral == Spectral::Geneo;
        blocks + if has_eigenproblems { 1.3 } else { 0.0 }
    }

    /// Those that are sure to come. How many spectral ones pass the threshold is known only later.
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
        let fronts = LIVE_FRONTS * SCALAR * self.triangles * (symbolic.analysis.largest_front() as f64).powi(2) / 2.0;
        let row = INCOMPLETE_ROW.min(self.plan.fill as f64).min(subdomain.boundary().len() as f64);
        let incomplete =
            if self.plan.schur == Schur::Exact { 0.0 } else { SPARSE_ENTRY * subdomain.interior as f64 * row };
        fronts.max(incomplete) + matrix_bytes(subdomain)
    }

    fn peak(&self, subdomains: &[Subdomain], symbolic: &[Symbolic]) -> Need {
        let mut kept = 0.0;
        let mut coarse = 0.0;
        let mut workspace = 0.0f64;
        let mut during_split = 0.0;
        for (subdomain, symbolic) in subdomains.iter().zip(symbolic) {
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
pub fn require(input: &Input, keeps_matrices: bool) -> Result<Need> {
    let Input { plan, system, parts, .. } = input;
    let kind = system.kind;
    let subdomains = &parts.subdomains;
    let triangles = if kind.is_hermitian() { 1.0 } else { 2.0 };
    let count = subdomains.len().max(1) as f64;
    let live_matrices = if keeps_matrices { 1.0 } else { ((BATCH * plan.threads) as f64 / count).min(1.0) };
    let waiting_blocks = (WAITING_BLOCKS / count.cbrt()).min(1.0);
    let modes = system.modes.len() as f64;
    let is_short = input.may_shorten() && plan.precision == Precision::Single;
    let estimate = Estimate { plan, triangles, modes, live_matrices, waiting_blocks, is_short };
    let need = estimate.peak(subdomains, &parts.symbolic);
    let needed = need.bytes / (1 << 20) as f64;
    let limit = plan.max_memory;
    // After matching rows to columns, MUMPS's fill has nothing to do with that of our analysis.
    let is_unknown = plan.interior == Interior::Mumps && plan.subdomains == 1 && kind == Kind::General;
    if needed <= limit || is_unknown {
        return Ok(if is_unknown { Need::default() } else { need });
    }
    let order = subdomains.iter().map(|subdomain| subdomain.boundary().len()).max().unwrap_or(0);
    Err(Error::Memory(format!(
        "the set-up needs an estimated {needed:.1} MB of memory on one rank, where {limit:.1} MB are available; its \
         largest local Schur complement has order {order}. Use more subdomains or more ranks, or \
         -pc_ddschur_schur ilut, or raise -pc_ddschur_max_memory."
    )))
}
