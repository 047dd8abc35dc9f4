//! The model problems of the papers and of the benchmark, on structured grids.
//!
//! A problem is a rule for the matrix of one cell. Any rank can therefore assemble its own rows, or the Neumann
//! matrix of any box, and nothing of global size.

mod catalogue;
mod element;

pub use catalogue::{NAMES, Parameters};

use crate::kernels::{Csr, Field, Kind, Lists, Scalar};
use element::Element;
use std::ops::Range;

type Point = [usize; 3];

pub struct Problem {
    pub kind: Kind,
    /// Cells along each axis; a plane has none along the third.
    pub cells: Point,
    /// The lengths of the sides.
    sides: [f64; 3],
    /// The nodes with unknowns, along each axis. The others are Dirichlet nodes.
    free: [Range<usize>; 3],
    element: Element,
}

fn points([x, y, z]: &[Range<usize>; 3]) -> impl Iterator<Item = Point> + Clone + '_ {
    x.clone().flat_map(move |i| y.clone().flat_map(move |j| z.clone().map(move |k| [i, j, k])))
}

/// The place of a point among those of a box.
fn place(within: &[Range<usize>; 3], point: Point) -> Option<usize> {
    within
        .iter()
        .zip(point)
        .try_fold(0, |at, (range, k)| range.contains(&k).then(|| at * range.len() + k - range.start))
}

impl Problem {
    pub fn dimension(&self) -> usize {
        if self.cells[2] == 0 { 2 } else { 3 }
    }

    pub fn block_size(&self) -> usize {
        self.element.fields()
    }

    pub fn nodes(&self) -> usize {
        self.free.iter().map(Range::len).product()
    }

    /// The grid point of a node.
    pub fn point(&self, node: usize) -> Point {
        let [x, y, z] = &self.free;
        [x.start + node / (y.len() * z.len()), y.start + node / z.len() % y.len(), z.start + node % z.len()]
    }

    pub fn coordinates(&self, node: usize) -> [f64; 3] {
        std::array::from_fn(|axis| self.point(node)[axis] as f64 * self.sides[axis] / self.cells[axis].max(1) as f64)
    }

    /// The rows of one node, summed over the given cells, with its neighbours numbered within the box `nodes`.
    fn node_rows(
        &self,
        point: Point,
        cells: &[Range<usize>; 3],
        nodes: &[Range<usize>; 3],
        mut row: impl FnMut(&[(usize, Scalar)]),
    ) {
        let (fields, dimension) = (self.block_size(), self.dimension());
        let offset = |corner: usize, axis: usize| if axis < dimension { (corner >> axis) & 1 } else { 0 };
        let mut sums = [[[0.0; 3]; 3]; 27];
        for a in 0..1 << dimension {
            let cell: Point = std::array::from_fn(|axis| point[axis].wrapping_sub(offset(a, axis)));
            if place(cells, cell).is_some() {
                let slot = |b: usize| (0..3).fold(0, |slot, axis| 3 * slot + 1 + offset(b, axis) - offset(a, axis));
                self.element.row(self.cells, cell, a, |b, f, g, value| sums[slot(b)][f][g] += value);
            }
        }
        let mut entries = Vec::with_capacity(27 * fields);
        for f in 0..fields {
            entries.clear();
            for (slot, block) in sums.iter().enumerate().filter(|(slot, block)| *slot == 13 || **block != [[0.0; 3]; 3])
            {
                let neighbour: Point = std::array::from_fn(|axis| {
                    (point[axis] + [slot / 9, slot / 3 % 3, slot % 3][axis]).wrapping_sub(1)
                });
                if let Some(node) = place(nodes, neighbour) {
                    entries.extend((0..fields).map(|g| (node * fields + g, Scalar::from_real(block[f][g]))));
                }
            }
            row(&entries);
        }
    }

    /// The rows of the given nodes, with global columns.
    pub fn rows(&self, nodes: Range<usize>) -> (Lists<usize>, Vec<Scalar>) {
        let (all, mut pattern, mut values) = (self.cells.map(|count| 0..count.max(1)), Lists::default(), Vec::new());
        for node in nodes {
            self.node_rows(self.point(node), &all, &self.free, |row| {
                pattern.push(row.iter().map(|entry| entry.0));
                values.extend(row.iter().map(|entry| entry.1));
            });
        }
        (pattern, values)
    }

    /// The global rows and the Neumann matrix of box `index`, when the grid is cut into `boxes` along each axis.
    pub fn subdomain(&self, boxes: Point, index: usize) -> (Vec<usize>, Csr) {
        let position = [index / (boxes[1] * boxes[2]), index / boxes[2] % boxes[1], index % boxes[2]];
        let cut = |axis: usize, k: usize| (position[axis] + k) * self.cells[axis].max(1) / boxes[axis];
        let cells: [Range<usize>; 3] = std::array::from_fn(|axis| cut(axis, 0)..cut(axis, 1));
        let nodes = std::array::from_fn(|axis| {
            cells[axis].start.max(self.free[axis].start)..(cells[axis].end + 1).min(self.free[axis].end)
        });
        let fields = self.block_size();
        let rows: Vec<usize> = points(&nodes)
            .filter_map(|point| place(&self.free, point))
            .flat_map(|node| node * fields..(node + 1) * fields)
            .collect();
        let mut matrix = Csr::new(rows.len());
        points(&nodes)
            .for_each(|point| self.node_rows(point, &cells, &nodes, |row| matrix.push_row(row.iter().copied())));
        (rows, matrix)
    }
}
