//! Bringing the hybrid solver up to a later matrix on the same pattern, where that differs in some rows.
//!
//! | Part | Is made again |
//! | --- | --- |
//! | An interior | If any of its rows has changed. So S stays exact. |
//! | A block | If its rows have drifted far in the mean. The subdomains around it then form their Sᵢ again. Until then it is only scaled to the new diagonal. |
//! | The coarse matrix | If any row has, or another Krylov method is to run. Only the terms of changed interiors are formed. |
//! | The weights and the coarse vectors | Never |

use super::elimination::eliminate_again;
use super::schur::Schur;
use super::schur_builder::SchurBuilder;
use super::{Input, parameters};
use crate::decompose::RowChanges;
use crate::decompose::relax::random_block;
use crate::error::Result;
use crate::kernels::vectors::divide_rows;
use crate::kernels::{Field, Kind, Pass, ZERO};
use crate::petsc::{Comm, Phase};
use crate::settings::Output;

/// The drift at which a part is made again, in an iteration that can recover if it proves too stale.
const LARGEST_DRIFT: f64 = 0.25;
/// Under another Krylov method, the drift times the most that the blocks magnify one may be this large.
const LARGEST_EFFECT: f64 = 0.2;

/// How a later matrix differs.
#[derive(Clone, Copy)]
pub struct Change<'a> {
    /// Of the own rows of the inner system.
    pub rows: &'a RowChanges,
    /// Whether the solves to come can call for a new set-up.
    pub may_recover: bool,
}

/// How far the matrix has moved since the parts of the preconditioner were made.
pub struct Staleness {
    /// The growth of each own interface row that the blocks are scaled to.
    growth: Vec<f64>,
    /// The mean drift of each block's rows, and the largest of any row since E was formed.
    of_blocks: Vec<f64>,
    of_coarse_matrix: f64,
    /// Whether each subdomain has changed since it formed its term of E.
    has_old_term: Vec<bool>,
}

impl Staleness {
    /// That of new parts.
    pub fn none(interface_rows: usize, blocks: usize, subdomains: usize) -> Self {
        Self {
            growth: vec![1.0; interface_rows],
            of_blocks: vec![0.0; blocks],
            of_coarse_matrix: 0.0,
            has_old_term: vec![false; subdomains],
        }
    }

    /// The factors d with which D B D has the diagonal of the later matrix, where B had that of the last.
    fn rescaling(&mut self, growth: Vec<f64>) -> Vec<f64> {
        let before = std::mem::replace(&mut self.growth, growth);
        self.growth.iter().zip(before).map(|(now, before)| (now / before).sqrt()).collect()
    }

    /// Adds a drift to each block's, and returns those that pass the limit. They count as new.
    fn stale_blocks(&mut self, drift: &[f64], limit: f64) -> Vec<usize> {
        self.of_blocks.iter_mut().zip(drift).for_each(|(sum, drift)| *sum += drift);
        let stale: Vec<usize> = (0..drift.len()).filter(|&p| self.of_blocks[p] > limit).collect();
        stale.iter().for_each(|&p| self.of_blocks[p] = 0.0);
        stale
    }

    /// The same for E, from the drift of each subdomain. If it is stale, this says which terms are. Collective.
    fn stale_terms(&mut self, comm: Comm, drift: &[f64], limit: f64) -> Result<Option<Vec<bool>>> {
        let [largest] = comm.max_reals([drift.iter().copied().fold(0.0, f64::max)])?;
        self.of_coarse_matrix += largest;
        self.has_old_term.iter_mut().zip(drift).for_each(|(is_old, &drift)| *is_old |= drift > 0.0);
        if self.of_coarse_matrix <= limit {
            return Ok(None);
        }
        self.of_coarse_matrix = 0.0;
        Ok(Some(std::mem::replace(&mut self.has_old_term, vec![false; drift.len()])))
    }
}

impl Schur {
    /// The method for the input's matrix, unless that needs a new set-up. Collective.
    pub(super) fn refreshed(mut self, mut input: Input, change: Change) -> Result<Option<Self>> {
        let (clock, comm) = (&input.context.clock, input.context.comm);
        let Some(mut staleness) = self.staleness.take() else { return Ok(None) };
        let interface = &self.substructure.interface;
        let on_interface = |rows: &[f64]| interface.own_rows.iter().map(|&i| rows[i as usize]).collect::<Vec<_>>();
        let interface_drift = on_interface(&change.rows.drift);
        let drift = self.substructure.largest(&change.rows.drift, &interface_drift)?;
        let factors = staleness.rescaling(on_interface(&change.rows.growth));
        self.one_level.rescale(&factors)?;
        // For the blocks, a change counts against the geometric mean of the row's two sizes.
        let of_rows: Vec<f64> = interface_drift.iter().zip(factors).map(|(drift, factor)| drift * factor).collect();
        let limit = if change.may_recover { LARGEST_DRIFT } else { LARGEST_EFFECT / self.magnification()?.max(1.0) };
        let stale = staleness.stale_blocks(&self.one_level.patches().root_mean_squares(&of_rows)?, limit);

        // The interiors, and the terms of the stale blocks.
        let kind = input.system.kind;
        let mut builder = clock.time(Phase::Split, || {
            let blocks = self.one_level.builder_of(&stale, parameters::one_level_input(&input, kind), interface)?;
            Ok(SchurBuilder::of_blocks(blocks, self.may_round))
        })?;
        let sink = builder.one_level.sink().expect("blocks of S");
        let is_wanted: Vec<bool> = (0..drift.len()).map(|i| drift[i] > 0.0 || sink.wants(i)).collect();
        if !eliminate_again(&mut input, &mut self.substructure, &mut builder, &is_wanted)? {
            return Ok(None);
        }

        let block_input = parameters::one_level_input(&input, kind);
        let new = clock.time(Phase::Blocks, || builder.one_level.finish(block_input, &self.substructure))?;
        let is_definite = self.two_level.kind == Kind::Definite;
        if comm.any(new.statistics.shifted > 0 || is_definite && new.statistics.indefinite > 0)? {
            return Ok(None);
        }
        self.one_level.replace(&stale, new);

        if let Some(is_changed) = staleness.stale_terms(comm, &drift, if change.may_recover { limit } else { 0.0 })? {
            let substructure = &self.substructure;
            clock.time(Phase::Coarse, || self.two_level.refresh(substructure, &is_changed))?;
        }
        let coarse = self.two_level.coarse.as_ref();
        if is_definite && coarse.is_some_and(|coarse| coarse.solver.properties.is_indefinite) {
            return Ok(None);
        }
        self.figures.rebuilt_interiors = is_wanted.iter().filter(|&&is_wanted| is_wanted).count();
        self.figures.rebuilt_blocks = stale.len();
        self.staleness = Some(staleness);
        Ok(Some(self))
    }

    /// The largest entry of M r for a random r, both equilibrated. Collective.
    fn magnification(&self) -> Result<f64> {
        let interface = &self.substructure.interface;
        let mut r = random_block(interface.layout(), 0, 1);
        divide_rows(&mut r, &interface.scaling.rows, 1);
        let mut z = vec![ZERO; r.len()];
        self.one_level.apply(&r, &mut z, Pass::SINGLE, Output::Sum)?;
        let sizes = z.iter().zip(&interface.scaling.columns).map(|(value, factor)| value.modulus() / factor);
        let [largest] = interface.layout().comm.max_reals([sizes.fold(0.0, f64::max)])?;
        Ok(largest)
    }
}
