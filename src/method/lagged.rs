//! Keeping the blocks of one set-up for the next, where the matrix has changed little but for a common factor.
//!
//! The interiors and the coarse matrix are always factored anew, so S is exact. Only its preconditioner lags.

use super::Input;
use crate::decompose::Signature;
use crate::decompose::relax::random_block;
use crate::error::Result;
use crate::interface::{Interface, Substructure};
use crate::interior::SchurSink;
use crate::kernels::lists::digest;
use crate::kernels::{Field, Kind, Pass, ZERO};
use crate::local::{self, OneLevel, OneLevelBuilder};
use crate::settings::{Local, Output, Plan, Schur};
use std::rc::Rc;

/// The change of the matrix, times the most that the blocks magnify one, may be this large.
const LARGEST_EFFECT: f64 = 0.2;

/// What blocks were made for.
#[derive(Clone)]
pub struct Provenance {
    /// A digest of the Γᵢ, the kind of the matrix and the options that shape a block.
    shape: u64,
    /// The signature of their matrix, from which its distance to a later one is estimated.
    signature: Rc<Signature>,
    /// What they have been multiplied by since.
    factor: f64,
}

impl Provenance {
    /// `None` unless the blocks are of the kind that `auto` chooses for a large problem.
    pub(super) fn of(input: &Input, interface: &Interface) -> Option<Self> {
        let Plan { local, interface_overlap, precision, potentials, schur, .. } = *input.plan;
        let is_usual = matches!(local, Local::Subdomain | Local::Face) && schur == Schur::Exact;
        if !is_usual || !input.may_shorten() {
            return None;
        }
        let options = (local as u8, interface_overlap, precision as u8, potentials as u8, input.system.kind as u8);
        let at = &interface.boundaries.at;
        let ghosts = &interface.boundaries.halo.numbering.ghosts;
        let shape = digest((options, &interface.own_rows, at.offsets(), at.items(), ghosts));
        Some(Self { shape, signature: input.system.signature.clone(), factor: 1.0 })
    }
}

/// The blocks of the last set-up.
pub struct OldBlocks {
    pub(super) one_level: OneLevel,
    pub(super) provenance: Provenance,
}

impl OldBlocks {
    /// Their multiple that is nearest to the new matrix, if that is about as good as new blocks would be. Collective.
    pub(super) fn adapted(mut self, new: &Provenance, interface: &Interface) -> Result<Option<Self>> {
        let comm = interface.layout().comm;
        let is_sound = self.one_level.statistics.shifted == 0 && interface.kind != Kind::Indefinite;
        if !comm.all(is_sound && self.provenance.shape == new.shape)? {
            return Ok(None);
        }
        let signature = &self.provenance.signature;
        let factor = signature.factor_to(&new.signature, comm)?;
        let change = signature.distance(factor, &new.signature, comm)?;
        if change >= LARGEST_EFFECT {
            return Ok(None);
        }
        if let Some(blocks) = &mut self.one_level.blocks {
            blocks.multiply_blocks(factor / self.provenance.factor);
        }
        self.provenance.factor = factor;
        let effect = change * self.magnification(interface)?;
        Ok(if effect < LARGEST_EFFECT { Some(self) } else { None })
    }

    /// The largest entry of M r for a random r, both equilibrated. Collective.
    fn magnification(&self, interface: &Interface) -> Result<f64> {
        let scaling = &interface.scaling;
        let mut r = random_block(interface.layout(), 0, 1);
        for (value, factor) in r.iter_mut().zip(&scaling.rows) {
            *value = value.times(1.0 / factor);
        }
        let mut z = vec![ZERO; r.len()];
        self.one_level.apply(&r, &mut z, Pass::SINGLE, Output::Sum)?;
        let sizes = z.iter().zip(&scaling.columns).map(|(value, factor)| value.modulus() / factor);
        let [largest] = interface.layout().comm.max_reals([sizes.fold(0.0, f64::max)])?;
        Ok(largest)
    }
}

impl OneLevelBuilder for OldBlocks {
    fn sink(&self) -> Option<&dyn SchurSink> {
        None
    }

    fn finish(self: Box<Self>, _: local::Input, _: &Substructure) -> Result<OneLevel> {
        Ok(self.one_level)
    }
}
