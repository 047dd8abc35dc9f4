//! Which unknowns belong to one mesh node, read from the pattern: their rows reach the same nodes.

use super::Move;
use super::sampling::sample;
use crate::error::Result;
use crate::kernels::Lists;
use crate::kernels::lists::sorted_set;
use crate::petsc::{DistCsr, Layout};
use std::ops::Range;

/// The numbers of unknowns per node that are tried, in this order.
const SIZES: [usize; 5] = [6, 5, 4, 3, 2];
/// Nodes that each rank looks at.
const SAMPLES: usize = 100;
/// Nodes with a Dirichlet condition on some of their unknowns may fail the test, so this share of them must pass.
const AGREEING_SHARE: f64 = 0.8;
/// Fewer nodes than this prove nothing.
const FEWEST_AGREEING: usize = 9;

/// How the unknowns of the nodes are stored.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Order {
    /// Node after node.
    Interleaved,
    /// Field after field.
    ByField,
    /// Field after field within the rows of each rank, as in a MATNEST.
    ByFieldOnEachRank,
}

/// What the rows of one supposed node show.
enum Evidence {
    For,
    Against,
    /// They reach no other node.
    Neither,
}

/// A grouping of all the rows into nodes of one size.
#[derive(Clone)]
pub struct Nodes {
    /// The number of unknowns in each.
    pub size: usize,
    order: Order,
    rows: Layout,
}

/// Where an unknown belongs.
#[derive(Clone, Copy)]
pub struct Place {
    /// In the global numbering.
    pub node: usize,
    pub field: usize,
}

impl Nodes {
    /// Those of the application's block size, or else those that the pattern shows. Unless rows `may_move`, only nodes
    /// that are stored whole on one rank are looked for. Collective.
    pub fn find(matrix: &DistCsr, declared: usize, may_move: bool) -> Result<Self> {
        let rows = &matrix.columns.layout;
        let given = Self { size: declared, order: Order::Interleaved, rows: rows.clone() };
        if declared > 1 && given.is_in_place() {
            return Ok(given);
        }
        for order in [Order::Interleaved, Order::ByFieldOnEachRank, Order::ByField] {
            let all = SIZES.map(|size| Self { size, order, rows: rows.clone() });
            let candidates = all.into_iter().filter(|nodes| nodes.is_possible() && (may_move || nodes.is_in_place()));
            if let Some(nodes) = first_that_fits(matrix, candidates.collect())? {
                return Ok(nodes);
            }
        }
        Ok(Self { size: 1, ..given })
    }

    fn divides_every_rank(&self) -> bool {
        (0..self.rows.comm.size).all(|rank| self.rows.range_of(rank).len().is_multiple_of(self.size))
    }

    /// Whether the numbers of rows allow this size in this order.
    fn is_possible(&self) -> bool {
        match self.order {
            Order::Interleaved => self.rows.total().is_multiple_of(self.size),
            Order::ByField => self.rows.total().is_multiple_of(self.size) && self.rows.comm.size > 1,
            Order::ByFieldOnEachRank => self.divides_every_rank(),
        }
    }

    /// Whether the rows of each node follow one another on one rank.
    pub fn is_in_place(&self) -> bool {
        self.order == Order::Interleaved && self.divides_every_rank()
    }

    /// The consecutive rows around a global row that hold some whole nodes, field after field.
    fn segment(&self, row: usize) -> Range<usize> {
        match self.order {
            Order::Interleaved => {
                let first = row - row % self.size;
                first..first + self.size
            }
            Order::ByField => 0..self.rows.total(),
            Order::ByFieldOnEachRank => self.rows.range_of(self.rows.owner(row)),
        }
    }

    /// The place of a global row.
    pub fn place_of(&self, row: usize) -> Place {
        let segment = self.segment(row);
        let nodes = segment.len() / self.size;
        let offset = row - segment.start;
        let first_node = segment.start / self.size;
        Place { node: first_node + offset % nodes, field: offset / nodes }
    }

    /// The global row at a place.
    fn row_at(&self, place: Place) -> usize {
        let segment = self.segment(place.node * self.size);
        let nodes = segment.len() / self.size;
        let first_node = segment.start / self.size;
        segment.start + place.field * nodes + (place.node - first_node)
    }

    /// The nodes that this rank gets, about as many as it has rows for.
    fn own(&self) -> Range<usize> {
        let rows = self.rows.own();
        rows.start.div_ceil(self.size)..rows.end.div_ceil(self.size)
    }

    /// The rows of a node, field by field.
    fn rows_of(&self, node: usize) -> impl Iterator<Item = usize> + '_ {
        (0..self.size).map(move |field| self.row_at(Place { node, field }))
    }

    /// The move after which each node's rows follow one another on one rank, if they do not yet. Collective.
    pub fn gathering(&self) -> Result<Option<Move>> {
        if self.is_in_place() {
            return Ok(None);
        }
        let arrivals: Vec<usize> = self.own().flat_map(|node| self.rows_of(node)).collect();
        Move::of_arrivals(&self.rows, &arrivals).map(Some)
    }

    fn sampled_nodes(&self) -> impl Iterator<Item = usize> {
        sample(self.own(), SAMPLES)
    }

    /// The nodes that some global columns belong to.
    fn nodes_in(&self, columns: &[usize]) -> Vec<usize> {
        sorted_set(columns.iter().map(|&column| self.place_of(column).node))
    }

    /// Whether some global columns belong to all the fields.
    fn span_all_fields(&self, columns: &[usize]) -> bool {
        let fields = sorted_set(columns.iter().map(|&column| self.place_of(column).field));
        fields.len() == self.size
    }

    /// Whether some rows belong to one mesh node, judged from the global columns in each.
    fn evidence(&self, node: usize, rows: &[&[usize]]) -> Evidence {
        // Zeros within a node's blocks are often not stored, so rows are compared by the nodes that they reach.
        let reached = self.nodes_in(rows[0]);
        if rows[1..].iter().any(|columns| self.nodes_in(columns) != reached) {
            return Evidence::Against;
        }
        if reached == [node] {
            return Evidence::Neither;
        }
        // The two halves of a regular grid also have the same pattern, but they are not coupled node by node.
        if self.order == Order::Interleaved || rows.iter().any(|columns| self.span_all_fields(columns)) {
            Evidence::For
        } else {
            Evidence::Against
        }
    }

    /// Whether the sampled nodes of all ranks agree with this grouping. Collective.
    fn fits(&self, fetched: &FetchedRows) -> Result<bool> {
        let mut agreeing = 0;
        let mut disagreeing = 0;
        for node in self.sampled_nodes() {
            let rows: Vec<&[usize]> = self.rows_of(node).map(|row| fetched.columns_of(row)).collect();
            match self.evidence(node, &rows) {
                Evidence::For => agreeing += 1,
                Evidence::Against => disagreeing += 1,
                Evidence::Neither => (),
            }
        }
        let [agreeing, tried] = self.rows.comm.sum([agreeing, agreeing + disagreeing])?;
        Ok(agreeing >= FEWEST_AGREEING && agreeing as f64 >= AGREEING_SHARE * tried as f64)
    }
}

/// The patterns of some rows of any rank.
struct FetchedRows {
    /// Increasing global rows.
    rows: Vec<usize>,
    /// The global columns of each.
    columns: Lists<usize>,
}

impl FetchedRows {
    /// The rows of the sampled nodes of all the candidates. Collective.
    fn new(matrix: &DistCsr, candidates: &[Nodes]) -> Result<Self> {
        let mut rows = Vec::new();
        for candidate in candidates {
            for node in candidate.sampled_nodes() {
                rows.extend(candidate.rows_of(node));
            }
        }
        let rows = sorted_set(rows);
        let layout = &matrix.columns.layout;
        let columns = layout.fetch(&rows, |i, list| list.extend(matrix.global_row(i).map(|(column, _)| column)))?;
        Ok(Self { rows, columns })
    }

    fn columns_of(&self, row: usize) -> &[usize] {
        &self.columns[self.rows.partition_point(|&other| other < row)]
    }
}

/// The first of the candidates that the pattern agrees with. Collective.
fn first_that_fits(matrix: &DistCsr, candidates: Vec<Nodes>) -> Result<Option<Nodes>> {
    if candidates.is_empty() {
        return Ok(None);
    }
    let fetched = FetchedRows::new(matrix, &candidates)?;
    for candidate in candidates {
        if candidate.fits(&fetched)? {
            return Ok(Some(candidate));
        }
    }
    Ok(None)
}
