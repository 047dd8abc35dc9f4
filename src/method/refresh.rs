//! Bringing the hybrid solver up to a later matrix on the same pattern, where that differs in some rows.
//!
//! | Part | Is made again |
//! | --- | --- |
//! | An interior, and its term of the coarse matrix | If any of its rows has changed. So S and E stay exact. |
//! | A block | If its rows have drifted far since it was made. The subdomains around it then form their Sᵢ again. |
//! | The weights and the coarse vectors | Never |

use super::elimination::eliminate_again;
use super::schur::Schur;
use super::schur_builder::SchurBuilder;
use super::{Input, parameters};
use crate::decompose::relax::random_block;
use crate::error::Result;
use crate::kernels::vectors::divide_rows;
use crate::kernels::{Field, Kind, Pass, ZERO};
use crate::petsc::Phase;
use crate::settings::Output;

/// The drift at which a block is made again, in an iteration that can recover if it proves too stale.
const LARGEST_DRIFT: f64 = 0.2;
/// Under another Krylov method, the drift times the most that the blocks magnify one may be this large.
const LARGEST_EFFECT: f64 = 0.2;

/// How a later matrix differs.
#[derive(Clone, Copy)]
pub struct Change<'a> {
    /// For each own row of the inner system, as in [`crate::decompose::Fingerprint::drift_to`].
    pub drift: &'a [f64],
    /// Whether the solves to come can call for a new set-up.
    pub may_recover: bool,
}

impl Schur {
    /// The method for the input's matrix, unless that needs a new set-up. Collective.
    pub(super) fn refreshed(mut self, mut input: Input, change: Change) -> Result<Option<Self>> {
        let (clock, comm) = (&input.context.clock, input.context.comm);
        let Some(mut block_drift) = self.block_drift.take() else { return Ok(None) };
        let interface = &self.substructure.interface;
        let on_interface: Vec<f64> = interface.own_rows.iter().map(|&i| change.drift[i as usize]).collect();
        let is_changed: Vec<bool> =
            self.substructure.largest(change.drift, &on_interface)?.iter().map(|&drift| drift > 0.0).collect();

        let limit = if change.may_recover { LARGEST_DRIFT } else { LARGEST_EFFECT / self.magnification()?.max(1.0) };
        for (sum, drift) in block_drift.iter_mut().zip(self.one_level.patches().largest(&on_interface)?) {
            *sum += drift;
        }
        let stale: Vec<usize> = (0..block_drift.len()).filter(|&p| block_drift[p] > limit).collect();
        stale.iter().for_each(|&p| block_drift[p] = 0.0);

        // The interiors, and the terms of the stale blocks.
        let kind = input.system.kind;
        let mut builder = clock.time(Phase::Split, || {
            let blocks = self.one_level.builder_of(&stale, parameters::one_level_input(&input, kind), interface)?;
            Ok(SchurBuilder::of_blocks(blocks, self.may_round))
        })?;
        let sink = builder.one_level.sink().expect("blocks of S");
        let is_wanted: Vec<bool> = (0..is_changed.len()).map(|i| is_changed[i] || sink.wants(i)).collect();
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

        if comm.any(is_changed.contains(&true))? {
            let substructure = &self.substructure;
            clock.time(Phase::Coarse, || self.two_level.refresh(substructure, &is_changed))?;
        }
        let coarse = self.two_level.coarse.as_ref();
        if is_definite && coarse.is_some_and(|coarse| coarse.solver.properties.is_indefinite) {
            return Ok(None);
        }
        self.figures.rebuilt_interiors = is_wanted.iter().filter(|&&is_wanted| is_wanted).count();
        self.figures.rebuilt_blocks = stale.len();
        self.block_drift = Some(block_drift);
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
