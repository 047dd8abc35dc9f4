//! Extending values from the vertices over the edges, and from those over the faces, by a diffusion problem on each
//! (Giraud and Tuminaro 2006, section 5.2). Every subdomain does so on its own Γᵢ.
//!
//! An unknown u whose value is not given satisfies
//!
//! δᵤ xᵤ + Σᵥ wᵤᵥ (xᵤ − xᵥ) = 0.
//!
//! The sum is over its neighbours v of the same field, in its own class and in the classes that border it. The wᵤᵥ
//! are conductances, and the Dirichlet term δᵤ is the conductance to a Dirichlet boundary next to u, where x = 0.
//! Operator-dependent interpolation takes both from the matrix; in linear interpolation each is one or zero.

use crate::decompose::Subdomain;
use crate::error::{Failure, Result};
use crate::indices::{GlobalIndex, GlobalRow};
use crate::interface::Substructure;
use crate::interface::topology::{Class, Classes, strengths};
use crate::kernels::sparse::{Analysis, Fronts, SparseFactor};
use crate::kernels::vectors::by_blocks;
use crate::kernels::{Csr, Factor, Field, Kind, ONE, Pass, Scalar};
use crate::settings::Interpolation;
use faer::Mat;

/// A row sum below this part of the diagonal is rounding, not a Dirichlet boundary.
const ROUNDING: f64 = 1e-9;
/// Each unknown is also coupled to each class of its border, with this part of its total conductance. That decides its
/// value only where no path leads to the border.
const BORDER_COUPLING: f64 = 1e-10;
/// Each diagonal entry grows by this part, so that the matrix is strictly diagonally dominant and thus not singular.
const DOMINANCE: f64 = 1e-12;

/// For each stacked unknown u, Σᵥ aᵤᵥ / aᵤᵤ over the v of its field. The row of a diffusion operator sums to zero
/// unless a Dirichlet boundary lies next to it. Collective.
pub fn relative_row_sums(substructure: &Substructure, subdomains: &[Subdomain]) -> Result<Vec<f64>> {
    let block_size = substructure.interface.block_size;
    let sums = row_sums(substructure, subdomains, |u, v| field_of(u, block_size) == field_of(v, block_size))?;
    let diagonal = row_sums(substructure, subdomains, |u, v| u == v)?;
    let mut ratios = Vec::with_capacity(sums.len());
    for (sum, diagonal) in sums.into_iter().zip(diagonal) {
        let ratio = sum / diagonal;
        ratios.push(if ratio > ROUNDING && ratio.is_finite() { ratio } else { 0.0 });
    }
    Ok(ratios)
}

/// For each stacked unknown u, the sum of Re aᵤᵥ over the v for which `is_term(u, v)`. Collective.
fn row_sums(
    substructure: &Substructure,
    subdomains: &[Subdomain],
    is_term: impl Fn(GlobalRow, GlobalRow) -> bool,
) -> Result<Vec<f64>> {
    let mut local_sums: Vec<f64> = Vec::new();
    for Subdomain { rows, matrix, interior, .. } in subdomains {
        for i in *interior..rows.len() {
            let terms = matrix.row(i).filter(|&(j, _)| is_term(rows[i], rows[j]));
            local_sums.push(terms.map(|(_, value)| value.real_part()).sum());
        }
    }
    substructure.boundaries().totals(&local_sums)
}

/// Which of the unknowns of a node a row belongs to.
fn field_of(row: GlobalRow, block_size: usize) -> usize {
    row.number() % block_size
}

/// The diffusion problem on one Γᵢ. Its unknowns are numbered by their positions in Γᵢ.
pub struct Diffusion<'a> {
    pub subdomain: &'a Subdomain,
    pub classes: &'a Classes,
    /// Its part of [`relative_row_sums`].
    pub row_sums: &'a [f64],
    pub block_size: usize,
    pub interpolation: Interpolation,
}

/// The conductance wᵤᵥ from an unknown u to its neighbour v.
struct Coupling {
    neighbour: usize,
    conductance: f64,
}

impl Diffusion<'_> {
    /// The solution for each column of `values`, which is zero except on the classes whose values are given.
    pub fn extend(&self, is_given: impl Fn(&Class) -> bool, values: Mat<Scalar>) -> Result<Mat<Scalar>> {
        let matrix = self.matrix(is_given);
        let analysis = Analysis::new(&matrix.pattern, matrix.rows());
        let factor = SparseFactor::new(Kind::General, &matrix, &analysis, &mut Fronts::default());
        let rows = self.subdomain.boundary();
        let factor = factor.map_err(|breakdown| Failure::Interpolation.at(rows[breakdown.rows()[0]]))?;
        Ok(by_blocks(values.as_ref(), |x, y, width| {
            y.copy_from_slice(x);
            factor.solve(y, Pass::wide(width));
        }))
    }

    /// Whether two unknowns belong to the same field.
    pub fn is_same_field(&self, u: usize, v: usize) -> bool {
        let rows = self.subdomain.boundary();
        field_of(rows[u], self.block_size) == field_of(rows[v], self.block_size)
    }

    /// The equations, each divided by its diagonal: xᵤ − Σᵥ wᵤᵥ xᵥ / (δᵤ + Σᵥ wᵤᵥ) = 0. An unknown whose value is given
    /// has a row of the identity.
    fn matrix(&self, is_given: impl Fn(&Class) -> bool) -> Csr {
        let order = self.row_sums.len();
        let graph = strengths(self.subdomain);
        let dirichlet_terms = self.dirichlet_terms();
        let mut entries = Vec::new();
        for (u, &dirichlet) in dirichlet_terms.iter().enumerate() {
            entries.push((u, u, ONE));
            if is_given(self.class_of(u)) {
                continue;
            }
            let mut couplings = self.couplings_to_neighbours(&graph, u);
            let total = dirichlet + total_conductance(&couplings);
            let conductance = if total > 0.0 { BORDER_COUPLING * total } else { 1.0 };
            for neighbour in self.first_unknowns_of_border(u) {
                couplings.push(Coupling { neighbour, conductance });
            }
            let diagonal = (dirichlet + total_conductance(&couplings)) * (1.0 + DOMINANCE);
            for Coupling { neighbour, conductance } in couplings {
                entries.push((u, neighbour, Scalar::from_real(-conductance / diagonal)));
            }
        }
        Csr::from_entries(order, order, entries.into_iter()).with_symmetric_pattern()
    }

    fn class_of(&self, u: usize) -> &Class {
        &self.classes.all[self.classes.class_of[u]]
    }

    /// δᵤ for each unknown.
    fn dirichlet_terms(&self) -> Vec<f64> {
        let mut terms = vec![0.0; self.row_sums.len()];
        if self.interpolation == Interpolation::Linear {
            for class in &self.classes.all {
                // A mass term adds to all row sums alike, so only a sum above the least shows a boundary.
                let members = class.members.iter().map(|&u| u as usize);
                let least = members.clone().map(|u| self.row_sums[u]).fold(f64::MAX, f64::min);
                for u in members.filter(|&u| self.row_sums[u] > least + ROUNDING) {
                    terms[u] = 1.0;
                }
            }
        } else {
            let diagonal = self.subdomain.matrix.diagonal();
            for (u, term) in terms.iter_mut().enumerate() {
                *term = self.row_sums[u] * diagonal[self.subdomain.interior + u].modulus();
            }
        }
        terms
    }

    /// The wᵤᵥ of one unknown u, from the `graph` of the strengths.
    fn couplings_to_neighbours(&self, graph: &Csr, u: usize) -> Vec<Coupling> {
        let class_of = &self.classes.class_of;
        let border = &self.class_of(u).border;
        let mut couplings = Vec::new();
        for (v, strength) in graph.row(u) {
            let is_in_closure = class_of[v] == class_of[u] || border.contains(&class_of[v]);
            if is_in_closure && self.is_same_field(u, v) {
                let conductance = if self.interpolation == Interpolation::Linear { 1.0 } else { strength.real_part() };
                couplings.push(Coupling { neighbour: v, conductance });
            }
        }
        couplings
    }

    /// In each class that borders that of u, the first unknown of u's field.
    fn first_unknowns_of_border(&self, u: usize) -> Vec<usize> {
        let mut unknowns = Vec::new();
        for &class in &self.class_of(u).border {
            let mut members = self.classes.all[class].members.iter().map(|&v| v as usize);
            if let Some(first) = members.find(|&v| self.is_same_field(u, v)) {
                unknowns.push(first);
            }
        }
        unknowns
    }
}

/// Σᵥ wᵤᵥ.
fn total_conductance(couplings: &[Coupling]) -> f64 {
    couplings.iter().map(|coupling| coupling.conductance).sum()
}
