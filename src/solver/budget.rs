//! The memory that one set-up, and the solves after it, may take.

use super::options::Options;
use crate::error::Result;
use crate::kernels::Scalar;
use crate::kernels::limits::{Limits, measure_share};
use crate::kernels::machine::{self, MEGABYTE};
use crate::kernels::pages::release_free_memory;
use crate::kernels::room;
use crate::petsc::{Comm, Mat};

/// Between two claims, a set-up takes at most so many scalars for each of the rank's rows.
const UNCLAIMED_PER_ROW: usize = 12;

/// What was free when a set-up began.
#[derive(Clone, Copy, Default)]
pub struct Budget {
    /// The whole megabytes that the rank with the least could take.
    pub free_megabytes: f64,
    pub limits: Limits,
    /// The same with what was free as a further limit, for a need that cannot be foreseen.
    pub strict_limits: Limits,
}

impl Budget {
    /// For a set-up from `source`. An inner ddschur has what is left of the outer one's limit. Collective.
    pub fn measure(comm: Comm, options: &Options, source: &Mat) -> Result<Self> {
        let of_system = measure_share(machine::sharers(comm.ranks_on_node()?));
        let left_by_outer = |limit: usize| {
            // What the outer set-up has freed is still resident.
            release_free_memory();
            limit.saturating_sub(machine::taken().resident) as f64 / MEGABYTE
        };
        let own_share = room::limits().of_user.filter(|_| options.nested.is_some()).map_or(of_system, left_by_outer);
        let [largest_inverse] = comm.max_reals([1.0 / own_share])?;

        let after_taking = |megabytes: f64| machine::taken().resident.saturating_add((megabytes * MEGABYTE) as usize);
        let of_user = options.settings.max_memory.map(after_taking).into_iter().chain(room::limits().of_user).min();
        // Rows may be moved to a rank that has few.
        let rows = source.local_size()?.rows.max(source.size()?.rows / comm.size);
        let limits = Limits { of_user, cushion: UNCLAIMED_PER_ROW * rows * size_of::<Scalar>() };
        let strict_limits = Limits { of_user: of_user.or(Some(after_taking(own_share))), ..limits };
        Ok(Self { free_megabytes: (1.0 / largest_inverse).floor(), limits, strict_limits })
    }
}
