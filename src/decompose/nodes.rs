//! Which unknowns belong to one mesh node, read from the pattern: their rows reach the same nodes.

use super::Move;
use crate::error::Result;
use crate::kernels::Lists;
use crate::kernels::lists::sorted_set;
use crate::petsc::{DistCsr, Layout};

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

#[derive(Clone)]
pub struct Nodes {
    /// The unknowns of each.
    pub size: usize,
    order: Order,
    rows: Layout,
}

/// Where an unknown belongs.
#[derive(Clone, Copy)]
pub struct Place {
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

    /// The rows within which the fields follow one another around the given row.
    fn stretch(&self, row: usize) -> std::ops::Range<usize> {
        match self.order {
            Order::Interleaved => row - row % self.size..row - row % self.size + self.size,
            Order::ByField => 0..self.rows.total(),
            Order::ByFieldOnEachRank => self.rows.range_of(self.rows.owner(row)),
        }
    }

    /// The place of a global row.
    pub fn place_of(&self, row: usize) -> Place {
        let stretch = self.stretch(row);
        let nodes = stretch.len() / self.size;
        let offset = row - stretch.start;
        Place { node: stretch.start / self.size + offset % nodes, field: offset / nodes }
    }

    fn row_at(&self, place: Place) -> usize {
        let stretch = self.stretch(place.node * self.size);
        let nodes = stretch.len() / self.size;
        stretch.start + place.field * nodes + (place.node - stretch.start / self.size)
    }

    /// The nodes that this rank gets, about as many as it has rows for.
    fn own(&self) -> std::ops::Range<usize> {
        self.rows.own().start.div_ceil(self.size)..self.rows.own().end.div_ceil(self.size)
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

    fn samples(&self) -> impl Iterator<Item = usize> {
        self.own().step_by((self.own().len() / SAMPLES) | 1)
    }

    /// Whether the columns in the rows of a node agree with its being one; `None` if they reach no other node.
    fn is_borne_out(&self, node: usize, rows: &[&[usize]]) -> Option<bool> {
        // Zeros within a node's blocks are often not stored, so rows are compared by the nodes that they reach.
        let nodes_in = |columns: &[usize]| sorted_set(columns.iter().map(|&column| self.place_of(column).node));
        let first = nodes_in(rows[0]);
        if !rows[1..].iter().all(|columns| nodes_in(columns) == first) {
            return Some(false);
        }
        if first == [node] {
            return None;
        }
        // The two halves of a regular grid also have the same pattern, but they are not coupled node by node.
        let fields_in = |columns: &[usize]| sorted_set(columns.iter().map(|&column| self.place_of(column).field));
        Some(self.order == Order::Interleaved || rows.iter().any(|columns| fields_in(columns).len() == self.size))
    }
}

/// Collective.
fn first_that_fits(matrix: &DistCsr, candidates: Vec<Nodes>) -> Result<Option<Nodes>> {
    if candidates.is_empty() {
        return Ok(None);
    }
    let layout = &matrix.columns.layout;
    let wanted = sorted_set(candidates.iter().flat_map(|nodes| nodes.samples().flat_map(|node| nodes.rows_of(node))));
    let patterns: Lists<usize> =
        layout.fetch(&wanted, |i, list| list.extend(matrix.global_row(i).map(|entry| entry.0)))?;
    let pattern_of = |row: usize| &patterns[wanted.partition_point(|&other| other < row)];
    for nodes in candidates {
        let mut agreeing = 0;
        let mut tried = 0;
        for node in nodes.samples() {
            let rows: Vec<&[usize]> = nodes.rows_of(node).map(pattern_of).collect();
            if let Some(agrees) = nodes.is_borne_out(node, &rows) {
                agreeing += agrees as usize;
                tried += 1;
            }
        }
        let [agreeing, tried] = layout.comm.sum([agreeing, tried])?;
        if agreeing >= FEWEST_AGREEING && agreeing as f64 >= AGREEING_SHARE * tried as f64 {
            return Ok(Some(nodes));
        }
    }
    Ok(None)
}
