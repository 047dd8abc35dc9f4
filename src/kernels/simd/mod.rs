//! Eight scalars at a time, in the widest registers that the processor has.
//!
//! The solve kernels spell out their vector operations. Left to itself the compiler vectorizes across tiles, with
//! gathers, and runs at a fifth of the speed.

use super::field::Stored;
use super::{Field, Scalar, ZERO};
use std::array::from_fn;
use std::sync::atomic::{AtomicU8, Ordering};

/// Scalars in a register, or in the few that stand for one.
pub const LANES: usize = 8;

/// The instruction sets that kernels are compiled for, from the narrowest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Portable,
    Avx2,
    Avx512,
}

static WIDEST_ALLOWED: AtomicU8 = AtomicU8::new(Level::Avx512 as u8);

impl Level {
    /// Keeps every kernel of this process to this level or below, so that one processor can test them all.
    pub fn allow_no_wider(self) {
        WIDEST_ALLOWED.store(self as u8, Ordering::Relaxed);
    }

    #[inline]
    pub fn is_allowed(self) -> bool {
        self as u8 <= WIDEST_ALLOWED.load(Ordering::Relaxed)
    }

    /// The level that kernels run at.
    pub fn in_use() -> Self {
        with_isa!(isa => isa.level())
    }
}

/// An instruction set.
pub trait Isa: Copy {
    type Register: Copy;

    fn level(self) -> Level;
    /// Widens narrower values.
    fn load<S: Stored>(self, values: &[S; LANES]) -> Self::Register;
    fn store(self, register: Self::Register) -> [Scalar; LANES];
    fn splat(self, value: Scalar) -> Self::Register;
    /// sum + a b.
    fn plus_product(self, sum: Self::Register, a: Self::Register, b: Self::Register) -> Self::Register;
    fn minus(self, a: Self::Register, b: Self::Register) -> Self::Register;

    #[inline(always)]
    fn conjugate(self, register: Self::Register) -> Self::Register {
        register
    }

    #[inline(always)]
    fn zero(self) -> Self::Register {
        self.splat(ZERO)
    }

    /// The sum across the lanes of each register.
    #[inline(always)]
    fn sums(self, registers: [Self::Register; LANES]) -> [Scalar; LANES] {
        let mut sums = [ZERO; LANES];
        for (sum, register) in sums.iter_mut().zip(registers) {
            let l = self.store(register);
            *sum = ((l[0] + l[4]) + (l[2] + l[6])) + ((l[1] + l[5]) + (l[3] + l[7]));
        }
        sums
    }

    /// Asks for the cache line at an address, which need not be valid.
    #[inline(always)]
    fn prefetch<T>(self, _: *const T) {}
}

/// Plain arrays, for complex numbers and for other processors.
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
    fn minus(self, a: Self::Register, b: Self::Register) -> Self::Register {
        from_fn(|k| a[k] - b[k])
    }

    #[inline(always)]
    fn conjugate(self, register: Self::Register) -> Self::Register {
        from_fn(|k| register[k].conjugate())
    }
}

#[cfg(all(target_arch = "x86_64", not(petsc_complex)))]
pub mod x86;

/// Runs `$body` with `$isa` set to the best instruction set of this processor, and compiled for it. What it calls
/// must be inlined.
#[cfg(all(target_arch = "x86_64", not(petsc_complex)))]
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

#[cfg(not(all(target_arch = "x86_64", not(petsc_complex))))]
macro_rules! with_isa {
    ($isa:pat => $body:expr) => {{
        let $isa = $crate::kernels::simd::Portable;
        $body
    }};
}
pub(crate) use with_isa;

/// y ← y + a x, for one row of a block.
#[inline(always)]
pub fn add_scaled<const K: usize>(isa: impl Isa, y: &mut [Scalar; K], a: Scalar, x: &[Scalar; K]) {
    if K < LANES {
        (0..K).for_each(|k| y[k] += a * x[k]);
    }
    for (y, x) in y.as_chunks_mut::<LANES>().0.iter_mut().zip(x.as_chunks::<LANES>().0) {
        *y = isa.store(isa.plus_product(isa.load(y), isa.splat(a), isa.load(x)));
    }
}

/// yₖ ← yₖ + aₖ xₖ, for one row of a block.
#[inline(always)]
pub fn multiply_add<const K: usize>(isa: impl Isa, y: &mut [Scalar; K], a: &[Scalar; K], x: &[Scalar; K]) {
    if K < LANES {
        (0..K).for_each(|k| y[k] += a[k] * x[k]);
    }
    let factors = a.as_chunks::<LANES>().0.iter().zip(x.as_chunks::<LANES>().0);
    for (y, (a, x)) in y.as_chunks_mut::<LANES>().0.iter_mut().zip(factors) {
        *y = isa.store(isa.plus_product(isa.load(y), isa.load(a), isa.load(x)));
    }
}

/// y ← y − x, for a few rows of a block.
#[inline(always)]
pub fn subtract(isa: impl Isa, y: &mut [Scalar], x: &[Scalar]) {
    let ((y, y_rest), (x, x_rest)) = (y.as_chunks_mut::<LANES>(), x.as_chunks::<LANES>());
    for (y, x) in y.iter_mut().zip(x) {
        *y = isa.store(isa.minus(isa.load(y), isa.load(x)));
    }
    y_rest.iter_mut().zip(x_rest).for_each(|(y, &x)| *y -= x);
}
