//! The subdomains of a matrix, and what of them the next matrix on the same pattern can reuse.

use super::route::{Route, Wanted};
use crate::context::Context;
use crate::decompose::{Cover, Given, Graph, Move, System, Transform, UserSubdomain};
use crate::direct::Forecast;
use crate::error::{Result, refuse};
use crate::indices::GlobalIndex;
use crate::kernels::Workers;
use crate::method::Parts;
use crate::petsc::Phase;
use crate::settings::{Method, Partitioner, Plan};
use std::rc::Rc;

/// The subdomains of a system.
pub struct Decomposition {
    /// How the rows were moved between the ranks before they were partitioned, if they were.
    moved: Option<Rc<Move>>,
    /// The number of this rank's rows, after the move.
    rows: usize,
    /// The subdomains that hold each row.
    pub cover: Cover,
    /// This rank's subdomains, and the symbolic work that has been done on them.
    pub parts: Parts,
    forecast: Option<Forecast>,
    /// Whether the application has named the subdomains.
    is_by_user: bool,
    /// The subdomains' Neumann matrices, from the application, until [`Self::split`] takes them.
    given_matrices: Option<Given>,
    /// The two properties of the plan that a later one must share to reuse the subdomains.
    size_factor: f64,
    is_dissected: bool,
}

/// What a route leads to.
struct Partition {
    moved: Option<Rc<Move>>,
    cover: Cover,
    parts: Parts,
}

impl Decomposition {
    /// The subdomains of a system, on the partition of `old` where that can be. `of_matis` is this rank's part of a
    /// MATIS matrix. Collective.
    pub fn new(
        context: &Context,
        wanted: Wanted,
        system: &mut System,
        of_matis: Option<UserSubdomain>,
        old: Option<Self>,
    ) -> Result<Self> {
        let route = Route::choose(context.comm, wanted, of_matis, system.layout())?;
        let forecast = match (&route, &old) {
            (Route::Partitioning, Some(old)) => old.forecast,
            _ => None,
        };
        let Partition { moved, cover, parts } = context.clock.time(Phase::Partition, || match old {
            Some(old) => old.partition_again(&route, system),
            None => Partition::new(&route, system, wanted.plan, &context.workers),
        })?;

        let is_by_user = matches!(route, Route::User(_));
        if is_by_user {
            require_count(wanted, cover.ids.total())?;
        }
        Ok(Self {
            moved,
            rows: system.layout().own().len(),
            cover,
            parts,
            forecast,
            is_by_user,
            given_matrices: route.into_matrices(),
            size_factor: wanted.size_factor,
            is_dissected: wanted.plan.partitioner == Partitioner::Dissection,
        })
    }

    /// Whether these subdomains will do for another set-up on the same pattern.
    pub fn suits(&self, wanted: Wanted) -> bool {
        let wants_dissection = wanted.plan.partitioner == Partitioner::Dissection;
        self.size_factor == wanted.size_factor && self.is_dissected == wants_dissection
    }

    /// Moves the rows of another system on the same pattern as those of the first were. Collective.
    pub fn relocate(&self, system: &mut System) -> Result<()> {
        self.moved.as_ref().map_or(Ok(()), |moved| system.relocate(moved.clone()))
    }

    /// The partition of a new matrix on the same pattern: this one, unless the matrix brings another. Collective.
    fn partition_again(self, route: &Route, system: &mut System) -> Result<Partition> {
        match route {
            Route::Partitioning => {
                self.relocate(system)?;
                Ok(Partition { moved: self.moved, cover: self.cover, parts: self.parts })
            }
            // A matrix may keep its pattern and come with the Neumann matrices of other subdomains.
            Route::User(given) | Route::Matis(given) if given.has_matrices() => {
                let cover = Cover::from_lists(&system.matrix, &given.lists())?;
                let is_same = system.layout().comm.all(self.cover.is_same_as(&cover))?;
                let parts = if is_same { self.parts } else { Parts::new(cover.ids.clone()) };
                Ok(Partition { moved: None, cover, parts })
            }
            Route::User(_) | Route::Matis(_) | Route::DividedMatis(_) => {
                Ok(Partition { moved: None, cover: self.cover, parts: self.parts })
            }
        }
    }

    /// For each of the application's `rows` rows on this rank, the subdomain that it is interior to. Collective.
    pub fn interiors(&self, transform: &Transform, rows: usize) -> Result<Vec<Option<usize>>> {
        // The subdomains are counted from one on the way, so that zero can stand for none.
        let mut inner = vec![0; self.rows];
        for (i, count) in inner.iter_mut().enumerate() {
            if let Some(id) = self.cover.interior_to(i) {
                *count = id.number() + 1;
            }
        }
        let counts = transform.move_indices_back(&inner, rows)?;
        Ok(counts.into_iter().map(|count| count.checked_sub(1)).collect())
    }

    /// What a factorization of the whole matrix would take. It is computed once. Collective.
    pub fn forecast(&mut self, degree: f64, parts: usize) -> Result<Forecast> {
        if let Some(forecast) = self.forecast {
            return Ok(forecast);
        }
        let forecast = Forecast::new(&self.cover, self.rows, degree, parts)?;
        self.forecast = Some(forecast);
        Ok(forecast)
    }

    /// Whether [`Self::split`] will take the subdomains' matrices from the application.
    pub fn has_given_matrices(&self) -> bool {
        self.given_matrices.is_some()
    }

    /// Gives the subdomains their matrices Aᵢ, with A = Σᵢ Rᵢᵀ Aᵢ Rᵢ. Collective.
    pub fn split(&mut self, context: &Context, plan: &Plan, system: &mut System) -> Result<()> {
        let subdomains = if let Some(given) = self.given_matrices.take() {
            given.subdomains(&self.cover, system)?
        } else {
            if self.is_by_user {
                self.cover.require_all_entries(&system.matrix)?;
            }
            self.cover.split(&system.matrix, system.block_size, &context.workers)?
        };
        self.parts.fill(subdomains);

        let needs_whole_matrix = matches!(plan.method, Method::Overlap | Method::CompositeGrid);
        if !needs_whole_matrix {
            drop(system.take_matrix());
        }
        Ok(())
    }
}

impl Partition {
    /// The first partition of a pattern. Collective.
    fn new(route: &Route, system: &mut System, plan: &Plan, workers: &Workers) -> Result<Self> {
        let lists = match route {
            Route::User(given) | Route::Matis(given) => given.lists(),
            Route::DividedMatis(given) => given.divided(system, plan.subdomains, plan.partitioner)?,
            Route::Partitioning => return Self::of_graph(system, plan, workers),
        };
        let cover = Cover::from_lists(&system.matrix, &lists)?;
        let parts = Parts::new(cover.ids.clone());
        Ok(Self { moved: None, cover, parts })
    }

    /// Moves the rows between the ranks if need be, and partitions each rank's. Collective.
    fn of_graph(system: &mut System, plan: &Plan, workers: &Workers) -> Result<Self> {
        let mut graph = Graph::new(&system.matrix, system.block_size, workers)?;
        let moved = Move::plan(&graph, system.layout(), plan.subdomains)?.map(Rc::new);
        if let Some(moved) = &moved {
            system.relocate(moved.clone())?;
            graph = Graph::new(&system.matrix, system.block_size, workers)?;
        }
        let cover = Cover::partition(&graph, plan.subdomains, plan.partitioner)?;
        let parts = Parts::new(cover.ids.clone());
        Ok(Self { moved, cover, parts })
    }
}

/// Refuses settings that ask for another number of subdomains than the application has `given`.
fn require_count(wanted: Wanted, given: usize) -> Result<()> {
    if let Some(count) = wanted.count_from_settings()
        && count != given
    {
        refuse!(
            "the options ask for {count} subdomains, and PCDDSchurSetSubdomains() has given {given}. Leave the option out."
        );
    }
    Ok(())
}
