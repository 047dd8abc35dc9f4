//! The routes by which a matrix gets its subdomains.

use crate::decompose::{Given, NegativeIndex, UserSubdomain};
use crate::error::{Result, refuse};
use crate::petsc::{Comm, Layout};
use crate::settings::{Method, Plan};
use crate::solver::options::Options;

/// Under `auto`, a MATIS subdomain is divided once it is this many times too large.
const TOO_LARGE: usize = 2;

/// The subdomains that a set-up asks for.
#[derive(Clone, Copy)]
pub struct Wanted<'a> {
    pub options: &'a Options,
    pub plan: &'a Plan,
    /// The factor by which remedies have changed the automatic size.
    pub size_factor: f64,
}

impl Wanted<'_> {
    /// The number of subdomains, if the settings give it or their size.
    pub fn count_from_settings(&self) -> Option<usize> {
        let settings = &self.options.settings;
        match settings.subdomains {
            Some(count) => Some(count),
            None if settings.subdomain_size.is_some() => Some(self.plan.subdomains),
            None => None,
        }
    }

    /// Whether fewer subdomains are wanted than the `of_matis` that a MATIS matrix has: by the settings, or by a remedy
    /// on the way to the direct solver.
    fn is_fewer_than(&self, of_matis: usize) -> bool {
        match self.count_from_settings() {
            Some(count) => count < of_matis,
            None => self.size_factor > 1.0 && self.plan.subdomains < of_matis,
        }
    }

    /// Whether so many more are wanted that those are to be divided, which loses their Neumann matrices.
    fn is_more_than(&self, of_matis: usize) -> bool {
        match self.count_from_settings() {
            Some(count) => count > of_matis,
            None => !self.plan.needs_neumann_matrices() && self.plan.subdomains > TOO_LARGE * of_matis,
        }
    }
}

/// Where the subdomains come from. It is the same route on all ranks.
pub enum Route {
    /// From `PCDDSchurSetSubdomains()`, with or without their Neumann matrices.
    User(Given),
    /// Each rank's part of a MATIS matrix is a subdomain, with its Neumann matrix.
    Matis(Given),
    /// Each rank's part of a MATIS matrix is divided into several.
    DividedMatis(Given),
    /// The graph of the matrix is partitioned.
    Partitioning,
}

impl Route {
    /// `of_matis` is this rank's part of the matrix if that is of type MATIS, and `rows` has the matrix's rows.
    /// Collective.
    pub fn choose(comm: Comm, wanted: Wanted, of_matis: Option<UserSubdomain>, rows: &Layout) -> Result<Self> {
        let options = wanted.options;
        let is_by_user = comm.any(options.subdomains.is_some())?;
        if wanted.plan.method == Method::CompositeGrid && !(is_by_user && comm.any(options.spaces.is_some())?) {
            refuse!(
                "method composite_grid needs the subdomains and their mesh spaces, from PCDDSchurSetSubdomains() and \
                 PCDDSchurSetMeshSpaces(). Without them, use -pc_ddschur_method overlap."
            );
        }
        let is_matis_here = of_matis.is_some();
        let own_subdomain = of_matis.filter(|part| !part.indices.is_empty());
        let [matis_ranks, matis_subdomains] = comm.sum([is_matis_here as usize, own_subdomain.is_some() as usize])?;

        if is_by_user {
            let subdomains = options.subdomains.as_deref().unwrap_or_default();
            return Ok(Route::User(Given::new(subdomains, rows, NegativeIndex::IsOutOfRange)?));
        }
        if matis_ranks < comm.size || wanted.is_fewer_than(matis_subdomains) {
            return Ok(Route::Partitioning);
        }
        let given = Given::new(own_subdomain.as_slice(), rows, NegativeIndex::MarksUnusedRow)?;
        Ok(if wanted.is_more_than(matis_subdomains) { Route::DividedMatis(given) } else { Route::Matis(given) })
    }

    /// The subdomains with their Neumann matrices, if they have them.
    pub fn into_matrices(self) -> Option<Given> {
        match self {
            Route::User(given) | Route::Matis(given) if given.has_matrices() => Some(given),
            _ => None,
        }
    }
}
