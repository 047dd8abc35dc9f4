//! The primal constraints C u of FETI-DP: values at corners, and moments of the modes over edges or faces.
//!
//! Every sharer of a class computes the same constraints for it, so only their numbers are exchanged.

use crate::decompose::Subdomain;
use crate::error::Result;
use crate::indices::CoarseUnknown;
use crate::interface::topology::{Class, Classes};
use crate::interface::{Patches, Substructure};
use crate::kernels::dense::orthonormalized;
use crate::kernels::room;
use crate::kernels::{Field, Lists, Scalar};
use crate::petsc::Subset;
use crate::settings::Constraints;
use faer::Mat;

/// On one class, a mode with less than this of its length outside the others' span gives no constraint.
const DEPENDENT: f64 = 1e-6;

/// The constraints of this rank's subdomains.
pub struct PrimalConstraints {
    /// The coarse unknowns of each subdomain: one for each of its constraints.
    pub unknowns: Patches<CoarseUnknown>,
    /// Cᵢᴴ for each subdomain, with its columns in the same order.
    pub adjoints: Vec<Mat<Scalar>>,
}

/// One row of Cᵢ.
struct Constraint<'a> {
    /// The position in Γᵢ of the unknown that stands for it. The k-th constraint of a class has the class's k-th
    /// unknown.
    representative: u32,
    /// The positions in Γᵢ of its class.
    members: &'a [u32],
    /// The entries of Cᵢᴴ at those positions.
    coefficients: Vec<Scalar>,
}

impl PrimalConstraints {
    /// Collective.
    pub fn new(substructure: &Substructure, subdomains: &[Subdomain], choice: Constraints) -> Result<Self> {
        let context = &substructure.context;
        let boundaries = substructure.boundaries();
        let all_classes: Vec<Classes> = subdomains.iter().map(Classes::new).collect();
        // In two dimensions the classes with two sharers are the edges, and the topology calls them faces.
        let has_edges = all_classes.iter().flat_map(|classes| &classes.all).any(Class::is_edge);
        let is_planar = !context.comm.any(has_edges)?;
        let choice = if is_planar && choice == Constraints::Edges { Constraints::Faces } else { choice };

        let mut adjoints = Vec::new();
        let mut representatives: Lists<usize> = Lists::default();
        for (i, classes) in all_classes.iter().enumerate() {
            let modes = &substructure.interface.modes[i];
            let diagonal = &substructure.diagonal[boundaries.at.span(i)];
            let mut constraints = Vec::new();
            for class in classes.all.iter().filter(|class| is_constrained(class, choice)) {
                constraints.extend(moments(class, modes, diagonal));
            }
            constraints.sort_by_key(|constraint| constraint.representative);
            adjoints.push(adjoint_matrix(&constraints, diagonal.len()));
            let positions = constraints.iter().map(|constraint| constraint.representative as usize);
            representatives.push(positions.map(|position| boundaries.at[i][position] as usize));
        }

        let Subset { layout, numbers } = boundaries.halo.number_marked(representatives.items().iter().copied())?;
        let mut sets: Lists<CoarseUnknown> = Lists::default();
        for of_subdomain in representatives.iter() {
            sets.push(of_subdomain.iter().filter_map(|&local| numbers[local]));
        }
        Ok(Self { unknowns: Patches::new(&layout, &sets, &context.workers)?, adjoints })
    }
}

/// Whether a class gets constraints. One that a single subdomain holds needs none.
fn is_constrained(class: &Class, choice: Constraints) -> bool {
    if class.sharers.len() < 2 {
        return false;
    }
    match choice {
        Constraints::Corners => class.is_vertex(),
        Constraints::Edges => class.is_vertex() || class.is_edge(),
        Constraints::Faces => true,
    }
}

/// The constraints vᴴ diag(S) u of one class, where the v are the modes on it, made orthonormal under diag(S).
fn moments<'a>(class: &'a Class, modes: &Mat<Scalar>, diagonal: &[f64]) -> Vec<Constraint<'a>> {
    let members = &class.members;
    let weights: Vec<f64> = members.iter().map(|&u| diagonal[u as usize]).collect();
    let on_class = Mat::from_fn(members.len(), modes.ncols(), |k, m| modes[(members[k] as usize, m)]);
    let basis = orthonormalized(on_class.as_ref(), &weights, DEPENDENT);
    let mut constraints = Vec::new();
    for (v, &representative) in basis.col_iter().zip(members) {
        let coefficients = v.iter().zip(&weights).map(|(entry, &weight)| entry.times(weight)).collect();
        constraints.push(Constraint { representative, members, coefficients });
    }
    constraints
}

/// Cᵢᴴ, for a Γᵢ with `order` unknowns.
fn adjoint_matrix(constraints: &[Constraint], order: usize) -> Mat<Scalar> {
    let mut adjoint = room::zeros(order, constraints.len());
    for (c, constraint) in constraints.iter().enumerate() {
        for (&u, &coefficient) in constraint.members.iter().zip(&constraint.coefficients) {
            adjoint[(u as usize, c)] = coefficient;
        }
    }
    adjoint
}
