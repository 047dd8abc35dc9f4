//! NEON, which every 64-bit ARM processor has. The real and imaginary parts of complex scalars lie in turn in the lanes.

use super::line::LineArithmetic;
use super::single::SingleArithmetic;
use super::{Isa, LANES, Level, Portable};
use crate::kernels::field::{Field, Short, Stored};
use crate::kernels::{Scalar, Single};
use bytemuck::{cast, pod_read_unaligned as read};
use std::arch::aarch64::*;
use std::arch::asm;
use std::array::from_fn;

const IS_COMPLEX: bool = cfg!(petsc_complex);
/// The processor's registers that hold `LANES` scalars, and as many of 32 bits.
const DOUBLES: usize = LANES * size_of::<Scalar>() / size_of::<float64x2_t>();
const SINGLES: usize = DOUBLES / 2;

macro_rules! neon {
    ($instructions:expr) => {
        // SAFETY: this file is compiled only for targets that have NEON, and none of these instructions can fault.
        unsafe { $instructions }
    };
}

#[derive(Clone, Copy)]
pub struct Neon;

/// sum + a b. For complex numbers that is sum + (Re a) b + (Im a) i b.
#[inline(always)]
fn fused(sum: float64x2_t, a: float64x2_t, b: float64x2_t) -> float64x2_t {
    if !IS_COMPLEX {
        return neon!(vfmaq_f64(sum, a, b));
    }
    let turned = neon!(vmulq_f64(vextq_f64::<1>(b, b), cast([-1.0f64, 1.0])));
    neon!(vfmaq_laneq_f64::<1>(vfmaq_laneq_f64::<0>(sum, b, a), turned, a))
}

/// The same in 32 bits.
#[inline(always)]
fn fused_singles(sum: float32x4_t, a: float32x4_t, b: float32x4_t) -> float32x4_t {
    if !IS_COMPLEX {
        return neon!(vfmaq_f32(sum, a, b));
    }
    let turned = neon!(vmulq_f32(vrev64q_f32(b), cast([-1.0f32, 1.0, -1.0, 1.0])));
    neon!(vfmaq_f32(vfmaq_f32(sum, vtrn1q_f32(a, a), b), vtrn2q_f32(a, a), turned))
}

/// The same numbers in 64 bits.
#[inline(always)]
fn widened(singles: [float32x4_t; SINGLES]) -> [float64x2_t; DOUBLES] {
    let halves = singles.map(|four| neon!([vcvt_f64_f32(vget_low_f32(four)), vcvt_high_f64_f32(four)]));
    cast(halves)
}

impl Isa for Neon {
    type Register = [float64x2_t; DOUBLES];

    fn level(self) -> Level {
        Level::Neon
    }

    #[inline(always)]
    fn load<S: Stored>(self, values: &[S; LANES]) -> Self::Register {
        let bytes = bytemuck::bytes_of(values);
        match size_of::<Scalar>() / size_of::<S>() {
            1 => read(bytes),
            2 => widened(read(bytes)),
            _ => widened(self.load_shorts(&read(bytes))),
        }
    }

    #[inline(always)]
    fn store(self, register: Self::Register) -> [Scalar; LANES] {
        cast(register)
    }

    #[inline(always)]
    fn splat(self, value: Scalar) -> Self::Register {
        [cast([value; LANES / DOUBLES]); DOUBLES]
    }

    #[inline(always)]
    fn plus_product(self, sum: Self::Register, a: Self::Register, b: Self::Register) -> Self::Register {
        from_fn(|k| fused(sum[k], a[k], b[k]))
    }

    /// All products go to the first two parts, so that the eight sums of a tile take 16 of the 32 registers.
    #[inline(always)]
    fn plus_dot(self, mut sum: Self::Register, a: Self::Register, b: Self::Register) -> Self::Register {
        for k in 0..DOUBLES {
            sum[k % 2] = fused(sum[k % 2], a[k], b[k]);
        }
        sum
    }

    #[inline(always)]
    fn plus(self, a: Self::Register, b: Self::Register) -> Self::Register {
        from_fn(|k| neon!(vaddq_f64(a[k], b[k])))
    }

    #[inline(always)]
    fn minus(self, a: Self::Register, b: Self::Register) -> Self::Register {
        from_fn(|k| neon!(vsubq_f64(a[k], b[k])))
    }

    #[inline(always)]
    fn conjugate(self, register: Self::Register) -> Self::Register {
        if IS_COMPLEX { register.map(|pair| neon!(vmulq_f64(pair, cast([1.0f64, -1.0])))) } else { register }
    }

    #[inline(always)]
    fn prefetch<T>(self, address: *const T) {
        neon!(asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags)))
    }

    #[inline(always)]
    fn prefetch_to_second_level<T>(self, address: *const T) {
        neon!(asm!("prfm pldl2keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags)))
    }
}

impl SingleArithmetic for Neon {
    type Singles = [float32x4_t; SINGLES];

    #[inline(always)]
    fn load_shorts(self, integers: &[Short; LANES]) -> Self::Singles {
        let fours: [int16x4_t; SINGLES] = cast(*integers);
        fours.map(|four| neon!(vcvtq_f32_s32(vmovl_s16(four))))
    }

    #[inline(always)]
    fn splat_single(self, value: Single) -> Self::Singles {
        [cast([value; LANES / SINGLES]); SINGLES]
    }

    #[inline(always)]
    fn plus_single_product(self, sum: Self::Singles, a: Self::Singles, b: Self::Singles) -> Self::Singles {
        from_fn(|k| fused_singles(sum[k], a[k], b[k]))
    }

    #[inline(always)]
    fn single_sums(self, registers: [Self::Singles; LANES]) -> Self::Singles {
        cast(Portable.single_sums(cast(registers)))
    }

    #[inline(always)]
    fn conjugate_singles(self, register: Self::Singles) -> Self::Singles {
        let signs = cast([1.0f32, -1.0, 1.0, -1.0]);
        if IS_COMPLEX { register.map(|pairs| neon!(vmulq_f32(pairs, signs))) } else { register }
    }
}

/// Complex fronts go to faer, so only real lines need registers.
impl LineArithmetic for Neon {
    type Line = [float64x2_t; 4];

    #[inline(always)]
    fn spread<S: Field>(self, value: S) -> Self::Line {
        cast(Portable.spread(value))
    }

    #[inline(always)]
    fn product<S: Field>(self, a: Self::Line, b: Self::Line) -> Self::Line {
        cast(Portable.product::<S>(cast(a), cast(b)))
    }

    #[inline(always)]
    fn minus_product<S: Field>(self, c: Self::Line, a: Self::Line, b: Self::Line) -> Self::Line {
        if IS_COMPLEX {
            cast(Portable.minus_product::<S>(cast(c), cast(a), cast(b)))
        } else if size_of::<S>() == size_of::<f64>() {
            from_fn(|k| neon!(vfmsq_f64(c[k], a[k], b[k])))
        } else {
            from_fn(|k| cast(neon!(vfmsq_f32(cast(c[k]), cast(a[k]), cast(b[k])))))
        }
    }
}
