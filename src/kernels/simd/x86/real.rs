//! The operations for real scalars.

use super::{Avx2, Avx512};
use crate::kernels::field::{Field, Short, Stored};
use crate::kernels::simd::line::LineArithmetic;
use crate::kernels::simd::single::SingleArithmetic;
use crate::kernels::simd::{Isa, LANES, Level};
use bytemuck::{cast, pod_read_unaligned as read};
use std::arch::x86_64::*;

/// `load` tells the stored types apart by their sizes. The third type is the integer of 16 bits.
const DOUBLE_BYTES: usize = size_of::<f64>();
const SINGLE_BYTES: usize = size_of::<f32>();

/// The permutations that join the low halves of two registers of AVX2, and their high halves.
const LOW_HALVES: i32 = 0x20;
const HIGH_HALVES: i32 = 0x31;

impl Avx512 {
    /// [x₀ + x₁, y₀ + y₁, x₂ + x₃, y₂ + y₃, …].
    #[inline(always)]
    fn add_adjacent_lanes(self, x: __m512d, y: __m512d) -> __m512d {
        let even = proven!(_mm512_unpacklo_pd(x, y));
        let odd = proven!(_mm512_unpackhi_pd(x, y));
        proven!(_mm512_add_pd(even, odd))
    }

    /// [X₀ + X₁, X₂ + X₃, Y₀ + Y₁, Y₂ + Y₃], where Xₖ and Yₖ are the k-th pairs of lanes of x and y.
    #[inline(always)]
    fn add_adjacent_pairs(self, x: __m512d, y: __m512d) -> __m512d {
        const PAIRS_0_AND_2: i32 = 0x88;
        const PAIRS_1_AND_3: i32 = 0xDD;
        let even = proven!(_mm512_shuffle_f64x2::<PAIRS_0_AND_2>(x, y));
        let odd = proven!(_mm512_shuffle_f64x2::<PAIRS_1_AND_3>(x, y));
        proven!(_mm512_add_pd(even, odd))
    }
}

impl Isa for Avx512 {
    type Register = __m512d;

    fn level(self) -> Level {
        Level::Avx512
    }

    #[inline(always)]
    fn load<S: Stored>(self, values: &[S; LANES]) -> __m512d {
        let bytes = bytemuck::bytes_of(values);
        match size_of::<S>() {
            DOUBLE_BYTES => read(bytes),
            SINGLE_BYTES => proven!(_mm512_cvtps_pd(read(bytes))),
            _ => proven!(_mm512_cvtepi64_pd(_mm512_cvtepi16_epi64(read(bytes)))),
        }
    }

    #[inline(always)]
    fn store(self, register: __m512d) -> [f64; LANES] {
        cast(register)
    }

    #[inline(always)]
    fn splat(self, value: f64) -> __m512d {
        proven!(_mm512_set1_pd(value))
    }

    #[inline(always)]
    fn plus_product(self, sum: __m512d, a: __m512d, b: __m512d) -> __m512d {
        proven!(_mm512_fmadd_pd(a, b, sum))
    }

    #[inline(always)]
    fn plus_scalar_product(self, sum: f64, a: f64, b: f64) -> f64 {
        a.mul_add(b, sum)
    }

    #[inline(always)]
    fn plus(self, a: __m512d, b: __m512d) -> __m512d {
        proven!(_mm512_add_pd(a, b))
    }

    #[inline(always)]
    fn minus(self, a: __m512d, b: __m512d) -> __m512d {
        proven!(_mm512_sub_pd(a, b))
    }

    /// Three rounds, each of which halves the registers and interleaves their partial sums.
    #[inline(always)]
    fn sums(self, [a, b, c, d, e, f, g, h]: [__m512d; LANES]) -> [f64; LANES] {
        let ab = self.add_adjacent_lanes(a, b);
        let cd = self.add_adjacent_lanes(c, d);
        let ef = self.add_adjacent_lanes(e, f);
        let gh = self.add_adjacent_lanes(g, h);
        let abcd = self.add_adjacent_pairs(ab, cd);
        let efgh = self.add_adjacent_pairs(ef, gh);
        cast(self.add_adjacent_pairs(abcd, efgh))
    }

    #[inline(always)]
    fn add_to_lanes<S: Field>(self, terms: &[S], lanes: u32, line: &mut [S]) {
        assert!(terms.len() == lanes.count_ones() as usize);
        let line = &mut bytemuck::cast_slice_mut::<S, u8>(line)[..size_of::<__m512>()];
        let terms = terms.as_ptr();
        // SAFETY: `self` proves the instructions to be there. They read one term for each of the lanes.
        let sums: __m512i = unsafe {
            match size_of::<S>() {
                DOUBLE_BYTES => cast(_mm512_add_pd(read(line), _mm512_maskz_expandloadu_pd(lanes as u8, terms.cast()))),
                _ => cast(_mm512_add_ps(read(line), _mm512_maskz_expandloadu_ps(lanes as u16, terms.cast()))),
            }
        };
        line.copy_from_slice(bytemuck::bytes_of(&sums));
    }

    prefetches!();
}

impl LineArithmetic for Avx512 {
    type Line = __m512d;

    #[inline(always)]
    fn spread<S: Field>(self, value: S) -> __m512d {
        match size_of::<S>() {
            DOUBLE_BYTES => proven!(_mm512_set1_pd(cast(value))),
            _ => cast(proven!(_mm512_set1_ps(cast(value)))),
        }
    }

    #[inline(always)]
    fn product<S: Field>(self, a: __m512d, b: __m512d) -> __m512d {
        match size_of::<S>() {
            DOUBLE_BYTES => proven!(_mm512_mul_pd(a, b)),
            _ => cast(proven!(_mm512_mul_ps(cast(a), cast(b)))),
        }
    }

    #[inline(always)]
    fn minus_product<S: Field>(self, c: __m512d, a: __m512d, b: __m512d) -> __m512d {
        match size_of::<S>() {
            DOUBLE_BYTES => proven!(_mm512_fnmadd_pd(a, b, c)),
            _ => cast(proven!(_mm512_fnmadd_ps(cast(a), cast(b), cast(c)))),
        }
    }
}

impl Avx2 {
    /// Four of eight integers of 16 bits, from the `FIRST` on. The processor's own conversions take half as long again.
    #[inline(always)]
    fn widen_shorts<const FIRST: i64>(self, integers: __m128i) -> __m256d {
        /// 2²⁰ + 2¹⁵. Its bytes 4 and 5 count whole units, and an exclusive or with them adds a signed integer.
        const OFFSET: f64 = ((1 << 20) + (1 << 15)) as f64;
        /// The shuffle that moves integer 0 to those bytes, and clears the others.
        const MOVE_FIRST: i64 = i64::from_le_bytes([0x80, 0x80, 0x80, 0x80, 0, 1, 0x80, 0x80]);
        /// What turns that into the shuffle for the next integer.
        const TO_NEXT: i64 = i64::from_le_bytes([0, 0, 0, 0, 2, 2, 0, 0]);
        let shuffle: __m256i = cast([0, 1, 2, 3].map(|lane| MOVE_FIRST + (FIRST + lane) * TO_NEXT));
        let offset = proven!(_mm256_set1_pd(OFFSET));
        let in_both_halves = proven!(_mm256_broadcastsi128_si256(integers));
        let moved = proven!(_mm256_shuffle_epi8(in_both_halves, shuffle));
        let raised = proven!(_mm256_xor_pd(offset, cast(moved)));
        proven!(_mm256_sub_pd(raised, offset))
    }

    /// The sum across the lanes of each of four registers.
    #[inline(always)]
    fn four_sums(self, [a, b, c, d]: [[__m256d; 2]; 4]) -> __m256d {
        let ab = proven!(_mm256_hadd_pd(self.add_halves(a), self.add_halves(b)));
        let cd = proven!(_mm256_hadd_pd(self.add_halves(c), self.add_halves(d)));
        let low = proven!(_mm256_permute2f128_pd::<LOW_HALVES>(ab, cd));
        let high = proven!(_mm256_permute2f128_pd::<HIGH_HALVES>(ab, cd));
        self.add_halves([low, high])
    }

    #[inline(always)]
    fn add_halves(self, [low, high]: [__m256d; 2]) -> __m256d {
        proven!(_mm256_add_pd(low, high))
    }

    /// a b, in half a line of `S`.
    #[inline(always)]
    fn half_product<S>(self, a: __m256d, b: __m256d) -> __m256d {
        match size_of::<S>() {
            DOUBLE_BYTES => proven!(_mm256_mul_pd(a, b)),
            _ => cast(proven!(_mm256_mul_ps(cast(a), cast(b)))),
        }
    }

    /// c − a b, in half a line of `S`.
    #[inline(always)]
    fn half_minus_product<S>(self, c: __m256d, a: __m256d, b: __m256d) -> __m256d {
        match size_of::<S>() {
            DOUBLE_BYTES => proven!(_mm256_fnmadd_pd(a, b, c)),
            _ => cast(proven!(_mm256_fnmadd_ps(cast(a), cast(b), cast(c)))),
        }
    }
}

impl Isa for Avx2 {
    type Register = [__m256d; 2];

    fn level(self) -> Level {
        Level::Avx2
    }

    #[inline(always)]
    fn load<S: Stored>(self, values: &[S; LANES]) -> [__m256d; 2] {
        let bytes = bytemuck::bytes_of(values);
        match size_of::<S>() {
            DOUBLE_BYTES => read(bytes),
            SINGLE_BYTES => proven!([_mm256_cvtps_pd(read(&bytes[..16])), _mm256_cvtps_pd(read(&bytes[16..]))]),
            _ => [self.widen_shorts::<0>(read(bytes)), self.widen_shorts::<4>(read(bytes))],
        }
    }

    #[inline(always)]
    fn store(self, register: [__m256d; 2]) -> [f64; LANES] {
        cast(register)
    }

    #[inline(always)]
    fn splat(self, value: f64) -> [__m256d; 2] {
        [proven!(_mm256_set1_pd(value)); 2]
    }

    #[inline(always)]
    fn plus_product(self, sum: [__m256d; 2], a: [__m256d; 2], b: [__m256d; 2]) -> [__m256d; 2] {
        proven!([_mm256_fmadd_pd(a[0], b[0], sum[0]), _mm256_fmadd_pd(a[1], b[1], sum[1])])
    }

    #[inline(always)]
    fn plus_scalar_product(self, sum: f64, a: f64, b: f64) -> f64 {
        a.mul_add(b, sum)
    }

    #[inline(always)]
    fn plus(self, a: [__m256d; 2], b: [__m256d; 2]) -> [__m256d; 2] {
        proven!([_mm256_add_pd(a[0], b[0]), _mm256_add_pd(a[1], b[1])])
    }

    #[inline(always)]
    fn minus(self, a: [__m256d; 2], b: [__m256d; 2]) -> [__m256d; 2] {
        proven!([_mm256_sub_pd(a[0], b[0]), _mm256_sub_pd(a[1], b[1])])
    }

    /// All products go to the first half. The eight sums of a tile then take 8 of the 16 registers, and not all.
    #[inline(always)]
    fn plus_dot(self, sum: [__m256d; 2], a: [__m256d; 2], b: [__m256d; 2]) -> [__m256d; 2] {
        let with_low = proven!(_mm256_fmadd_pd(a[0], b[0], sum[0]));
        let with_both = proven!(_mm256_fmadd_pd(a[1], b[1], with_low));
        [with_both, sum[1]]
    }

    #[inline(always)]
    fn sums(self, [a, b, c, d, e, f, g, h]: [[__m256d; 2]; LANES]) -> [f64; LANES] {
        cast([self.four_sums([a, b, c, d]), self.four_sums([e, f, g, h])])
    }

    prefetches!();
}

impl LineArithmetic for Avx2 {
    type Line = [__m256d; 2];

    #[inline(always)]
    fn spread<S: Field>(self, value: S) -> [__m256d; 2] {
        match size_of::<S>() {
            DOUBLE_BYTES => [proven!(_mm256_set1_pd(cast(value))); 2],
            _ => cast([proven!(_mm256_set1_ps(cast(value))); 2]),
        }
    }

    #[inline(always)]
    fn product<S: Field>(self, a: [__m256d; 2], b: [__m256d; 2]) -> [__m256d; 2] {
        [self.half_product::<S>(a[0], b[0]), self.half_product::<S>(a[1], b[1])]
    }

    #[inline(always)]
    fn minus_product<S: Field>(self, c: [__m256d; 2], a: [__m256d; 2], b: [__m256d; 2]) -> [__m256d; 2] {
        [self.half_minus_product::<S>(c[0], a[0], b[0]), self.half_minus_product::<S>(c[1], a[1], b[1])]
    }
}

/// Eight numbers of 32 bits fill a register of AVX2, whose instructions AVX-512 includes.
macro_rules! single_arithmetic {
    ($name:ident) => {
        impl SingleArithmetic for $name {
            type Singles = __m256;

            #[inline(always)]
            fn load_shorts(self, integers: &[Short; LANES]) -> __m256 {
                proven!(_mm256_cvtepi32_ps(_mm256_cvtepi16_epi32(cast(*integers))))
            }

            #[inline(always)]
            fn splat_single(self, value: f32) -> __m256 {
                proven!(_mm256_set1_ps(value))
            }

            #[inline(always)]
            fn plus_single_product(self, sum: __m256, a: __m256, b: __m256) -> __m256 {
                proven!(_mm256_fmadd_ps(a, b, sum))
            }

            #[inline(always)]
            fn single_sums(self, [a, b, c, d, e, f, g, h]: [__m256; LANES]) -> __m256 {
                let abcd = proven!(_mm256_hadd_ps(_mm256_hadd_ps(a, b), _mm256_hadd_ps(c, d)));
                let efgh = proven!(_mm256_hadd_ps(_mm256_hadd_ps(e, f), _mm256_hadd_ps(g, h)));
                let low = proven!(_mm256_permute2f128_ps::<LOW_HALVES>(abcd, efgh));
                let high = proven!(_mm256_permute2f128_ps::<HIGH_HALVES>(abcd, efgh));
                proven!(_mm256_add_ps(low, high))
            }
        }
    };
}

single_arithmetic!(Avx2);
single_arithmetic!(Avx512);
