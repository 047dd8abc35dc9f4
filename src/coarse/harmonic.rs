//! Extending values from the vertices over the edges, and from those over the faces, by a diffusion problem on each
//! (Giraud and Tuminaro 2006, section 5.2). Every subdomain does so on its own Γᵢ.

use crate::decompose::Subdomain;
use crate::error::{Failure, Result};
use crate::interface::Substructure;
use crate::interface::topology::{Classes, strengths};
use crate::kernels::sparse::{Analysis, Fronts, SparseFactor};
use crate::kernels::vectors::by_blocks;
use crate::kernels::{Csr, Factor, Field, Kind, ONE, Pass, Scalar};
use crate::settings::Interpolation;
use faer::Mat;

/// A row sum below this part of the diagonal is rounding, not a Dirichlet boundary.
const ROUNDING: f64 = 1e-9;
/// The pull towards the mean of the border, which decides only where no path leads to it.
const PULL: f64 = 1e-10;

/// For each stacked unknown, its row sum within its field over its diagonal. It shows a Dirichlet boundary next to
/// the unknown. Collective.
pub fn leaks(substructure: &Substructure, subdomains: &[Subdomain]) -> Result<Vec<f64>> {
    let block = substructure.interface.block_size;
    let sums = |is_term: &dyn Fn(usize, usize) -> bool| {
        let of = |Subdomain { rows, matrix, interior, .. }: &Subdomain| -> Vec<f64> {
            let sum = |i: usize| {
                matrix.row(i).filter(|&(j, _)| is_term(rows[i].0, rows[j].0)).map(|(_, value)| value.real_part()).sum()
            };
            (*interior..rows.len()).map(sum).collect()
        };
        substructure.boundaries().totals(&subdomains.iter().flat_map(of).collect::<Vec<_>>())
    };
    let ratios = sums(&|i, j| i % block == j % block)?
        .into_iter()
        .zip(sums(&|i, j| i == j)?)
        .map(|(sum, diagonal)| sum / diagonal);
    Ok(ratios.map(|leak| if leak > ROUNDING && leak.is_finite() { leak } else { 0.0 }).collect())
}

/// The extension of the columns of `values`, which are zero but on the classes that `is_known` picks.
pub fn extend(
    (subdomain, classes, leaks): (&Subdomain, &Classes, &[f64]),
    block_size: usize,
    interpolation: Interpolation,
    is_known: impl Fn(usize) -> bool,
    values: Mat<Scalar>,
) -> Result<Mat<Scalar>> {
    let (order, graph, diagonal) = (leaks.len(), strengths(subdomain), subdomain.matrix.diagonal());
    let same_field =
        |u: usize, v: usize| subdomain.boundary()[u].0 % block_size == subdomain.boundary()[v].0 % block_size;
    // A mass term leaks everywhere alike; a boundary shows as more than that.
    let least: Vec<f64> = classes
        .all
        .iter()
        .map(|class| class.members.iter().map(|&u| leaks[u as usize]).fold(f64::MAX, f64::min))
        .collect();
    let mut entries = Vec::new();
    for u in 0..order {
        let (c, class) = (classes.class_of[u], &classes.all[classes.class_of[u]]);
        entries.push((u, u, ONE));
        if is_known(c) {
            continue;
        }
        let counts =
            |v: usize| same_field(u, v) && (classes.class_of[v] == c || class.border.contains(&classes.class_of[v]));
        let is_linear = interpolation == Interpolation::Linear;
        let mut pulls: Vec<(usize, f64)> = graph
            .row(u)
            .filter(|&(v, _)| counts(v))
            .map(|(v, s)| (v, if is_linear { 1.0 } else { s.real_part() }))
            .collect();
        let leak = match is_linear {
            true => (leaks[u] > least[c] + ROUNDING) as u8 as f64,
            false => leaks[u] * diagonal[subdomain.interior + u].modulus(),
        };
        let total = leak + pulls.iter().map(|pull| pull.1).sum::<f64>();
        let anchors = class
            .border
            .iter()
            .filter_map(|&b| classes.all[b].members.iter().map(|&v| v as usize).find(|&v| same_field(u, v)));
        pulls.extend(anchors.map(|v| (v, if total > 0.0 { PULL * total } else { 1.0 })));
        let total = (leak + pulls.iter().map(|pull| pull.1).sum::<f64>()) * (1.0 + 1e-12);
        entries.extend(pulls.into_iter().map(|(v, pull)| (u, v, Scalar::from_real(-pull / total))));
    }
    let matrix = Csr::from_entries(order, order, entries.into_iter()).with_symmetric_pattern();
    let factor =
        SparseFactor::new(Kind::General, &matrix, &Analysis::new(&matrix.pattern, order), &mut Fronts::default());
    let factor = factor.map_err(|breakdown| Failure::Interpolation.at(subdomain.boundary()[breakdown.rows()[0]]))?;
    Ok(by_blocks(values.as_ref(), |x, y, width| {
        y.copy_from_slice(x);
        factor.solve(y, Pass::wide(width));
    }))
}
