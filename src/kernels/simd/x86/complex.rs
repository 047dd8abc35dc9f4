//! The operations for complex scalars, whose real and imaginary parts lie in turn in the lanes.

use super::{Avx2, Avx512};
use crate::kernels::field::{Field, Short, Stored};
use crate::kernels::simd::line::{CacheLine, LineArithmetic};
use crate::kernels::simd::single::SingleArithmetic;
use crate::kernels::simd::{Isa, LANES, Level, Portable};
use crate::kernels::{Scalar, Single};
use bytemuck::{Zeroable, bytes_of, cast, pod_read_unaligned as read};
use std::arch::x86_64::*;

/// `load` tells the stored types apart by their sizes. The third type is the pair of integers of 16 bits.
const DOUBLE_BYTES: usize = size_of::<Scalar>();
const SINGLE_BYTES: usize = size_of::<Single>();

/// The array of `$body` for each of the processor's registers in one of ours. A closure would lose the instruction set.
macro_rules! each {
    ($k:ident in $type:ty => $body:expr) => {{
        let mut all = <$type>::zeroed();
        for $k in 0..all.len() {
            all[$k] = $body;
        }
        all
    }};
}

/// What one register of the processor can do.
trait Pairs<V>: Copy {
    /// sum + a b, as (Re a) b ∓ ((Im a) b′ ∓ sum), where b′ has the parts of b swapped and ∓ alternates.
    fn fused(self, sum: V, a: V, b: V) -> V;
    /// The numbers that are stored in these bytes, with so many for each.
    fn widened(self, bytes: &[u8], size: usize) -> V;
}

macro_rules! pairs {
    ($isa:ty, $type:ty: $fused:ident, $real:expr, $imaginary:expr, $swap:expr, $bytes:ident => $($size:pat => $load:expr),*) => {
        impl Pairs<$type> for $isa {
            #[inline(always)]
            fn fused(self, sum: $type, a: $type, b: $type) -> $type {
                proven!($fused($real(a), b, $fused($imaginary(a), $swap(b), sum)))
            }

            #[inline(always)]
            fn widened(self, $bytes: &[u8], size: usize) -> $type {
                proven!(match size {
                    $($size => $load),*
                })
            }
        }
    };
}

pairs!(Avx512, __m512d: _mm512_fmaddsub_pd, _mm512_movedup_pd, _mm512_permute_pd::<0xFF>, _mm512_permute_pd::<0x55>, bytes =>
    DOUBLE_BYTES => read(bytes),
    SINGLE_BYTES => _mm512_cvtps_pd(read(bytes)),
    _ => _mm512_cvtepi64_pd(_mm512_cvtepi16_epi64(read(bytes))));
pairs!(Avx2, __m256d: _mm256_fmaddsub_pd, _mm256_movedup_pd, _mm256_permute_pd::<0xF>, _mm256_permute_pd::<0x5>, bytes =>
    DOUBLE_BYTES => read(bytes),
    SINGLE_BYTES => _mm256_cvtps_pd(read(bytes)),
    _ => _mm256_cvtepi32_pd(_mm_cvtepi16_epi32(_mm_cvtsi64_si128(read(bytes)))));
pairs!(Avx512, __m512: _mm512_fmaddsub_ps, _mm512_moveldup_ps, _mm512_movehdup_ps, _mm512_permute_ps::<0xB1>, bytes =>
    _ => _mm512_cvtepi32_ps(_mm512_cvtepi16_epi32(read(bytes))));
pairs!(Avx2, __m256: _mm256_fmaddsub_ps, _mm256_moveldup_ps, _mm256_movehdup_ps, _mm256_permute_ps::<0xB1>, bytes =>
    _ => _mm256_cvtepi32_ps(_mm256_cvtepi16_epi32(read(bytes))));

/// One of `count` equal parts of some bytes.
#[inline(always)]
fn part(bytes: &[u8], k: usize, count: usize) -> &[u8] {
    &bytes[k * bytes.len() / count..][..bytes.len() / count]
}

macro_rules! complex_arithmetic {
    ($name:ident: [$double:ty; $doubles:literal], [$single:ty; $singles:literal], $add:ident, $subtract:ident, $xor:ident, $xor_single:ident) => {
        impl Isa for $name {
            type Register = [$double; $doubles];

            fn level(self) -> Level {
                Level::$name
            }

            #[inline(always)]
            fn load<S: Stored>(self, values: &[S; LANES]) -> Self::Register {
                each!(k in Self::Register => self.widened(part(bytes_of(values), k, $doubles), size_of::<S>()))
            }

            #[inline(always)]
            fn store(self, register: Self::Register) -> [Scalar; LANES] {
                cast(register)
            }

            #[inline(always)]
            fn splat(self, value: Scalar) -> Self::Register {
                [cast([value; LANES / $doubles]); $doubles]
            }

            #[inline(always)]
            fn plus_product(self, sum: Self::Register, a: Self::Register, b: Self::Register) -> Self::Register {
                each!(k in Self::Register => self.fused(sum[k], a[k], b[k]))
            }

            /// All products go to the first part, so that the eight sums of a tile stay in registers.
            #[inline(always)]
            fn plus_dot(self, mut sum: Self::Register, a: Self::Register, b: Self::Register) -> Self::Register {
                for k in 0..$doubles {
                    sum[0] = self.fused(sum[0], a[k], b[k]);
                }
                sum
            }

            #[inline(always)]
            fn plus(self, a: Self::Register, b: Self::Register) -> Self::Register {
                each!(k in Self::Register => proven!($add(a[k], b[k])))
            }

            #[inline(always)]
            fn minus(self, a: Self::Register, b: Self::Register) -> Self::Register {
                each!(k in Self::Register => proven!($subtract(a[k], b[k])))
            }

            #[inline(always)]
            fn conjugate(self, register: Self::Register) -> Self::Register {
                let signs = self.splat(Scalar::new(0.0, -0.0));
                each!(k in Self::Register => proven!($xor(register[k], signs[k])))
            }

            prefetches!();
        }

        impl SingleArithmetic for $name {
            type Singles = [$single; $singles];

            #[inline(always)]
            fn load_shorts(self, integers: &[Short; LANES]) -> Self::Singles {
                each!(k in Self::Singles => self.widened(part(bytes_of(integers), k, $singles), size_of::<Short>()))
            }

            #[inline(always)]
            fn splat_single(self, value: Single) -> Self::Singles {
                cast([cast::<_, u64>(value); LANES])
            }

            #[inline(always)]
            fn plus_single_product(self, sum: Self::Singles, a: Self::Singles, b: Self::Singles) -> Self::Singles {
                each!(k in Self::Singles => self.fused(sum[k], a[k], b[k]))
            }

            #[inline(always)]
            fn single_sums(self, registers: [Self::Singles; LANES]) -> Self::Singles {
                cast(Portable.single_sums(cast(registers)))
            }

            #[inline(always)]
            fn conjugate_singles(self, register: Self::Singles) -> Self::Singles {
                let signs = self.splat_single(Single::new(0.0, -0.0));
                each!(k in Self::Singles => proven!($xor_single(register[k], signs[k])))
            }
        }

        /// Complex fronts go to faer, so these need no registers.
        impl LineArithmetic for $name {
            type Line = CacheLine;

            fn spread<S: Field>(self, value: S) -> CacheLine {
                Portable.spread(value)
            }

            fn product<S: Field>(self, a: CacheLine, b: CacheLine) -> CacheLine {
                Portable.product::<S>(a, b)
            }

            fn minus_product<S: Field>(self, c: CacheLine, a: CacheLine, b: CacheLine) -> CacheLine {
                Portable.minus_product::<S>(c, a, b)
            }
        }
    };
}

complex_arithmetic!(Avx512: [__m512d; 2], [__m512; 1], _mm512_add_pd, _mm512_sub_pd, _mm512_xor_pd, _mm512_xor_ps);
complex_arithmetic!(Avx2: [__m256d; 4], [__m256; 2], _mm256_add_pd, _mm256_sub_pd, _mm256_xor_pd, _mm256_xor_ps);
