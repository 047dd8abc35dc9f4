//! The points of `--coordinates`, and how they fit the unknowns.

use crate::files::{Array, Fault};
use ddschur::Scalar;
use ddschur::internal::Field;

/// The most unknowns of a node that a count of points is taken to imply.
const LARGEST_IMPLIED_BLOCK: usize = 8;

/// One point after another.
#[derive(Default)]
pub struct Points {
    pub dimension: usize,
    pub values: Vec<f64>,
}

/// The dimension in which `numbers` coordinates give a point to each node.
fn dimension_of_list(numbers: usize, nodes: usize) -> Result<usize, Fault> {
    for dimension in [2, 3] {
        if dimension * nodes == numbers {
            return Ok(dimension);
        }
    }
    Err(format!(
        "it is a list of {numbers} numbers, which is not 2 or 3 for each of {nodes} nodes; give the --block-size that \
         fits, or a column for each axis"
    ))
}

impl Points {
    /// From a table with a point in each row or in each column, or from one list with x, y and z in turn.
    fn new(mut array: Array, size: usize, block_size: Option<usize>) -> Result<Self, Fault> {
        let shape = format!("{} by {}", array.rows, array.columns);
        if array.rows == 1 || (array.rows <= 3 && array.columns > 3) {
            array.transpose();
        }
        let dimension = match array.columns {
            1 => dimension_of_list(array.rows, size / block_size.unwrap_or(1))?,
            columns @ (2 | 3) => columns,
            _ => return Err(format!("it is {shape}, and points need 2 or 3 columns")),
        };
        let mut values = vec![0.0; array.rows * array.columns];
        for &(i, j, value) in &array.entries {
            if value != Scalar::from_real(value.real_part()) {
                return Err("a coordinate is complex".into());
            }
            values[i * array.columns + j] += value.real_part();
        }
        Ok(Self { dimension, values })
    }

    fn count(&self) -> usize {
        self.values.len() / self.dimension
    }

    /// From a point for each unknown to one for each node.
    fn merge(&mut self, block_size: usize) -> Result<(), Fault> {
        let mut merged = Vec::new();
        for (node, points) in self.values.chunks(block_size * self.dimension).enumerate() {
            let first = &points[..self.dimension];
            if points.chunks(self.dimension).any(|point| point != first) {
                return Err(format!(
                    "the {block_size} unknowns from number {} on lie at different points, so they are not one node",
                    node * block_size + 1
                ));
            }
            merged.extend_from_slice(first);
        }
        self.values = merged;
        Ok(())
    }

    /// Mesh programs give a plane a third coordinate too.
    fn drop_constant_height(&mut self) {
        if self.dimension == 3 && self.values.chunks(3).all(|point| point[2] == self.values[2]) {
            self.values = self.values.chunks(3).flat_map(|point| &point[..2]).copied().collect();
            self.dimension = 2;
        }
    }
}

/// The nodes of a matrix.
pub struct Nodes {
    /// One for each node.
    pub points: Points,
    /// The unknowns of a node.
    pub block_size: usize,
}

/// The nodes of a matrix with `size` rows, from a table of points.
pub fn fit(array: Array, size: usize, block_size: Option<usize>) -> Result<Nodes, Fault> {
    let mut points = Points::new(array, size, block_size)?;
    let count = points.count();
    let implied = (1..=LARGEST_IMPLIED_BLOCK).find(|block_size| block_size * count == size);
    let block_size = block_size.or(implied).unwrap_or(1);
    if count == size {
        points.merge(block_size)?;
    } else if count * block_size != size {
        return Err(format!(
            "it holds {count} points, and there must be one for each node or for each of the {size} unknowns, at a \
             block size of {block_size}"
        ));
    }
    if block_size == 2 {
        points.drop_constant_height();
    }
    Ok(Nodes { points, block_size })
}
