//! Points, boxes and cell corners on a structured grid.

use std::array::from_fn;
use std::ops::Range;

/// A grid point, by its index along each axis. A cell is named by its lowest corner.
pub type Point = [usize; 3];

/// A box of grid points or of cells, numbered with the last axis running fastest.
pub struct GridBox(pub [Range<usize>; 3]);

impl GridBox {
    pub fn along(&self, axis: usize) -> &Range<usize> {
        &self.0[axis]
    }

    pub fn count(&self) -> usize {
        self.0.iter().map(Range::len).product()
    }

    pub fn contains(&self, point: Point) -> bool {
        (0..3).all(|axis| self.along(axis).contains(&point[axis]))
    }

    /// The point that has this number.
    pub fn point(&self, number: usize) -> Point {
        let [x, y, z] = &self.0;
        let i = number / (y.len() * z.len());
        let j = number / z.len() % y.len();
        let k = number % z.len();
        [x.start + i, y.start + j, z.start + k]
    }

    /// The number of a point, if it is in the box.
    pub fn number(&self, point: Point) -> Option<usize> {
        if !self.contains(point) {
            return None;
        }
        let mut number = 0;
        for (range, index) in self.0.iter().zip(point) {
            number = number * range.len() + index - range.start;
        }
        Some(number)
    }

    /// All the points, in the order of their numbers.
    pub fn points(&self) -> impl Iterator<Item = Point> {
        (0..self.count()).map(|number| self.point(number))
    }
}

/// A corner of a cell. Bit d of its number says whether it lies at the far end of axis d.
#[derive(Clone, Copy)]
pub struct Corner {
    pub number: usize,
}

impl Corner {
    /// The 4 corners of a square, or the 8 of a brick.
    pub fn all(dimension: usize) -> impl Iterator<Item = Self> {
        (0..1 << dimension).map(|number| Self { number })
    }

    /// 0 at the near end of the axis, and 1 at the far end.
    pub fn offset(self, axis: usize) -> usize {
        (self.number >> axis) & 1
    }

    /// −1 at the near end of the axis, and 1 at the far end.
    pub fn sign(self, axis: usize) -> f64 {
        if self.offset(axis) == 0 { -1.0 } else { 1.0 }
    }

    /// The corner at the other end of the edge that runs along the axis.
    pub fn across(self, axis: usize) -> Self {
        Self { number: self.number ^ (1 << axis) }
    }

    /// The cell that has this corner at the point. An index of −1 wraps round, and so lies outside every box.
    pub fn cell_at(self, point: Point) -> Point {
        from_fn(|axis| point[axis].wrapping_sub(self.offset(axis)))
    }
}

/// 2 for a plane, which has no cells along the third axis, and else 3.
pub fn dimension(cells: Point) -> usize {
    if cells[2] == 0 { 2 } else { 3 }
}
