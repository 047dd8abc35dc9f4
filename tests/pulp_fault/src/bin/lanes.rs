//! Prints what pulp finds as the first true lane of each AVX-512 mask that has one true lane: 0 to 7, if it is right.
//!
//! Bit k of such a mask stands for lane k. pulp 0.22 counts the leading zeros where it should count the trailing ones.

use pulp::x86::V4;
use pulp::{Simd, b8};

fn main() {
    // SAFETY: the one method that is called counts the bits of an integer, and runs no AVX-512 instruction.
    let avx512 = unsafe { V4::new_unchecked() };
    for lane in 0..8 {
        println!("{}", avx512.first_true_m64s(b8(1 << lane)));
    }
}
