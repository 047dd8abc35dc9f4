//! The couplings of one node to the 3 × 3 × 3 nodes around it.

use super::grid::{Corner, GridBox, Point};
use crate::kernels::{Field, Scalar};

/// The most unknowns at a node.
const MOST_FIELDS: usize = 3;
const SLOTS: usize = 27;
/// The slot of the node itself.
const CENTRE: usize = 13;

/// The coupling of two nodes, by the row's field and then the column's.
type Block = [[f64; MOST_FIELDS]; MOST_FIELDS];
const ZERO_BLOCK: Block = [[0.0; MOST_FIELDS]; MOST_FIELDS];

/// The neighbour at the offset (i, j, k) has slot 9 (i + 1) + 3 (j + 1) + (k + 1).
pub struct Stencil {
    point: Point,
    fields: usize,
    blocks: [Block; SLOTS],
}

impl Stencil {
    /// The stencil of zeros at a node with `fields` unknowns.
    pub fn new(point: Point, fields: usize) -> Self {
        Self { point, fields, blocks: [ZERO_BLOCK; SLOTS] }
    }

    /// The coupling to corner `other` of the cell in which the node is corner `own`.
    pub fn block(&mut self, own: Corner, other: Corner) -> &mut Block {
        let mut slot = 0;
        for axis in 0..3 {
            slot = 3 * slot + 1 + other.offset(axis) - own.offset(axis);
        }
        &mut self.blocks[slot]
    }

    /// The grid point of a slot. An index of −1 wraps round, and so lies outside every box.
    fn neighbour(&self, slot: usize) -> Point {
        let steps = [slot / 9, slot / 3 % 3, slot % 3];
        std::array::from_fn(|axis| (self.point[axis] + steps[axis]).wrapping_sub(1))
    }

    /// Fills `entries` with the columns and values in the row of one field. The columns are those of the box `nodes`,
    /// and couplings to other nodes are dropped. So are blocks of zeros, except the diagonal one.
    pub fn row(&self, field: usize, nodes: &GridBox, entries: &mut Vec<(usize, Scalar)>) {
        entries.clear();
        for (slot, block) in self.blocks.iter().enumerate() {
            if slot != CENTRE && *block == ZERO_BLOCK {
                continue;
            }
            let Some(node) = nodes.number(self.neighbour(slot)) else { continue };
            for (column_field, &value) in block[field][..self.fields].iter().enumerate() {
                entries.push((node * self.fields + column_field, Scalar::from_real(value)));
            }
        }
    }
}
