//! How a direct solver treats its large fronts, and what that is expected to leave of them.

use super::buffers::LARGE_FRONT;

/// In a smaller front, few blocks lie far enough apart to be of low rank.
const COMPRESSED_BEYOND: usize = 640;
/// Compressing all contribution blocks too takes a tenth more time. Those beyond this order are much of the peak memory,
/// and the pages that they save make up for the flops.
const LARGE_CONTRIBUTION: usize = 3000;
/// A term of an update is left out below this share of the tolerance, since a block sums many.
const TERM_SHARE: f64 = 0.3;
/// In the smallest front that is compressed, so many digits keep all the entries.
const DIGITS_AT_THRESHOLD: f64 = 5.0;
/// No front is expected to keep less than this share.
const LEAST_SHARE: f64 = 0.1;
/// Rounding to 16 bits may change a row by this multiple of the tolerance, since its errors are random and cancel.
const ROUNDING_PER_TOLERANCE: f64 = 10.0;
/// It never may by more than this. Large multipliers would, and the factor is sensitive just where it has them.
const LARGEST_ROUNDING: f64 = 1e-4;
/// What 16 bits leave of the bytes with that much rounding, and with less. The triangles and the indices stay as they are.
const SHORT_SHARE: f64 = 0.6;
const PARTLY_SHORT_SHARE: f64 = 0.85;

#[derive(Clone, Copy, Debug)]
pub struct Slabbing {
    /// The order beyond which a front goes by slabs. So do all above it.
    pub beyond: usize,
    /// The longest row that is left out of a block of the equilibrated factors.
    pub tolerance: f64,
    /// Whether factors of 32 bits are stored in 16 wherever the tolerance allows.
    pub is_short: bool,
    /// A slab of a contribution block with more rows is compressed while it waits for the parent.
    pub waits_whole_up_to: usize,
}

impl Slabbing {
    pub const EXACT: Self =
        Self { beyond: LARGE_FRONT, tolerance: 0.0, is_short: false, waits_whole_up_to: usize::MAX };

    pub fn compressed(tolerance: f64, is_short: bool) -> Self {
        Self { tolerance, is_short, beyond: COMPRESSED_BEYOND, waits_whole_up_to: LARGE_CONTRIBUTION }
    }

    /// The same where memory counts for more than time.
    pub fn lean(self) -> Self {
        Self { waits_whole_up_to: self.beyond, ..self }
    }

    /// By how much an entry of a front may be off, for each term that is left out of its updates.
    pub fn of_updates(self) -> f64 {
        TERM_SHARE * self.tolerance
    }

    /// By how much a row of a block may be off for the sake of 16 bits, if they are allowed.
    pub fn of_rounding(self) -> Option<f64> {
        self.is_short.then_some((ROUNDING_PER_TOLERANCE * self.tolerance).min(LARGEST_ROUNDING))
    }

    /// About the share of the entries that the blocks of a front of this order keep. Ranks go as the digits.
    pub fn kept_share(self, order: usize) -> f64 {
        if self.tolerance == 0.0 || order <= self.beyond {
            return 1.0;
        }
        let digits = -self.tolerance.log10();
        (digits / DIGITS_AT_THRESHOLD * (self.beyond as f64 / order as f64).sqrt()).clamp(LEAST_SHARE, 1.0)
    }

    /// The same of their bytes, once they are stored.
    pub fn stored_share(self, order: usize) -> f64 {
        let by_bits = |rounding| if rounding < LARGEST_ROUNDING { PARTLY_SHORT_SHARE } else { SHORT_SHARE };
        self.kept_share(order) * self.of_rounding().map_or(1.0, by_bits)
    }

    /// The same of the entries of a contribution block of this order.
    pub fn waiting_share(self, order: usize) -> f64 {
        let whole = (self.waits_whole_up_to as f64 / order.max(1) as f64).min(1.0).powi(2);
        whole + (1.0 - whole) * self.kept_share(order)
    }
}
