//! The index spaces that are distributed over the ranks. Each has a type, so that one cannot stand for another.
//!
//! A plain `usize` or `u32` is a place in an array of this rank: a local index of a halo, a position in a subdomain or
//! in Γᵢ, or a subdomain's place among this rank's.

use bytemuck::{Pod, Zeroable};
use std::fmt;

/// A number that means the same on all ranks.
pub trait GlobalIndex: Pod + Ord + Send + Sync {
    fn from_number(number: usize) -> Self;
    fn number(self) -> usize;
}

/// For a space that one function makes and uses by itself.
impl GlobalIndex for usize {
    #[inline(always)]
    fn from_number(number: usize) -> Self {
        number
    }

    #[inline(always)]
    fn number(self) -> usize {
        self
    }
}

macro_rules! global_index {
    ($(#[$meaning:meta])* $name:ident($integer:ty)) => {
        $(#[$meaning])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Pod, Zeroable)]
        #[repr(transparent)]
        pub struct $name(pub $integer);

        impl GlobalIndex for $name {
            #[inline(always)]
            fn from_number(number: usize) -> Self {
                Self(number as $integer)
            }

            #[inline(always)]
            fn number(self) -> usize {
                self.0 as usize
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

global_index! {
    /// A row of A, or the unknown of that row.
    GlobalRow(usize)
}

global_index! {
    /// An unknown of the interface Γ: a row of S.
    InterfaceUnknown(usize)
}

global_index! {
    /// An unknown of the coarse problem: a column of Z, or a row of E.
    CoarseUnknown(usize)
}

global_index! {
    /// A subdomain, among those of all ranks.
    SubdomainId(u32)
}

global_index! {
    /// An unknown of the direct solver's separators, which are numbered in the order of their rows.
    SeparatorUnknown(usize)
}

global_index! {
    /// An unknown of the direct solver's root: one that found no pivot in its part, or one of the separators.
    RootUnknown(usize)
}
