//! How the boundary of a subdomain grows with its size, measured on a few balls in the graph of the matrix.

use crate::decompose::sample::DENSE_ROW_FACTOR;
use crate::error::Result;
use crate::kernels::Csr;
use crate::kernels::lists::NONE;
use crate::kernels::vectors::noise;
use crate::petsc::DistCsr;

/// A ball is measured at this many unknowns, and whenever it has doubled, at so many sizes in all: 2⁵ to 2¹³.
const FIRST_SIZE: usize = 32;
const SIZES: usize = 9;
/// A ball stops at this surface, which no subdomain needs.
const LARGEST_SURFACE: usize = 2500;
/// The centres lie within this share of a rank's rows from the middle one, away from the other ranks.
const CENTRE_SPREAD: f64 = 0.4;

/// The geometric means over the balls of one size.
#[derive(Clone, Copy)]
struct Ball {
    /// The unknowns of a subdomain of that shape.
    size: f64,
    /// The unknowns around it.
    boundary: f64,
}

/// The sums behind those means.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct BallSums {
    count: f64,
    log_size: f64,
    log_boundary: f64,
}

/// The boundary of a subdomain as a function of its size.
#[derive(Clone)]
pub struct Growth {
    /// By increasing size.
    balls: Vec<Ball>,
}

impl Growth {
    /// From `count` balls on each rank. Collective.
    pub fn measure(matrix: &DistCsr, count: usize) -> Result<Self> {
        let local = &matrix.local;
        let mut sums = [BallSums::default(); SIZES];
        let mut last_ball_of = vec![NONE; local.columns];
        for ball in 0..count.min(local.rows()) {
            grow_ball(local, ball as u32, &mut last_ball_of, &mut sums);
        }
        matrix.columns.comm().sum_in_place(bytemuck::cast_slice_mut(&mut sums))?;

        let mut balls = Vec::new();
        for sum in sums {
            if sum.count > 0.0 {
                let size = (sum.log_size / sum.count).exp();
                let boundary = (sum.log_boundary / sum.count).exp();
                balls.push(Ball { size, boundary });
            }
        }
        Ok(Self { balls })
    }

    /// The size of a subdomain with about `boundary` unknowns around it. Beyond the measured balls, it is the size of
    /// the largest, or `boundary` if that is more.
    pub fn size_for(&self, boundary: f64) -> f64 {
        let Some(k) = self.balls.iter().position(|ball| ball.boundary >= boundary) else {
            let largest = self.balls.last().map_or(0.0, |ball| ball.size);
            return largest.max(boundary);
        };
        let above = self.balls[k];
        if k == 0 {
            return above.size;
        }
        // Linear interpolation between the logarithms.
        let below = self.balls[k - 1];
        let position = (boundary / below.boundary).ln() / (above.boundary / below.boundary).ln();
        below.size * (above.size / below.size).powf(position)
    }
}

/// Grows ball number `ball` breadth first, and adds its measures to `sums`. `last_ball_of` has, for each column, the
/// last ball that has reached it.
fn grow_ball(matrix: &Csr, ball: u32, last_ball_of: &mut [u32], sums: &mut [BallSums; SIZES]) {
    let pattern = &matrix.pattern;
    let rows = pattern.len();
    let longest_row = DENSE_ROW_FACTOR * pattern.items().len() / rows.max(1);
    let centre = ((0.5 + CENTRE_SPREAD * noise(ball as usize, 1)) * rows as f64) as usize;

    // The first `inside` rows of the queue are the ball. The others, and those on other ranks, are its boundary.
    let mut queue = vec![centre as u32];
    let mut inside = 0;
    let mut on_other_ranks = 0;
    let mut sizes_measured = 0;
    last_ball_of[centre] = ball;
    while inside < queue.len() && sizes_measured < SIZES && queue.len() - inside < LARGEST_SURFACE {
        let row = &pattern[queue[inside] as usize];
        let neighbours = if row.len() <= longest_row { row } else { &[] };
        inside += 1;
        for &j in neighbours {
            if last_ball_of[j as usize] == ball {
                continue;
            }
            last_ball_of[j as usize] = ball;
            if (j as usize) < rows {
                queue.push(j);
            } else {
                on_other_ranks += 1;
            }
        }
        if inside == FIRST_SIZE << sizes_measured {
            let boundary = (queue.len() - inside + on_other_ranks).max(1) as f64;
            // A subdomain owns half of the unknowns around it.
            let size = inside as f64 + boundary / 2.0;
            let sum = &mut sums[sizes_measured];
            sum.count += 1.0;
            sum.log_size += size.ln();
            sum.log_boundary += boundary.ln();
            sizes_measured += 1;
        }
    }
}
