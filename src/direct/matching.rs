//! A permutation of the rows that puts large entries on the diagonal, by an auction (Bertsekas 1988).
//!
//! Each row bids for the column with the best log |aᵢⱼ| less its price. A rank runs its own rows' auction to the end,
//! then the ranks compare prices, and the rows that have been outbid start again. The prices are the dual variables
//! of the matching, and give a scaling under which the matched entries are one and no other is much larger (Duff and
//! Koster 2001; Hogg and Scott 2015).

use crate::decompose::with_full_pattern;
use crate::error::Result;
use crate::indices::{GlobalIndex, GlobalRow};
use crate::interface::Patches;
use crate::kernels::lists::NONE;
use crate::kernels::scaling::power_of_two_inverse;
use crate::kernels::vectors::noise;
use crate::kernels::{Csr, Field, Lists, Scaling, Workers, ZERO};
use crate::petsc::{DistCsr, Halo, Layout};

/// The least raise of a price. Each matched entry is within this, in its logarithm, of its row's best choice.
const LEAST_RAISE: f64 = 0.05;
/// The raise by a row that has no second choice. Prices that are higher than they must be would spoil the scaling.
const LARGEST_RAISE: f64 = 4.0;
/// For the same reason, the first bid for a column is no more than this part of the least raise.
const FIRST_BID: f64 = 0.01;
/// Rows that want the same few columns would raise their prices in small steps for long. So the least raise doubles
/// each time that a row has made so many more bids.
const BIDS_PER_DOUBLING: u32 = 20;
/// A row gives up after so many bids.
const MOST_BIDS: u32 = 400;
/// The least raise varies by this fraction from row to row, which keeps two ranks from bidding the same.
const RAISE_NOISE: f64 = 0.01;
/// Along a long chain of rows the prices add up. A scaling wider than this would hide a nearly singular matrix.
const HIGHEST_SCALING_PRICE: f64 = 25.0;
/// Stands for the column of a row that has none yet.
const UNMATCHED: GlobalRow = GlobalRow(usize::MAX);

/// What a row offers.
struct Bid {
    /// The local column that it wants.
    column: usize,
    /// How much more it would pay for that before it preferred another.
    raise: f64,
}

/// The auction among this rank's rows.
struct Auction<'a> {
    matrix: &'a Csr,
    /// log |aᵢⱼ| after equilibration, for each stored entry.
    benefits: Vec<f32>,
    first_row: usize,
    /// For each local column: its price, and the last own row to bid for it, with that bid.
    prices: Vec<f64>,
    holders: Vec<u32>,
    own_bids: Vec<f64>,
    /// For each own row, how often it has bid.
    bid_counts: Vec<u32>,
}

impl Auction<'_> {
    /// Lets these rows bid, and those that they displace.
    fn run(&mut self, mut bidders: Vec<u32>) {
        while let Some(i) = bidders.pop() {
            let Some(Bid { column: j, raise }) = self.bid(i as usize) else { continue };
            self.prices[j] += raise;
            self.own_bids[j] = self.prices[j];
            let displaced = std::mem::replace(&mut self.holders[j], i);
            if displaced != NONE {
                bidders.push(displaced);
            }
        }
    }

    /// Row i's bid: with vⱼ = log |aᵢⱼ| − pⱼ, the best column's price rises by v_best − v_second + ε (Bertsekas
    /// 1988). `None` if the row has no nonzero entry, or gives up.
    fn bid(&mut self, i: usize) -> Option<Bid> {
        self.bid_counts[i] += 1;
        let columns = &self.matrix.pattern[i];
        let benefits = &self.benefits[self.matrix.pattern.span(i)];
        let mut best_column = 0;
        let mut best = f64::NEG_INFINITY;
        let mut second = f64::NEG_INFINITY;
        for (&j, &benefit) in columns.iter().zip(benefits) {
            let value = benefit as f64 - self.prices[j as usize];
            second = second.max(value.min(best));
            if value > best {
                best_column = j as usize;
                best = value;
            }
        }
        if !best.is_finite() || self.bid_counts[i] > MOST_BIDS {
            return None;
        }
        let doublings = self.bid_counts[i] / BIDS_PER_DOUBLING;
        let growth = 2f64.powi(doublings as i32);
        let epsilon = LEAST_RAISE * growth * (1.0 + RAISE_NOISE * noise(self.first_row + i, 0));
        if self.prices[best_column] == 0.0 {
            return Some(Bid { column: best_column, raise: FIRST_BID * epsilon });
        }
        let margin = (best - second).min(LARGEST_RAISE);
        Some(Bid { column: best_column, raise: margin + epsilon })
    }

    /// cⱼ ← cⱼ exp(−pⱼ), and each row's factor makes its largest entry one. All stay powers of two.
    fn rescale(&self, scaling: &mut Scaling) {
        for i in 0..self.matrix.rows() {
            let benefits = self.matrix.pattern[i].iter().zip(&self.benefits[self.matrix.pattern.span(i)]);
            let best = benefits.map(|(&j, &benefit)| benefit as f64 - self.prices[j as usize]).fold(f64::MIN, f64::max);
            if best > f64::MIN {
                scaling.rows[i] *= power_of_two_inverse(best.exp());
            }
            scaling.columns[i] *= power_of_two_inverse(self.prices[i].exp());
        }
    }

    /// Takes their columns from the rows that another rank has outbid, and returns those rows.
    fn outbid(&mut self) -> Vec<u32> {
        let mut rows = Vec::new();
        for j in 0..self.prices.len() {
            if self.own_bids[j] < self.prices[j] && self.holders[j] != NONE {
                rows.push(self.holders[j]);
                self.holders[j] = NONE;
            }
        }
        rows
    }
}

/// For each own row, the global column that it is matched to. The scaling becomes that of the matching, unless that is too wide. Collective.
fn columns_for_rows(matrix: &DistCsr, scaling: &mut Scaling) -> Result<Vec<GlobalRow>> {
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

    let mut columns = vec![UNMATCHED; rows];
    for (j, &i) in auction.holders.iter().enumerate() {
        if i != NONE {
            columns[i as usize] = GlobalRow(halo.numbering.global(j));
        }
    }
    deal_unsold_columns(halo, &auction.prices, &mut columns)?;
    let [highest] = halo.comm().max_reals([auction.prices.iter().copied().fold(0.0, f64::max)])?;
    if highest <= HIGHEST_SCALING_PRICE {
        auction.rescale(scaling);
    }
    Ok(columns)
}

/// Gives the rows that gave up the columns that nobody bid for, in order. Pivoting has to make up for that. Collective.
fn deal_unsold_columns(halo: &Halo, prices: &[f64], columns: &mut [GlobalRow]) -> Result<()> {
    let own = 0..columns.len();
    let unsold: Vec<GlobalRow> =
        own.clone().filter(|&j| prices[j] == 0.0).map(|j| GlobalRow(halo.numbering.global(j))).collect();
    let unmatched: Vec<usize> = own.filter(|&i| columns[i] == UNMATCHED).collect();
    // The k-th unmatched row of all ranks gets the k-th unsold column.
    let unmatched_layout = Layout::new(halo.comm(), unmatched.len())?;
    let unsold_layout = Layout::new(halo.comm(), unsold.len())?;
    let wanted: Vec<usize> = unmatched_layout.own().collect();
    let dealt = unsold_layout.fetch(&wanted, |k, list| list.push(unsold[k]))?;
    for (&i, &column) in unmatched.iter().zip(dealt.items()) {
        columns[i] = column;
    }
    Ok(())
}

/// Replaces A by P R A C, with a symmetric pattern, where R and C are the new scaling. Returns the set of each own row's
/// new number, so that `unstack` applies P and `stack` its transpose. Collective.
pub fn permute_rows(matrix: &mut DistCsr, scaling: &mut Scaling) -> Result<Patches<GlobalRow>> {
    let new_rows = columns_for_rows(matrix, scaling)?;
    let halo = &matrix.columns;
    let column_factors = halo.extended(&scaling.columns, 1)?;
    let nonzeros = matrix.local.entries().filter(|&(_, _, value)| value != ZERO);
    let moved = nonzeros.map(|(i, j, value)| {
        let scaled = value.times(scaling.rows[i] * column_factors[j]);
        (new_rows[i].number(), halo.numbering.global(j), scaled)
    });
    let permuted = DistCsr::from_entries(&halo.layout, &halo.layout, moved)?;
    *matrix = with_full_pattern(permuted)?;
    Patches::new(&matrix.columns.layout, &Lists::from_iter([new_rows]), &Workers::default())
}

/// Whether a permutation from [`permute_rows`] is odd, as it is if its rows and its cycles differ by an odd number.
/// Each row finds the least one of its cycle by jumps that double in length. Collective.
pub fn is_odd(permutation: &Patches<GlobalRow>) -> Result<bool> {
    let rows = &permutation.halo.layout;
    // For each own row, where its jump ends, and the least row from itself up to there.
    let mut jumps: Vec<[usize; 2]> =
        permutation.globals(0).zip(rows.own()).map(|(end, row)| [end.number(), row]).collect();
    for _ in 0..rows.total().next_power_of_two().ilog2() {
        let halo = Halo::new(rows, jumps.iter().map(|&[end, _]| end))?;
        let known = halo.extended(&jumps, 1)?;
        for [end, least] in &mut jumps {
            let [next_end, next_least] = known[halo.numbering.local(*end)];
            (*end, *least) = (next_end, next_least.min(*least));
        }
    }
    let [cycles] = rows.comm.sum([jumps.iter().zip(rows.own()).filter(|&(&[_, least], row)| least == row).count()])?;
    Ok((rows.total() - cycles) % 2 == 1)
}
