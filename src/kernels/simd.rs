//! Eight scalars at a time, in the widest registers that the processor has.
//!
//! The solve kernels spell out their vector operations. Left to itself the compiler vectorizes across tiles, with
//! gathers, and runs at a fifth of the speed.

use super::{Field, Scalar, ZERO};
use std::array::from_fn;

/// Scalars in a register, or in the few that stand for one.
pub const LANES: usize = 8;

/// An instruction set.
pub trait Isa: Copy {
    type Register: Copy;

    /// Widens 32-bit values.
    fn load<S: Field>(self, values: &[S; LANES]) -> Self::Register;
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

    #[inline(always)]
    fn sum(self, register: Self::Register) -> Scalar {
        let l = self.store(register);
        ((l[0] + l[4]) + (l[2] + l[6])) + ((l[1] + l[5]) + (l[3] + l[7]))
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

    #[inline(always)]
    fn load<S: Field>(self, values: &[S; LANES]) -> Self::Register {
        from_fn(|k| values[k].widen())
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
mod x86 {
    use super::{Field, Isa, LANES};
    use bytemuck::{cast, pod_read_unaligned as read};
    use pulp::x86::{V3, V4};
    use std::arch::x86_64::{__m256d, __m512d, _MM_HINT_T0, _mm_prefetch};

    #[inline(always)]
    fn prefetch<T>(address: *const T) {
        // SAFETY: a prefetch never faults, and every x86-64 processor has the instruction.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
    }

    impl Isa for V4 {
        type Register = __m512d;

        #[inline(always)]
        fn load<S: Field>(self, values: &[S; LANES]) -> __m512d {
            let bytes = bytemuck::bytes_of(values);
            if size_of::<S>() == 8 { read(bytes) } else { self.avx512f._mm512_cvtps_pd(read(bytes)) }
        }

        #[inline(always)]
        fn store(self, register: __m512d) -> [f64; LANES] {
            cast(register)
        }

        #[inline(always)]
        fn splat(self, value: f64) -> __m512d {
            self.avx512f._mm512_set1_pd(value)
        }

        #[inline(always)]
        fn plus_product(self, sum: __m512d, a: __m512d, b: __m512d) -> __m512d {
            self.avx512f._mm512_fmadd_pd(a, b, sum)
        }

        #[inline(always)]
        fn minus(self, a: __m512d, b: __m512d) -> __m512d {
            self.avx512f._mm512_sub_pd(a, b)
        }

        #[inline(always)]
        fn sum(self, register: __m512d) -> f64 {
            self.avx512f._mm512_reduce_add_pd(register)
        }

        #[inline(always)]
        fn prefetch<T>(self, address: *const T) {
            prefetch(address)
        }
    }

    impl Isa for V3 {
        type Register = [__m256d; 2];

        #[inline(always)]
        fn load<S: Field>(self, values: &[S; LANES]) -> [__m256d; 2] {
            let bytes = bytemuck::bytes_of(values);
            match size_of::<S>() {
                8 => read(bytes),
                _ => [self.avx._mm256_cvtps_pd(read(&bytes[..16])), self.avx._mm256_cvtps_pd(read(&bytes[16..]))],
            }
        }

        #[inline(always)]
        fn store(self, register: [__m256d; 2]) -> [f64; LANES] {
            cast(register)
        }

        #[inline(always)]
        fn splat(self, value: f64) -> [__m256d; 2] {
            [self.avx._mm256_set1_pd(value); 2]
        }

        #[inline(always)]
        fn plus_product(self, sum: [__m256d; 2], a: [__m256d; 2], b: [__m256d; 2]) -> [__m256d; 2] {
            [self.fma._mm256_fmadd_pd(a[0], b[0], sum[0]), self.fma._mm256_fmadd_pd(a[1], b[1], sum[1])]
        }

        #[inline(always)]
        fn minus(self, a: [__m256d; 2], b: [__m256d; 2]) -> [__m256d; 2] {
            [self.avx._mm256_sub_pd(a[0], b[0]), self.avx._mm256_sub_pd(a[1], b[1])]
        }

        #[inline(always)]
        fn prefetch<T>(self, address: *const T) {
            prefetch(address)
        }
    }
}

/// Runs `$body` with `$isa` set to the best instruction set of this processor, and compiled for it. What it calls
/// must be inlined.
#[cfg(all(target_arch = "x86_64", not(petsc_complex)))]
macro_rules! with_isa {
    ($isa:pat => $body:expr) => {
        match pulp::Arch::new() {
            pulp::Arch::V4(isa @ $isa) => isa.vectorize(
                #[inline(always)]
                || $body,
            ),
            pulp::Arch::V3(isa @ $isa) => isa.vectorize(
                #[inline(always)]
                || $body,
            ),
            _ => {
                let $isa = $crate::kernels::simd::Portable;
                $body
            }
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

/// y ← y − x, for a few rows of a block.
#[inline(always)]
pub fn subtract(isa: impl Isa, y: &mut [Scalar], x: &[Scalar]) {
    let ((y, y_rest), (x, x_rest)) = (y.as_chunks_mut::<LANES>(), x.as_chunks::<LANES>());
    for (y, x) in y.iter_mut().zip(x) {
        *y = isa.store(isa.minus(isa.load(y), isa.load(x)));
    }
    y_rest.iter_mut().zip(x_rest).for_each(|(y, &x)| *y -= x);
}
