//! Which route a matrix takes to its subdomains, and what of that the next matrix can reuse.

use super::Options;
use super::escalation::Escalation;
use super::forecast::Forecast;
use crate::context::Context;
use crate::decompose::{Cover, Given, Graph, Move, System, Transform, UserSubdomain};
use crate::error::{Result, refuse};
use crate::indices::SubdomainId;
use crate::kernels::{Field, Scalar, Workers, ZERO};
use crate::method::Parts;
use crate::petsc::{Mat, Phase};
use crate::settings::{Method, Partitioner, Plan};
use std::rc::Rc;

/// Under `auto`, a MATIS subdomain is divided once it is this many times too large.
const TOO_LARGE: usize = 2;

pub struct Decomposition {
    size_factor: f64,
    is_dissected: bool,
    moved: Option<Rc<Move>>,
    /// This rank's rows, after the move.
    rows: usize,
    pub cover: Cover,
    forecast: Option<Forecast>,
    /// Whether the application has named the subdomains, and their own matrices until they are split off.
    is_by_user: bool,
    given: Option<Given>,
    pub parts: Parts,
}

impl Decomposition {
    pub fn suits(&self, escalation: &Escalation, plan: &Plan) -> bool {
        self.size_factor == escalation.size_factor()
            && self.is_dissected == (plan.partitioner == Partitioner::Dissection)
    }

    /// For each of the application's `rows` rows on this rank, the subdomain that it is interior to. Collective.
    pub fn interiors(&self, transform: &Transform, rows: usize) -> Result<Vec<Option<usize>>> {
        let number = |id: Option<SubdomainId>| Scalar::from_real(id.map_or(0.0, |id| id.0 as f64 + 1.0));
        let inner: Vec<Scalar> = (0..self.rows).map(|i| number(self.cover.interior_to(i))).collect();
        let mut numbers = vec![ZERO; rows];
        transform.move_back(&inner, &mut numbers, 1)?;
        Ok(numbers.iter().map(|number| (number.real_part() as usize).checked_sub(1)).collect())
    }

    /// The subdomains of a system, on the partition of `old` if there is one. Collective.
    pub fn new(
        context: &Context,
        options: &Options,
        (plan, escalation): (&Plan, &Escalation),
        system: &mut System,
        unassembled: Option<(Vec<i64>, Mat)>,
        old: Option<Self>,
    ) -> Result<Self> {
        let (comm, settings) = (context.comm, &options.settings);
        let asked = settings.subdomains.or(settings.subdomain_size.map(|_| plan.subdomains));
        let is_by_user = comm.any(options.subdomains.is_some())?;
        if plan.method == Method::CompositeGrid && !(is_by_user && comm.any(options.spaces.is_some())?) {
            refuse!(
                "method composite_grid needs the subdomains and their mesh spaces, from PCDDSchurSetSubdomains() and \
                 PCDDSchurSetMeshSpaces(). Without them, use -pc_ddschur_method overlap."
            );
        }
        let unassembled = unassembled.map(|(indices, local)| UserSubdomain { indices, neumann: Some(local) });
        let [readable, holding] = comm.sum([
            unassembled.is_some() as usize,
            unassembled.as_ref().is_some_and(|own| !own.indices.is_empty()) as usize,
        ])?;
        // MATIS gives each rank's subdomain, unless fewer are wanted, or the next step is to a direct solver.
        let is_by_matis = readable == comm.size
            && asked.map_or(escalation.size_factor() <= 1.0 || plan.subdomains >= holding, |count| count >= holding);
        let given = match () {
            _ if is_by_user => {
                Some(Given::new(options.subdomains.as_deref().unwrap_or_default(), system.layout(), false)?)
            }
            _ if is_by_matis => Some(Given::new(
                Vec::from_iter(unassembled.filter(|own| !own.indices.is_empty())).as_slice(),
                system.layout(),
                true,
            )?),
            _ => None,
        };
        let divides = !is_by_user
            && is_by_matis
            && asked.map_or(!plan.needs_neumann_matrices() && plan.subdomains > TOO_LARGE * holding, |count| {
                count > holding
            });
        let keeps_matrices = given.as_ref().is_some_and(Given::has_matrices) && !divides;

        let forecast = old.as_ref().and_then(|old| old.forecast).filter(|_| given.is_none());
        let (moved, cover, parts) = context.clock.time(Phase::Partition, || match (old, &given) {
            // A MATIS matrix may keep its pattern and change its subdomains.
            (Some(old), None) => {
                old.moved.iter().try_for_each(|moved| system.relocate(moved.clone()))?;
                Ok((old.moved, old.cover, Some(old.parts)))
            }
            (Some(old), Some(_)) if !keeps_matrices => Ok((None, old.cover, Some(old.parts))),
            (old, Some(given)) => {
                let lists =
                    if divides { given.divided(system, plan.subdomains, plan.partitioner)? } else { given.lists() };
                let cover = Cover::from_lists(&system.matrix, &lists)?;
                let is_same = comm.all(old.as_ref().is_some_and(|old| old.cover.is_same_as(&cover)))?;
                Ok((None, cover, old.filter(|_| is_same).map(|old| old.parts)))
            }
            (None, None) => partition(system, plan, &context.workers).map(|(moved, cover)| (moved, cover, None)),
        })?;
        if is_by_user && let Some(count) = asked.filter(|&count| count != cover.ids.total()) {
            let given = cover.ids.total();
            refuse!(
                "the options ask for {count} subdomains, and PCDDSchurSetSubdomains() has given {given}. Leave the option out."
            );
        }

        let parts = parts.unwrap_or_else(|| Parts::new(cover.ids.clone()));
        let rows = system.layout().own().len();
        let given = given.filter(|_| keeps_matrices);
        let is_dissected = plan.partitioner == Partitioner::Dissection;
        Ok(Self {
            size_factor: escalation.size_factor(),
            is_dissected,
            moved,
            rows,
            cover,
            forecast,
            is_by_user,
            given,
            parts,
        })
    }

    /// Collective.
    pub fn forecast(&mut self, degree: f64) -> Result<Forecast> {
        let forecast = self.forecast.map_or_else(|| Forecast::new(&self.cover, self.rows, degree), Ok)?;
        Ok(*self.forecast.insert(forecast))
    }

    /// Whether the application's own matrices wait to be split off.
    pub fn has_given_matrices(&self) -> bool {
        self.given.is_some()
    }

    /// Gives the subdomains their matrices. Collective.
    pub fn split(&mut self, context: &Context, plan: &Plan, system: &mut System) -> Result<()> {
        if self.is_by_user && self.given.is_none() {
            self.cover.require_all_entries(&system.matrix)?;
        }
        self.parts.fill(match self.given.take() {
            Some(given) => given.subdomains(&self.cover, system)?,
            None => self.cover.split(&system.matrix, system.block_size, &context.workers)?,
        });
        if !matches!(plan.method, Method::Overlap | Method::CompositeGrid) {
            drop(system.take_matrix());
        }
        Ok(())
    }
}

/// Moves the rows if need be, and partitions them. Collective.
fn partition(system: &mut System, plan: &Plan, workers: &Workers) -> Result<(Option<Rc<Move>>, Cover)> {
    let Plan { subdomains, partitioner, .. } = *plan;
    let graph = Graph::new(&system.matrix, system.block_size, workers)?;
    let Some(moved) = Move::plan(&graph, system.layout(), subdomains)?.map(Rc::new) else {
        return Ok((None, Cover::partition(&graph, subdomains, partitioner)?));
    };
    system.relocate(moved.clone())?;
    Ok((
        Some(moved),
        Cover::partition(&Graph::new(&system.matrix, system.block_size, workers)?, subdomains, partitioner)?,
    ))
}
