//! The memory of the fronts, which is reused from one front to the next so that its pages stay mapped.
//!
//! A small front has a buffer of its own, and keeps it until its parent is assembled. The large fronts share one
//! buffer, and each leaves only its contribution block, packed on a stack. Those of a direct solver go by `slabs` instead.

use super::assembly_tree::AssemblyTree;
use super::contribution::Contribution;
use super::cost::stack_entries;
use crate::kernels::dense::Square;
use crate::kernels::pages::release_spare_capacity;
use crate::kernels::room;
use crate::kernels::{Field, Kind};

/// A front above this order is large.
pub const LARGE_FRONT: usize = 768;
/// The stack gets this many times the predicted room, for delayed pivots.
const STACK_MARGIN: f64 = 1.25;
/// A spare buffer is too large for a front if it would hold one of 1.5 times the order and this much more.
const ORDER_SLACK: usize = 200;

/// Whether a front is so near the root that the stack will not grow much again: its order is above 3/5 of the largest.
pub fn is_near_root(order: usize, largest: usize) -> bool {
    5 * order > 3 * largest
}

/// The buffers that no front is using, and the stack.
#[derive(Default)]
pub struct Buffers<S> {
    small: Vec<Square<S>>,
    large: Square<S>,
    stack: Vec<S>,
}

impl<S: Field> Buffers<S> {
    /// The packed contribution blocks of the large fronts.
    pub fn stack(&self) -> &[S] {
        &self.stack
    }

    /// Allocates the whole stack at once. One that grew by copying would leave its old pages behind.
    pub fn reserve_stack(&mut self, kind: Kind, tree: &AssemblyTree) {
        let triangles = if kind.is_hermitian() { 1.0 } else { 2.0 };
        let entries = STACK_MARGIN * triangles * stack_entries(tree);
        if entries as usize > self.stack.capacity() - self.stack.len() {
            room::claim_in_part((self.stack.len() + entries as usize) * size_of::<S>(), 0);
        }
        self.stack.reserve_exact(entries as usize);
    }

    /// Gives the pages above the top of the stack back to the system.
    pub fn trim_stack(&mut self) {
        release_spare_capacity(&mut self.stack);
    }

    /// A buffer for a front of this order, in a tree whose largest front has the order `largest`.
    pub fn take(&mut self, order: usize, largest: usize) -> Square<S> {
        if order <= LARGE_FRONT {
            return self.take_small(order);
        }
        let mut buffer = std::mem::take(&mut self.large);
        buffer.keep_columns_apart(largest);
        buffer
    }

    /// The smallest spare buffer that fits, unless it is far too large: a small front that waits long for its parent
    /// must not hold on to that. Otherwise the largest that does not fit, which will be reallocated.
    fn take_small(&mut self, order: usize) -> Square<S> {
        self.small.sort_unstable_by_key(Square::capacity);
        let first_fitting = self.small.partition_point(|buffer| !buffer.fits(order));
        let wasteful_order = order + order / 2 + ORDER_SLACK;
        if first_fitting < self.small.len() && !self.small[first_fitting].fits(wasteful_order) {
            self.small.remove(first_fitting)
        } else if first_fitting > 0 {
            self.small.remove(first_fitting - 1)
        } else {
            Square::default()
        }
    }

    /// Moves the contribution block of a large front to the stack, which frees the shared buffer.
    pub fn pack_if_large(&mut self, kind: Kind, contribution: &mut Contribution<S>) {
        if contribution.unknowns.len() > LARGE_FRONT {
            self.large = contribution.pack(kind, &mut self.stack);
        }
    }

    /// Takes back the memory of a contribution that has been added to its parent.
    pub fn give_back(&mut self, contribution: Contribution<S>) {
        if let Some(start) = contribution.packed_at {
            self.stack.truncate(start);
        } else if contribution.front.capacity() == 0 {
            drop(contribution);
        } else if contribution.unknowns.len() > LARGE_FRONT {
            self.large = contribution.front;
        } else {
            self.small.push(contribution.front);
        }
    }
}
