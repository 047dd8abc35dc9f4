//! What a set-up will need on this rank, known before the memory is taken.

use crate::decompose::Subdomain;
use crate::error::{Error, Result};
use crate::interior::Symbolic;
use crate::kernels::{Kind, Scalar};
use crate::settings::{Coarse, Interior, Local, Plan, Precision, Schur, Spectral};

/// Bytes for a sparse entry, and the growth of a sparse block's factor over the block.
const SPARSE_ENTRY: f64 = (size_of::<Scalar>() + 4) as f64;
const SPARSE_FILL: f64 = 3.0;
/// Entries in a row of an incomplete factor or Schur complement at the default thresholds.
const INCOMPLETE_ROW: f64 = 100.0;
/// The largest front lives beside its children and the pool's spares.
const LIVE_FRONTS: f64 = 4.5;

/// What is not counted: indices, padding, the coarse level and the allocator's gaps.
const OVERHEAD: f64 = 1.3;

/// The peak in bytes.
fn estimate(plan: &Plan, kind: Kind, subdomains: &[Subdomain], symbolic: &[Symbolic]) -> f64 {
    let (scalar, triangles) = (size_of::<Scalar>() as f64, if kind.is_hermitian() { 1.0 } else { 2.0 });
    let stored = if plan.precision == Precision::Single { scalar / 2.0 } else { scalar };
    let (mut total, mut largest) = (0.0, 0.0f64);
    for (subdomain, Symbolic { analysis, forms_schur }) in subdomains.iter().zip(symbolic) {
        let order = subdomain.boundary().len() as f64;
        let dense = order * order / 2.0 * triangles;
        total += 3.5 * SPARSE_ENTRY * subdomain.matrix.values.len() as f64
            + analysis.factor_entries() as f64 * scalar * triangles;
        largest = largest.max(LIVE_FRONTS * (analysis.largest_front() as f64).powi(2) / 2.0 * triangles * scalar);
        if *forms_schur {
            let is_split =
                plan.method == crate::settings::Method::Schur && matches!(plan.local, Local::Edge | Local::VertexSpace);
            total += dense
                * if plan.needs_neumann_matrices() {
                    scalar + stored
                } else if is_split {
                    0.3 * stored
                } else {
                    1.6 * stored
                };
            total += if plan.coarse == Coarse::Spectral && plan.spectral == Spectral::Geneo {
                1.3 * dense * scalar
            } else {
                0.0
            };
        } else if plan.schur != Schur::Exact {
            total +=
                SPARSE_FILL * SPARSE_ENTRY * order * INCOMPLETE_ROW.min(plan.keep * order).min(order / SPARSE_FILL);
            largest =
                largest.max(SPARSE_ENTRY * subdomain.interior as f64 * INCOMPLETE_ROW.min(plan.fill as f64).min(order));
        }
    }
    OVERHEAD * total + largest * plan.threads.min(subdomains.len()) as f64
}

/// Refuses a set-up that would pass the plan's limit on this rank, and returns the bytes that any other needs.
pub fn require(plan: &Plan, kind: Kind, subdomains: &[Subdomain], symbolic: &[Symbolic]) -> Result<f64> {
    let bytes = estimate(plan, kind, subdomains, symbolic);
    let needed = bytes / (1 << 20) as f64;
    let limit = plan.max_memory;
    // After matching rows to columns, MUMPS's fill has nothing to do with that of our analysis.
    let is_unknown = plan.interior == Interior::Mumps && plan.subdomains == 1 && kind == Kind::General;
    if needed <= limit || is_unknown {
        return Ok(if is_unknown { 0.0 } else { bytes });
    }
    let order = subdomains.iter().map(|subdomain| subdomain.boundary().len()).max().unwrap_or(0);
    Err(Error::Memory(format!(
        "the set-up needs an estimated {needed:.1} MB of memory on one rank, where {limit:.1} MB are available; its \
         largest local Schur complement has order {order}. Use more subdomains or more ranks, or \
         -pc_ddschur_schur ilut, or raise -pc_ddschur_max_memory."
    )))
}
