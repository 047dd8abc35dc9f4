//! AVX-512 and AVX2. A value of either type is proof that the processor has the instructions.
//!
//! The `pulp` crate offers the same without `unsafe`. But its AVX-512 feature would also switch on in faer, whose
//! pivot search (0.24) then picks wrong pivots. In pulp 0.22 the lanes of such a mask are numbered backwards.

use super::Level;

/// Defines the type `$name`, of which a value exists only if the processor has all the features listed.
macro_rules! instruction_set {
    ($name:ident: $($feature:tt),*) => {
        #[derive(Clone, Copy)]
        pub struct $name(());

        impl $name {
            /// The instruction set, if it is allowed and the processor has it.
            #[inline]
            pub fn detect() -> Option<Self> {
                let is_usable = Level::$name.is_allowed() $(&& is_x86_feature_detected!($feature))*;
                if is_usable { Some(Self(())) } else { None }
            }

            /// Runs `body`, compiled for these instructions.
            #[inline(always)]
            pub fn run<R>(self, body: impl FnOnce() -> R) -> R {
                $(#[target_feature(enable = $feature)])*
                fn enabled<R>(body: impl FnOnce() -> R) -> R {
                    body()
                }
                proven!(enabled(body))
            }
        }
    };
}

/// Instructions that `self` proves to be there. None of them can fault.
macro_rules! proven {
    ($instructions:expr) => {
        // SAFETY: `detect` alone makes the value that the enclosing method is called on.
        unsafe { $instructions }
    };
}

/// The two prefetches of an [`Isa`](super::Isa).
macro_rules! prefetches {
    () => {
        #[inline(always)]
        fn prefetch<T>(self, address: *const T) {
            proven!(_mm_prefetch::<_MM_HINT_T0>(address.cast()))
        }

        #[inline(always)]
        fn prefetch_to_second_level<T>(self, address: *const T) {
            proven!(_mm_prefetch::<_MM_HINT_T1>(address.cast()))
        }
    };
}

instruction_set!(Avx512: "avx512f", "avx512vl", "avx512dq", "fma", "popcnt", "bmi1");
instruction_set!(Avx2: "avx2", "fma", "popcnt", "bmi1");

#[cfg(petsc_complex)]
mod complex;
#[cfg(not(petsc_complex))]
mod real;
