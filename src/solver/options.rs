//! What the application has asked for.

use super::survey::Survey;
use crate::decompose::{Hints, UserSubdomain};
use crate::method::MeshSpaces;
use crate::nested::{Levels, Nested};
use crate::settings::{Method, Plan, Preonly, Schur, Settings};

/// All that a set-up is given besides the matrices.
#[derive(Clone, Default)]
pub struct Options {
    pub settings: Settings,
    /// This rank's subdomains, from `PCDDSchurSetSubdomains()`.
    pub subdomains: Option<Vec<UserSubdomain>>,
    pub spaces: MeshSpaces,
    pub hints: Hints,
    /// For a preconditioner that another ddschur has made.
    pub nested: Option<Nested>,
    /// Whether the KSP is of type ddschur, and so needs no single application to be exact.
    pub has_own_iteration: bool,
}

impl Options {
    /// What a KSP of type preonly gets. A ddschur asks for one application of those that it makes.
    pub fn preonly(&self) -> Preonly {
        self.settings.preonly.unwrap_or(if self.nested.is_some() { Preonly::Apply } else { Preonly::Solve })
    }

    /// Its place among the levels.
    pub(super) fn levels(&self) -> Levels {
        let given = self.nested.map(|nested| nested.levels).unwrap_or_default();
        Levels { limit: self.settings.coarse_limit.or(given.limit), ..given }
    }

    /// Whether the settings name a part of a domain decomposition method. Someone who does so wants to see that part
    /// at work, so `auto` does not turn to the direct solver.
    pub(super) fn names_part_of_method(&self) -> bool {
        let settings = &self.settings;
        settings.method.is_some_and(|method| method != Method::Direct)
            || settings.local.is_some()
            || settings.coarse.is_some()
            || settings.spectral.is_some()
            || settings.interface_overlap.is_some()
            || settings.potentials.is_some()
            || settings.schur.is_some()
            || settings.drop_tol.is_some()
            || settings.keep.is_some()
    }

    /// Whether they name neither a local preconditioner nor an incomplete Schur complement.
    pub(super) fn leaves_blocks_to_auto(&self) -> bool {
        self.settings.local.is_none() && self.settings.schur.is_none_or(|schur| schur == Schur::Exact)
    }

    /// Whether the overlap of those blocks is left to it too.
    pub(super) fn leaves_overlap_to_auto(&self) -> bool {
        let is_schur_method = self.settings.method.is_none_or(|method| method == Method::Schur);
        is_schur_method && self.leaves_blocks_to_auto() && self.settings.interface_overlap.is_none()
    }

    /// Whether the settings ask for compressed factors, and so for the direct solver.
    pub(super) fn asks_for_compression(&self) -> bool {
        self.settings.compression.is_some_and(|tolerance| tolerance > 0.0)
    }

    /// Whether they have chosen between subdomains and the direct solver.
    pub(super) fn names_method(&self) -> bool {
        self.settings.method.is_some() || self.names_part_of_method() || self.asks_for_compression()
    }

    /// Whether the settings give the number of subdomains or their size.
    pub(super) fn sets_count_or_size(&self) -> bool {
        self.settings.subdomains.is_some() || self.settings.subdomain_size.is_some()
    }

    /// Whether the application has given the subdomains, their number or their size.
    pub(super) fn fixes_subdomains(&self) -> bool {
        self.subdomains.is_some() || self.sets_count_or_size()
    }

    /// Whether `auto` may change the number of subdomains that a plan has.
    pub(super) fn may_resize_subdomains(&self, plan: &Plan) -> bool {
        !self.fixes_subdomains() && !plan.needs_neumann_matrices()
    }

    /// Whether a later matrix may be served by the preconditioner of this one. Whoever names a method gets it as it was
    /// published, and a small problem has little to gain.
    pub(super) fn may_carry_over(&self, survey: &Survey) -> bool {
        const FEWEST_UNKNOWNS: usize = 20_000;
        let is_given = self.names_method() || survey.has_given_subdomains || survey.is_unassembled;
        !is_given && self.nested.is_none() && survey.size >= FEWEST_UNKNOWNS
    }

    /// Whether the matrix is the coarse matrix of another ddschur preconditioner.
    pub(super) fn is_for_coarse_matrix(&self) -> bool {
        self.nested.is_some_and(|nested| nested.is_galerkin)
    }
}
