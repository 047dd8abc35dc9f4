//! The model problems of the papers and of the benchmark, on structured grids.
//!
//! A problem is a rule for the matrix of one cell. Any rank can therefore assemble its own rows, or the Neumann
//! matrix of any box, and nothing of global size.

mod catalogue;
mod coefficients;
mod element;
mod grid;
mod stencil;

pub use catalogue::{NAMES, Parameters};

use crate::kernels::{Csr, Kind, Lists, Scalar};
use element::Element;
use grid::{Corner, GridBox, Point};
use std::array::from_fn;
use std::ops::Range;
use stencil::Stencil;

/// A differential operator on a rectangle or a box, with its grid.
pub struct Problem {
    pub kind: Kind,
    /// Cells along each axis; a plane has none along the third.
    pub cells: Point,
    /// The lengths of the sides.
    sides: [f64; 3],
    /// The nodes with unknowns, in their global numbering. The others are Dirichlet nodes.
    free_nodes: GridBox,
    element: Element,
}

impl Problem {
    pub fn dimension(&self) -> usize {
        grid::dimension(self.cells)
    }

    /// The unknowns at a node.
    pub fn block_size(&self) -> usize {
        self.element.fields()
    }

    /// The number of nodes with unknowns.
    pub fn nodes(&self) -> usize {
        self.free_nodes.count()
    }

    /// The grid point of a node.
    pub fn point(&self, node: usize) -> Point {
        self.free_nodes.point(node)
    }

    pub fn coordinates(&self, node: usize) -> [f64; 3] {
        let point = self.point(node);
        from_fn(|axis| point[axis] as f64 * self.sides[axis] / self.cells_along(axis) as f64)
    }

    /// The cells along an axis, with a plane taken as one cell thick.
    fn cells_along(&self, axis: usize) -> usize {
        self.cells[axis].max(1)
    }

    /// The rows of one node, summed over those cells around it that are in the box `cells`.
    fn stencil(&self, point: Point, cells: &GridBox) -> Stencil {
        let mut stencil = Stencil::new(point, self.block_size());
        for corner in Corner::all(self.dimension()) {
            let cell = corner.cell_at(point);
            if cells.contains(cell) {
                self.element.add_rows(self.cells, cell, corner, &mut stencil);
            }
        }
        stencil
    }

    /// The pattern and the values of the rows of the given nodes, with global columns.
    pub fn rows(&self, nodes: Range<usize>) -> (Lists<usize>, Vec<Scalar>) {
        let all_cells = GridBox(from_fn(|axis| 0..self.cells_along(axis)));
        let mut pattern = Lists::default();
        let mut values = Vec::new();
        let mut entries = Vec::new();
        for node in nodes {
            let stencil = self.stencil(self.point(node), &all_cells);
            for field in 0..self.block_size() {
                stencil.row(field, &self.free_nodes, &mut entries);
                pattern.push(entries.iter().map(|&(column, _)| column));
                values.extend(entries.iter().map(|&(_, value)| value));
            }
        }
        (pattern, values)
    }

    /// The cells of box `index`, when the grid is cut into `boxes` along each axis.
    fn cells_of_box(&self, boxes: Point, index: usize) -> GridBox {
        let all_boxes = GridBox(boxes.map(|count| 0..count));
        let position = all_boxes.point(index);
        GridBox(from_fn(|axis| {
            let start = position[axis] * self.cells_along(axis) / boxes[axis];
            let end = (position[axis] + 1) * self.cells_along(axis) / boxes[axis];
            start..end
        }))
    }

    /// The corners of the cells, without the Dirichlet nodes.
    fn free_nodes_of(&self, cells: &GridBox) -> GridBox {
        GridBox(from_fn(|axis| {
            let free = self.free_nodes.along(axis);
            let start = free.start.max(cells.along(axis).start);
            let end = free.end.min(cells.along(axis).end + 1);
            start..end
        }))
    }

    /// The global rows and the Neumann matrix of box `index`, when the grid is cut into `boxes` along each axis.
    pub fn subdomain(&self, boxes: Point, index: usize) -> (Vec<usize>, Csr) {
        let cells = self.cells_of_box(boxes, index);
        let nodes = self.free_nodes_of(&cells);
        let fields = self.block_size();
        let mut global_rows = Vec::new();
        let mut neumann = Csr::new(nodes.count() * fields);
        let mut entries = Vec::new();
        for point in nodes.points() {
            let global_node = self.free_nodes.number(point).expect("a node with unknowns");
            let stencil = self.stencil(point, &cells);
            for field in 0..fields {
                global_rows.push(global_node * fields + field);
                stencil.row(field, &nodes, &mut entries);
                neumann.push_row(entries.iter().copied());
            }
        }
        (global_rows, neumann)
    }
}
