//! Arithmetic on a cache line of numbers at a time, in their own precision.

use super::{Portable, per_line};
use crate::kernels::Field;
use crate::kernels::scratch::CACHE_LINE;
use bytemuck::{Pod, Zeroable};

/// The operations on lines. `S` says which numbers the lines hold.
pub trait LineArithmetic: Copy {
    /// One cache line, in memory or in registers.
    type Line: Pod;

    /// A line with `value` in every place.
    fn spread<S: Field>(self, value: S) -> Self::Line;
    /// a b.
    fn product<S: Field>(self, a: Self::Line, b: Self::Line) -> Self::Line;
    /// c − a b.
    fn minus_product<S: Field>(self, c: Self::Line, a: Self::Line, b: Self::Line) -> Self::Line;
}

/// The numbers in a line.
#[inline(always)]
pub fn entries<S: Field>(line: &impl Pod) -> &[S] {
    bytemuck::cast_slice(std::slice::from_ref(line))
}

/// A line in plain memory.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct CacheLine([u8; CACHE_LINE]);

impl CacheLine {
    /// The line whose numbers are `entry(place)`.
    #[inline(always)]
    fn from_fn<S: Field>(entry: impl Fn(usize) -> S) -> Self {
        let mut line = Self::zeroed();
        let numbers: &mut [S] = bytemuck::cast_slice_mut(&mut line.0);
        for k in 0..per_line::<S>() {
            numbers[k] = entry(k);
        }
        line
    }
}

impl LineArithmetic for Portable {
    type Line = CacheLine;

    #[inline(always)]
    fn spread<S: Field>(self, value: S) -> CacheLine {
        CacheLine::from_fn(|_| value)
    }

    #[inline(always)]
    fn product<S: Field>(self, a: CacheLine, b: CacheLine) -> CacheLine {
        CacheLine::from_fn(|k| entries::<S>(&a)[k] * entries::<S>(&b)[k])
    }

    #[inline(always)]
    fn minus_product<S: Field>(self, c: CacheLine, a: CacheLine, b: CacheLine) -> CacheLine {
        CacheLine::from_fn(|k| entries::<S>(&c)[k] - entries::<S>(&a)[k] * entries::<S>(&b)[k])
    }
}
