//! The number types: PETSc's scalar, and its counterparts of 32 and 16 bits for stored blocks.

use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Neg, Sub, SubAssign};

/// The scalar of the PETSc that the crate was built for: `f64`, or its complex form.
#[cfg(not(petsc_complex))]
pub type Scalar = f64;
/// The scalar of the PETSc that the crate was built for: `f64`, or its complex form.
#[cfg(petsc_complex)]
pub type Scalar = faer::c64;

/// [`Scalar`] in 32 bits.
#[cfg(not(petsc_complex))]
pub type Single = f32;
/// [`Scalar`] in 32 bits.
#[cfg(petsc_complex)]
pub type Single = faer::c32;

/// The scalar 0.
pub const ZERO: Scalar = Scalar::NOUGHT;
/// The scalar 1.
pub const ONE: Scalar = Scalar::UNIT;

/// A number that a block can be stored and factored in. Vectors are always [`Scalar`].
pub trait Field:
    faer::traits::ComplexField<Canonical = Self>
    + bytemuck::Pod
    + Default
    + Send
    + Sync
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
    + AddAssign
    + SubAssign
    + MulAssign
{
    /// Zero.
    const NOUGHT: Self;
    /// One.
    const UNIT: Self;
    /// A pivot of an equilibrated matrix this small is rounding error.
    const NULL_PIVOT: f64;
    /// The largest multiplier that an elimination accepts. The outer iteration wins back the digits that it costs.
    const LARGEST_MULTIPLIER: f64;

    /// The same number as a [`Scalar`].
    fn widen(self) -> Scalar;
    /// The nearest number of this type.
    fn narrow(value: Scalar) -> Self;
    /// A real number.
    fn from_real(value: f64) -> Self;
    /// The real part.
    fn real_part(self) -> f64;
    /// The complex conjugate.
    fn conjugate(self) -> Self;
    /// The square of the absolute value.
    fn modulus_squared(self) -> f64;
    /// The absolute value.
    fn modulus(self) -> f64;
    /// The product with a real number.
    fn times(self, factor: f64) -> Self;
}

/// Implements [`Field`] for a real type.
#[cfg(not(petsc_complex))]
macro_rules! field {
    ($real:ty, null_pivot = $null_pivot:expr, largest_multiplier = $largest_multiplier:expr) => {
        impl Field for $real {
            const NOUGHT: Self = 0.0;
            const UNIT: Self = 1.0;
            const NULL_PIVOT: f64 = $null_pivot;
            const LARGEST_MULTIPLIER: f64 = $largest_multiplier;

            #[inline(always)]
            fn widen(self) -> Scalar {
                self as f64
            }
            #[inline(always)]
            fn narrow(value: Scalar) -> Self {
                value as $real
            }
            #[inline(always)]
            fn from_real(value: f64) -> Self {
                value as $real
            }
            #[inline(always)]
            fn real_part(self) -> f64 {
                self as f64
            }
            #[inline(always)]
            fn conjugate(self) -> Self {
                self
            }
            #[inline(always)]
            fn modulus_squared(self) -> f64 {
                self as f64 * self as f64
            }
            #[inline(always)]
            fn modulus(self) -> f64 {
                self.abs() as f64
            }
            #[inline(always)]
            fn times(self, factor: f64) -> Self {
                self * factor as $real
            }
        }
    };
}

/// Implements [`Field`] for the complex numbers over a real type.
#[cfg(petsc_complex)]
macro_rules! field {
    ($real:ty, null_pivot = $null_pivot:expr, largest_multiplier = $largest_multiplier:expr) => {
        impl Field for faer::complex::Complex<$real> {
            const NOUGHT: Self = Self::new(0.0, 0.0);
            const UNIT: Self = Self::new(1.0, 0.0);
            const NULL_PIVOT: f64 = $null_pivot;
            const LARGEST_MULTIPLIER: f64 = $largest_multiplier;

            #[inline(always)]
            fn widen(self) -> Scalar {
                Scalar::new(self.re as f64, self.im as f64)
            }
            #[inline(always)]
            fn narrow(value: Scalar) -> Self {
                Self::new(value.re as $real, value.im as $real)
            }
            #[inline(always)]
            fn from_real(value: f64) -> Self {
                Self::new(value as $real, 0.0)
            }
            #[inline(always)]
            fn real_part(self) -> f64 {
                self.re as f64
            }
            #[inline(always)]
            fn conjugate(self) -> Self {
                Self::new(self.re, -self.im)
            }
            #[inline(always)]
            fn modulus_squared(self) -> f64 {
                self.widen().norm_sqr()
            }
            #[inline(always)]
            fn modulus(self) -> f64 {
                (self.re as f64).hypot(self.im as f64)
            }
            #[inline(always)]
            fn times(self, factor: f64) -> Self {
                self * factor as $real
            }
        }
    };
}

field!(f64, null_pivot = 2e-14, largest_multiplier = 1e4);
field!(f32, null_pivot = 2e-7, largest_multiplier = 1e3);

/// A number that a tile can hold.
pub trait Stored: bytemuck::Pod {
    /// The same number as a [`Scalar`].
    fn value(self) -> Scalar;
}

impl<S: Field> Stored for S {
    #[inline(always)]
    fn value(self) -> Scalar {
        self.widen()
    }
}

/// An integer of 16 bits, or a complex pair of them.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub struct Short([i16; size_of::<Scalar>() / size_of::<f64>()]);

impl Short {
    /// The largest real or imaginary part.
    pub const LARGEST: f32 = i16::MAX as f32;
}

impl Stored for Short {
    #[inline(always)]
    fn value(self) -> Scalar {
        bytemuck::cast(self.0.map(f64::from))
    }
}
