//! Eight scalars at a time, in the widest registers that the processor has.
//!
//! The solve kernels spell out their vector operations. Left to itself the compiler vectorizes across tiles, with
//! gathers, and runs at a fifth of the speed.

pub mod line;
pub mod single;

use super::field::Stored;
use super::scratch::CACHE_LINE;
use super::{Field, Scalar, ZERO};
use line::LineArithmetic;
use single::SingleArithmetic;
use std::array::from_fn;
use std::sync::atomic::{AtomicU8, Ordering};

/// Scalars in a register, or in the few that stand for one.
pub const LANES: usize = 8;

/// The entries in a cache line.
pub const fn per_line<S>() -> usize {
    CACHE_LINE / size_of::<S>()
}

/// The instruction sets that kernels are compiled for, from the narrowest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Portable,
    Neon,
    Avx2,
    Avx512,
}

/// The limit that [`Level::allow_no_wider`] sets.
static WIDEST_ALLOWED: AtomicU8 = AtomicU8::new(Level::Avx512 as u8);

impl Level {
    /// Keeps every kernel of this process to this level or below, so that one processor can test them all.
    pub fn allow_no_wider(self) {
        WIDEST_ALLOWED.store(self as u8, Ordering::Relaxed);
    }

    /// Whether kernels may use this level, if the processor has it.
    #[inline]
    pub fn is_allowed(self) -> bool {
        self as u8 <= WIDEST_ALLOWED.load(Ordering::Relaxed)
    }

    /// The level that kernels run at.
    pub fn in_use() -> Self {
        with_isa!(isa => isa.level())
    }
}

/// An instruction set architecture: the few operations on registers that the kernels are written in.
pub trait Isa: LineArithmetic + SingleArithmetic {
    /// `LANES` scalars.
    type Register: Copy;

    /// Which instruction set this is.
    fn level(self) -> Level;
    /// Loads values, and widens them to [`Scalar`] if they are narrower.
    fn load<S: Stored>(self, values: &[S; LANES]) -> Self::Register;
    /// The values in a register.
    fn store(self, register: Self::Register) -> [Scalar; LANES];
    /// A register with `value` in every lane.
    fn splat(self, value: Scalar) -> Self::Register;
    /// sum + a b.
    fn plus_product(self, sum: Self::Register, a: Self::Register, b: Self::Register) -> Self::Register;
    /// a + b.
    fn plus(self, a: Self::Register, b: Self::Register) -> Self::Register;
    /// a − b.
    fn minus(self, a: Self::Register, b: Self::Register) -> Self::Register;

    /// sum + a b, for a sum of which only the total across the lanes is wanted. A product may go to any lane.
    #[inline(always)]
    fn plus_dot(self, sum: Self::Register, a: Self::Register, b: Self::Register) -> Self::Register {
        self.plus_product(sum, a, b)
    }

    /// sum + a b, for single scalars.
    #[inline(always)]
    fn plus_scalar_product(self, sum: Scalar, a: Scalar, b: Scalar) -> Scalar {
        sum + a * b
    }

    /// The complex conjugate of each lane. The default is for real scalars.
    #[inline(always)]
    fn conjugate(self, register: Self::Register) -> Self::Register {
        register
    }

    /// A register of zeros.
    #[inline(always)]
    fn zero(self) -> Self::Register {
        self.splat(ZERO)
    }

    /// The sum across the lanes of each register.
    #[inline(always)]
    fn sums(self, registers: [Self::Register; LANES]) -> [Scalar; LANES] {
        let mut sums = [ZERO; LANES];
        for (sum, register) in sums.iter_mut().zip(registers) {
            *sum = sum_of_lanes(self.store(register));
        }
        sums
    }

    /// Adds the terms in turn to those entries of a cache line whose bits are set in `lanes`.
    #[inline(always)]
    fn add_to_lanes<S: Field>(self, terms: &[S], lanes: u32, line: &mut [S]) {
        for (lane, &term) in set_bits(lanes.into()).zip(terms) {
            line[lane] += term;
        }
    }

    /// Asks for the cache line at an address, which need not be valid.
    #[inline(always)]
    fn prefetch<T>(self, _: *const T) {}

    /// The same for a line that is needed later, and must not crowd the first-level cache.
    #[inline(always)]
    fn prefetch_to_second_level<T>(self, _: *const T) {}
}

/// The sum of a register's lanes, in an order that vectorizes.
#[inline(always)]
fn sum_of_lanes<S: Field>(lane: [S; LANES]) -> S {
    let even = (lane[0] + lane[4]) + (lane[2] + lane[6]);
    let odd = (lane[1] + lane[5]) + (lane[3] + lane[7]);
    even + odd
}

/// Plain arrays, for other processors.
#[derive(Clone, Copy)]
pub struct Portable;

impl Isa for Portable {
    type Register = [Scalar; LANES];

    fn level(self) -> Level {
        Level::Portable
    }

    #[inline(always)]
    fn load<S: Stored>(self, values: &[S; LANES]) -> Self::Register {
        from_fn(|k| values[k].value())
    }

    #[inline(always)]
    fn store(self, register: Self::Register) -> [Scalar; LANES] {
        register
    }

    #[inline(always)]
    fn splat(self, value: Scalar) -> Self::Register {
        [value; LANES]
    }

    #[inline(always)]
    fn plus_product(self, sum: Self::Register, a: Self::Register, b: Self::Register) -> Self::Register {
        from_fn(|k| sum[k] + a[k] * b[k])
    }

    #[inline(always)]
    fn plus(self, a: Self::Register, b: Self::Register) -> Self::Register {
        from_fn(|k| a[k] + b[k])
    }

    #[inline(always)]
    fn minus(self, a: Self::Register, b: Self::Register) -> Self::Register {
        from_fn(|k| a[k] - b[k])
    }

    #[inline(always)]
    fn conjugate(self, register: Self::Register) -> Self::Register {
        from_fn(|k| register[k].conjugate())
    }
}

#[cfg(target_arch = "aarch64")]
pub mod neon;
#[cfg(target_arch = "x86_64")]
pub mod x86;

/// Runs `$body` with `$isa` set to the best instruction set of this processor, and compiled for it. What it calls
/// must be inlined.
#[cfg(target_arch = "x86_64")]
macro_rules! with_isa {
    ($isa:pat => $body:expr) => {
        if let Some(isa) = $crate::kernels::simd::x86::Avx512::detect() {
            let $isa = isa;
            isa.run(
                #[inline(always)]
                || $body,
            )
        } else if let Some(isa) = $crate::kernels::simd::x86::Avx2::detect() {
            let $isa = isa;
            isa.run(
                #[inline(always)]
                || $body,
            )
        } else {
            let $isa = $crate::kernels::simd::Portable;
            $body
        }
    };
}

#[cfg(target_arch = "aarch64")]
macro_rules! with_isa {
    ($isa:pat => $body:expr) => {
        if $crate::kernels::simd::Level::Neon.is_allowed() {
            let $isa = $crate::kernels::simd::neon::Neon;
            $body
        } else {
            let $isa = $crate::kernels::simd::Portable;
            $body
        }
    };
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
macro_rules! with_isa {
    ($isa:pat => $body:expr) => {{
        let $isa = $crate::kernels::simd::Portable;
        $body
    }};
}
pub(crate) use with_isa;

/// Asks for the item that lies `distance` places on from this one in its array. There need be none.
#[inline(always)]
pub fn prefetch_item<T>(isa: impl Isa, item: &T, distance: isize) {
    let wanted = std::ptr::from_ref(item).wrapping_offset(distance);
    for line in (0..size_of::<T>()).step_by(CACHE_LINE) {
        isa.prefetch(wanted.wrapping_byte_add(line));
    }
}

/// Asks for all the items of a short slice.
#[inline(always)]
pub fn prefetch_slice<T>(isa: impl Isa, items: &[T]) {
    let range = items.as_ptr_range();
    for line in (0..size_of_val(items)).step_by(CACHE_LINE) {
        isa.prefetch(range.start.wrapping_byte_add(line));
    }
    isa.prefetch(range.end);
}

/// The places of the bits that are set in a word, in increasing order.
#[inline(always)]
pub fn set_bits(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let place = std::num::NonZero::new(bits)?.trailing_zeros();
        // This clears the lowest bit that is set.
        bits &= bits - 1;
        Some(place as usize)
    })
}

/// A slice in groups of `LANES` items. Items beyond the last whole group are left out.
#[inline(always)]
pub fn in_lanes<T>(items: &[T]) -> &[[T; LANES]] {
    items.as_chunks().0
}

/// [`in_lanes`], for writing.
#[inline(always)]
pub fn in_lanes_mut<T>(items: &mut [T]) -> &mut [[T; LANES]] {
    items.as_chunks_mut().0
}

/// y ← y + a x, for one row of a block. `K` is less than `LANES`, or a multiple of it.
#[inline(always)]
pub fn add_scaled<const K: usize>(isa: impl Isa, y: &mut [Scalar; K], a: Scalar, x: &[Scalar; K]) {
    if K < LANES {
        for k in 0..K {
            y[k] = isa.plus_scalar_product(y[k], a, x[k]);
        }
    }
    for (y, x) in in_lanes_mut(y).iter_mut().zip(in_lanes(x)) {
        let sum = isa.plus_product(isa.load(y), isa.splat(a), isa.load(x));
        *y = isa.store(sum);
    }
}

/// yₖ ← yₖ + aₖ xₖ, for one row of a block. `K` is as for [`add_scaled`].
#[inline(always)]
pub fn multiply_add<const K: usize>(isa: impl Isa, y: &mut [Scalar; K], a: &[Scalar; K], x: &[Scalar; K]) {
    if K < LANES {
        for k in 0..K {
            y[k] += a[k] * x[k];
        }
    }
    let factors = in_lanes(a).iter().zip(in_lanes(x));
    for (y, (a, x)) in in_lanes_mut(y).iter_mut().zip(factors) {
        let sum = isa.plus_product(isa.load(y), isa.load(a), isa.load(x));
        *y = isa.store(sum);
    }
}

/// y ← y − x, for a few rows of a block.
#[inline(always)]
pub fn subtract(isa: impl Isa, y: &mut [Scalar], x: &[Scalar]) {
    let (y, y_rest) = y.as_chunks_mut::<LANES>();
    let (x, x_rest) = x.as_chunks::<LANES>();
    for (y, x) in y.iter_mut().zip(x) {
        let difference = isa.minus(isa.load(y), isa.load(x));
        *y = isa.store(difference);
    }
    for (y, &x) in y_rest.iter_mut().zip(x_rest) {
        *y -= x;
    }
}
