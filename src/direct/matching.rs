//! A permutation of the rows that puts large entries on the diagonal, by an auction (Bertsekas 1988).
//!
//! Each row bids for the column with the best log |aᵢⱼ| less its price. A rank runs its own rows' auction to the end,
//! then the ranks compare prices, and the rows that have been outbid start again.

use crate::error::Result;
use crate::interface::Patches;
use crate::kernels::lists::NONE;
use crate::kernels::vectors::noise;
use crate::kernels::{Csr, Field, Lists, Scaling, Workers, ZERO};
use crate::petsc::{DistCsr, Layout};

/// The least raise of a price. Each matched entry is within this, in its logarithm, of its row's best bargain.
const LEAST_RAISE: f64 = 0.05;
/// The raise by a row that has no second choice.
const LARGEST_RAISE: f64 = 30.0;
/// Rows that want the same few columns would raise their prices in small steps for long. So the least raise doubles
/// with each of so many bids of a row, and after the second number of bids the row gives up.
const BIDS_PER_DOUBLING: u32 = 20;
const MOST_BIDS: u32 = 400;

struct Auction<'a> {
    matrix: &'a Csr,
    /// log |aᵢⱼ| after equilibration, for each stored entry.
    benefits: Vec<f32>,
    first_row: usize,
    /// For each local column: its price, and the last own row to bid for it, with that bid.
    prices: Vec<f64>,
    holders: Vec<u32>,
    own_bids: Vec<f64>,
    bid_counts: Vec<u32>,
}

impl Auction<'_> {
    /// Lets these rows bid, and those that they displace.
    fn run(&mut self, mut bidders: Vec<u32>) {
        while let Some(i) = bidders.pop() {
            let Some((j, raise)) = self.bid(i as usize) else { continue };
            self.prices[j] += raise;
            self.own_bids[j] = self.prices[j];
            let displaced = std::mem::replace(&mut self.holders[j], i);
            if displaced != NONE {
                bidders.push(displaced);
            }
        }
    }

    /// The column that row `i` wants, and how much more it would pay before it preferred another.
    fn bid(&mut self, i: usize) -> Option<(usize, f64)> {
        self.bid_counts[i] += 1;
        let mut best = (0, f64::NEG_INFINITY);
        let mut second = f64::NEG_INFINITY;
        for (&j, &benefit) in self.matrix.pattern[i].iter().zip(&self.benefits[self.matrix.pattern.span(i)]) {
            let value = benefit as f64 - self.prices[j as usize];
            second = second.max(value.min(best.1));
            if value > best.1 {
                best = (j as usize, value);
            }
        }
        // The noise keeps two ranks from bidding the same.
        let growth = 2f64.powi((self.bid_counts[i] / BIDS_PER_DOUBLING) as i32);
        let least = LEAST_RAISE * growth * (1.0 + 0.01 * noise(self.first_row + i, 0));
        let has_choice = best.1.is_finite() && self.bid_counts[i] <= MOST_BIDS;
        has_choice.then_some((best.0, (best.1 - second).min(LARGEST_RAISE) + least))
    }

    /// Takes their columns from the rows that another rank has outbid, and returns those.
    fn outbid(&mut self) -> Vec<u32> {
        let lost = (0..self.prices.len()).filter(|&j| self.own_bids[j] < self.prices[j]);
        lost.map(|j| std::mem::replace(&mut self.holders[j], NONE)).filter(|&i| i != NONE).collect()
    }
}

/// For each own row, the global column that it is matched to. Collective.
fn columns_for_rows(matrix: &DistCsr, scaling: &Scaling) -> Result<Vec<usize>> {
    let halo = &matrix.columns;
    let rows = matrix.local.rows();
    let column_factors = halo.extended(&scaling.columns, 1)?;
    let sizes = matrix.local.entries().map(|(i, j, value)| value.modulus() * scaling.rows[i] * column_factors[j]);
    let mut auction = Auction {
        matrix: &matrix.local,
        benefits: sizes.map(|size| size.ln() as f32).collect(),
        first_row: halo.layout.own().start,
        prices: vec![0.0; halo.len()],
        holders: vec![NONE; halo.len()],
        own_bids: vec![0.0; halo.len()],
        bid_counts: vec![0; rows],
    };
    let mut bidders: Vec<u32> = (0..rows as u32).rev().collect();
    while halo.comm().any(!bidders.is_empty())? {
        auction.run(bidders);
        halo.share_max(&mut auction.prices)?;
        bidders = auction.outbid();
    }

    let mut columns = vec![usize::MAX; rows];
    for (j, &i) in auction.holders.iter().enumerate().filter(|&(_, &i)| i != NONE) {
        columns[i as usize] = halo.numbering.global(j);
    }
    // The rows that gave up take the columns that nobody bid for, in order. Pivoting has to make up for that.
    let unsold: Vec<usize> =
        (0..rows).filter(|&j| auction.prices[j] == 0.0).map(|j| halo.numbering.global(j)).collect();
    let unmatched: Vec<usize> = (0..rows).filter(|&i| columns[i] == usize::MAX).collect();
    let wanted: Vec<usize> = Layout::new(halo.comm(), unmatched.len())?.own().collect();
    let dealt = Layout::new(halo.comm(), unsold.len())?.fetch(&wanted, |k, list| list.push(unsold[k]))?;
    for (&i, &column) in unmatched.iter().zip(dealt.items()) {
        columns[i] = column;
    }
    Ok(columns)
}

/// Replaces A by P R A C, with a symmetric pattern, where R and C are the scaling. Returns the set of each own row's
/// new number, so that `unstack` applies P and `stack` its transpose. Collective.
pub fn permute_rows(matrix: &mut DistCsr, scaling: &Scaling) -> Result<Patches<usize>> {
    let targets = columns_for_rows(matrix, scaling)?;
    let halo = &matrix.columns;
    let column_factors = halo.extended(&scaling.columns, 1)?;
    let nonzeros = matrix.local.entries().filter(|entry| entry.2 != ZERO);
    let moved = nonzeros
        .map(|(i, j, value)| (targets[i], halo.numbering.global(j), value.times(scaling.rows[i] * column_factors[j])));
    let permuted = DistCsr::from_entries(&halo.layout, &halo.layout, moved)?;
    *matrix = crate::decompose::with_full_pattern(&permuted)?;
    Patches::new(&matrix.columns.layout, &Lists::from_iter([targets]), &Workers::default())
}
