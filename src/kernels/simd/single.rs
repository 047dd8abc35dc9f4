//! Arithmetic in 32 bits, on `LANES` numbers at a time.

use super::{LANES, Portable, sum_of_lanes};
use crate::kernels::field::{Short, Stored};
use crate::kernels::{Field, Single};
use bytemuck::Pod;
use std::array::from_fn;

/// The operations that solves in 32 bits are written in.
pub trait SingleArithmetic: Copy {
    /// `LANES` numbers of 32 bits, laid out as their array is.
    type Singles: Pod;

    /// The integers, as such numbers.
    fn load_shorts(self, integers: &[Short; LANES]) -> Self::Singles;
    /// `value` in every lane.
    fn splat_single(self, value: Single) -> Self::Singles;
    /// sum + a b.
    fn plus_single_product(self, sum: Self::Singles, a: Self::Singles, b: Self::Singles) -> Self::Singles;
    /// The sum across the lanes of each register.
    fn single_sums(self, registers: [Self::Singles; LANES]) -> Self::Singles;

    /// The complex conjugate of each lane. The default is for real numbers.
    #[inline(always)]
    fn conjugate_singles(self, register: Self::Singles) -> Self::Singles {
        register
    }
}

impl SingleArithmetic for Portable {
    type Singles = [Single; LANES];

    #[inline(always)]
    fn load_shorts(self, integers: &[Short; LANES]) -> Self::Singles {
        from_fn(|k| Single::narrow(integers[k].value()))
    }

    #[inline(always)]
    fn splat_single(self, value: Single) -> Self::Singles {
        [value; LANES]
    }

    #[inline(always)]
    fn plus_single_product(self, sum: Self::Singles, a: Self::Singles, b: Self::Singles) -> Self::Singles {
        from_fn(|k| sum[k] + a[k] * b[k])
    }

    #[inline(always)]
    fn single_sums(self, registers: [Self::Singles; LANES]) -> Self::Singles {
        from_fn(|k| sum_of_lanes(registers[k]))
    }

    #[inline(always)]
    fn conjugate_singles(self, register: Self::Singles) -> Self::Singles {
        from_fn(|k| register[k].conjugate())
    }
}
