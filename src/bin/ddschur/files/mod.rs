//! Matrices and vectors in files. The format is told from the content, never from the name.
//!
//! A reader for each format turns a file into named arrays, and `contents.rs` chooses among them.

mod archive;
mod array;
mod binary;
mod boeing;
mod contents;
mod descriptors;
mod fields;
mod foreign;
mod format;
mod fortran;
mod limits;
mod market;
mod matlab;
mod matlab4;
mod numbers;
mod numpy;
mod output;
mod scipy;
mod source;
mod table;
mod text;
mod triangle;
mod triplets;

pub use array::{Array, Entry, Symmetry};
pub use binary::block_size_beside;
pub use contents::{Address, Found, Opened};
pub use format::{Format, Purpose};
pub use output::{misleading_name, require_apart, require_writable, write, write_vector};
pub use triangle::complete_triangle;

/// The cause of a fault, which lacks only the file's name.
pub type Fault = String;
