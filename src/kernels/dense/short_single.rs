//! Solves for one vector with a factor of 16 bits that compute in 32 bits, and so take fewer instructions.
//!
//! Their rounding errors are far below those of the factor, but differ from vector to vector. So such a solve is no
//! linear operator, and serves only a flexible Krylov method.

use super::short::{Head, ShortTiled};
use crate::kernels::scaling::power_of_two_inverse;
use crate::kernels::simd::{Isa, in_lanes, with_isa};
use crate::kernels::tile::HEIGHT;
use crate::kernels::{Field, Lookahead, Scalar, Scratch, Single};
use bytemuck::{cast, cast_slice, cast_slice_mut};

/// A vector times the factor that brings it into the range of 32 bits, and rounded to those.
struct RoundedVector {
    storage: Scratch,
    factor: f64,
}

impl RoundedVector {
    /// For a vector that is padded to whole tiles.
    #[inline(always)]
    fn new(x: &[Scalar]) -> Self {
        let mut sums = [0.0; HEIGHT];
        for part in in_lanes(x) {
            for r in 0..HEIGHT {
                sums[r] += part[r].modulus();
            }
        }
        let factor = power_of_two_inverse(sums.iter().sum());
        let mut storage = Scratch::stale(x.len() * size_of::<Single>() / size_of::<Scalar>());
        for (rounded, value) in cast_slice_mut(&mut storage).iter_mut().zip(x) {
            *rounded = Single::narrow(value.times(factor));
        }
        Self { storage, factor }
    }

    /// The part that each tile acts on.
    #[inline(always)]
    fn parts_mut<I: Isa>(&mut self) -> &mut [I::Singles] {
        cast_slice_mut(&mut self.storage)
    }

    /// x ← the vector without its factor.
    #[inline(always)]
    fn write_to(self, x: &mut [Scalar]) {
        let inverse = 1.0 / self.factor;
        for (value, rounded) in x.iter_mut().zip(cast_slice::<_, Single>(&self.storage)) {
            *value = rounded.widen().times(inverse);
        }
    }
}

impl ShortTiled {
    /// x ← L⁻¹ x.
    pub(super) fn forward_in_32_bits(&self, x: &mut [Scalar]) {
        with_isa!(isa => {
            let mut rounded = RoundedVector::new(x);
            self.forward_parts(isa, &mut rounded);
            rounded.write_to(x);
        })
    }

    /// x ← L⁻ᴴ x.
    pub(super) fn backward_in_32_bits(&self, x: &mut [Scalar]) {
        with_isa!(isa => {
            let mut rounded = RoundedVector::new(x);
            self.backward_parts(isa, &mut rounded);
            rounded.write_to(x);
        })
    }

    #[inline(always)]
    fn forward_parts<I: Isa>(&self, isa: I, x: &mut RoundedVector) {
        let x = x.parts_mut::<I>();
        let zero = isa.splat_single(Single::NOUGHT);
        let mut lookahead = Lookahead::resume();
        for (t, head) in self.heads.iter().enumerate() {
            // xₜ ← Lₜₜ⁻¹ xₜ
            let old = splats(isa, x[t]);
            x[t] = plus_product(isa, zero, |c| cast(head.inverse.0[c]), &old);
            // xᵢ ← xᵢ − Lᵢₜ xₜ for i > t, where Lᵢₜ is the unit times a tile
            let multipliers = splats(isa, minus_units(isa, zero, head, x[t]));
            for (tile, x_i) in self.column(t).iter().zip(&mut x[t + 1..]) {
                tile.prefetch_ahead(isa);
                lookahead.keep_pace(isa, tile);
                *x_i = plus_product(
                    isa,
                    *x_i,
                    #[inline(always)]
                    |c| isa.load_shorts(&tile.0[c]),
                    &multipliers,
                );
            }
        }
    }

    #[inline(always)]
    fn backward_parts<I: Isa>(&self, isa: I, x: &mut RoundedVector) {
        let x = x.parts_mut::<I>();
        let zero = isa.splat_single(Single::NOUGHT);
        let mut lookahead = Lookahead::resume();
        for (t, head) in self.heads.iter().enumerate().rev() {
            // xₜ ← xₜ − Σᵢ Lᵢₜᴴ xᵢ over i > t
            let mut terms = [zero; HEIGHT];
            for (tile, &x_i) in self.column(t).iter().zip(&x[t + 1..]).rev() {
                tile.prefetch_behind(isa);
                lookahead.keep_pace(isa, tile);
                for c in 0..HEIGHT {
                    let column = isa.conjugate_singles(isa.load_shorts(&tile.0[c]));
                    terms[c] = isa.plus_single_product(terms[c], column, x_i);
                }
            }
            let x_t = minus_units(isa, x[t], head, isa.single_sums(terms));
            // xₜ ← Lₜₜ⁻ᴴ xₜ
            for c in 0..HEIGHT {
                let column = isa.conjugate_singles(cast(head.inverse.0[c]));
                terms[c] = isa.plus_single_product(zero, column, x_t);
            }
            x[t] = isa.single_sums(terms);
        }
    }
}

/// For each lane, a register that is filled with it.
#[inline(always)]
fn splats<I: Isa>(isa: I, register: I::Singles) -> [I::Singles; HEIGHT] {
    let lanes: [Single; HEIGHT] = cast(register);
    let mut splats = [register; HEIGHT];
    for c in 0..HEIGHT {
        splats[c] = isa.splat_single(lanes[c]);
    }
    splats
}

/// y − u x, for the unit u of a column of tiles.
#[inline(always)]
fn minus_units<I: Isa>(isa: I, y: I::Singles, head: &Head, x: I::Singles) -> I::Singles {
    isa.plus_single_product(y, isa.splat_single(Single::from_real(-head.unit)), x)
}

/// y + T v, from the columns of a tile T and the [`splats`] of v.
#[inline(always)]
fn plus_product<I: Isa>(
    isa: I,
    y: I::Singles,
    column: impl Fn(usize) -> I::Singles,
    v: &[I::Singles; HEIGHT],
) -> I::Singles {
    // The even and the odd columns are summed apart, since each term must wait for the one before it.
    let mut sums = [y, isa.splat_single(Single::NOUGHT)];
    for c in 0..HEIGHT {
        sums[c % 2] = isa.plus_single_product(sums[c % 2], column(c), v[c]);
    }
    isa.plus_single_product(sums[0], sums[1], isa.splat_single(Single::UNIT))
}
