//! Prints for how many of 256 matrices faer's LU with complete pivoting does not start with the largest entry.
//!
//! faer finds that entry's lane with pulp's `first_true_m64s`, whose fault `lanes.rs` shows.

use faer::Mat;

const ORDER: usize = 16;
const LARGEST: f64 = 2.0;

/// The first pivot of a matrix of ones that has `LARGEST` at (row, column).
fn first_pivot(row: usize, column: usize) -> f64 {
    let mut matrix = Mat::<f64>::ones(ORDER, ORDER);
    matrix[(row, column)] = LARGEST;
    matrix.full_piv_lu().U()[(0, 0)]
}

fn main() {
    let mut wrong_pivots = 0;
    for row in 0..ORDER {
        for column in 0..ORDER {
            if first_pivot(row, column) != LARGEST {
                wrong_pivots += 1;
            }
        }
    }
    println!("{wrong_pivots}");
}
