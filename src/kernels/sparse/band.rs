//! The smallest separator within a band around a cut (Ashcraft and Liu 1998).
//!
//! Each vertex of the band is a row and a column of its adjacency matrix, and the two begin matched to each other. One on
//! the rim towards the first half is only a row, and one on the other rim only a column. An augmenting path then crosses
//! the band, and by König's theorem a maximum matching shows the fewest vertices that all such paths meet.

use super::partition::Side;
use crate::kernels::Lists;
use crate::kernels::lists::NONE;
use std::collections::VecDeque;

/// The vertices near a cut.
pub struct Band {
    /// The edges among them, and a loop at each.
    pub graph: Lists<u32>,
    /// The half in which each has neighbours beyond the band. The others have `Side::Separator`.
    pub rims: Vec<Side>,
}

/// For each row its column, or the reverse, or `NONE`.
type Mates = Vec<u32>;

impl Band {
    /// Two divisions with the smallest separator: the one nearest to the first half, and that nearest to the second.
    pub fn separators(&self) -> [Vec<Side>; 2] {
        let (of_rows, of_columns) = self.maximum_matching();
        [self.nearest_to(Side::First, &of_rows, &of_columns), self.nearest_to(Side::Second, &of_columns, &of_rows)]
    }

    /// By pushes and relabelling (Kaya and others 2013). A free row takes the column that seems nearest to a free one.
    fn maximum_matching(&self) -> (Mates, Mates) {
        let count = self.rims.len();
        let mut of_rows: Mates =
            (0..).zip(&self.rims).map(|(v, &rim)| if rim == Side::Separator { v } else { NONE }).collect();
        let mut of_columns = of_rows.clone();
        let mut free_rows: VecDeque<u32> = self.free(Side::First, &of_rows).collect();
        while !free_rows.is_empty() {
            let mut distances = self.distances(Side::Second, &of_columns, &of_rows);
            // The distances go stale, and are computed anew after about as much work as that takes.
            for _ in 0..count.div_ceil(2) {
                let Some(row) = free_rows.pop_front() else { break };
                // The distance and the number of a column share a word, so that no branch finds the two nearest.
                let (mut nearest, mut next) = (u64::MAX, u64::MAX);
                for &column in &self.graph[row as usize] {
                    let key = (distances[column as usize] as u64) << 32 | column as u64;
                    (nearest, next) = (nearest.min(key), next.min(nearest.max(key)));
                }
                if (nearest >> 32) as u32 == NONE {
                    continue;
                }
                let column = nearest as u32;
                distances[column as usize] = ((next >> 32) as u32).saturating_add(1);
                of_rows[row as usize] = column;
                let displaced = std::mem::replace(&mut of_columns[column as usize], row);
                if displaced != NONE {
                    of_rows[displaced as usize] = NONE;
                    free_rows.push_back(displaced);
                }
            }
        }
        (of_rows, of_columns)
    }

    /// The rows that have no mate, or for the second side the columns.
    fn free(&self, side: Side, mates: &[u32]) -> impl Iterator<Item = u32> {
        (0..mates.len()).filter(move |&v| mates[v] == NONE && self.rims[v] != side.opposite()).map(|v| v as u32)
    }

    /// The length of the shortest alternating path to each row from a free one, or for the second side the same of the
    /// columns. `own` has their mates, and `others` the reverse.
    fn distances(&self, side: Side, own: &[u32], others: &[u32]) -> Vec<u32> {
        let count = own.len();
        // The last entry stands for `NONE`, and counts as reached.
        let mut distances = vec![NONE; count + 1];
        distances[count] = 0;
        let mut queue: Vec<u32> = self.free(side, own).collect();
        queue.iter().for_each(|&v| distances[v as usize] = 0);
        let (mut done, mut queued) = (0, queue.len());
        queue.resize(count + 1, 0);
        while done < queued {
            let v = queue[done] as usize;
            done += 1;
            let further = distances[v] + 1;
            for &u in &self.graph[v] {
                let mate = count.min(others[u as usize] as usize);
                queue[queued] = mate as u32;
                queued += (distances[mate] == NONE) as usize;
                distances[mate] = distances[mate].min(further);
            }
        }
        distances
    }

    /// What the paths from one rim reach belongs to its half, and what they end at is the separator.
    fn nearest_to(&self, side: Side, own: &[u32], others: &[u32]) -> Vec<Side> {
        let distances = self.distances(side, own, others);
        let is_reached = |v: u32| v != NONE && distances[v as usize] != NONE;
        let side_of = |v: u32| match self.rims[v as usize] {
            _ if is_reached(v) => side,
            rim if rim == side || is_reached(others[v as usize]) => Side::Separator,
            _ => side.opposite(),
        };
        (0..own.len() as u32).map(side_of).collect()
    }
}
