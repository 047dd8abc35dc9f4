//! Generated bindings, and safe handles over them.
//!
//! A [`Handle`] owns one reference to its PETSc object, so the object lives at least as long as the handle. A handle
//! cannot leave the thread that PETSc runs on. A function that takes a raw pointer is `unsafe`, and says what it needs.

/// The generated bindings.
#[allow(warnings, missing_docs, unsafe_op_in_unsafe_fn, clippy::all, clippy::undocumented_unsafe_blocks)]
pub mod sys {
    include!(concat!(env!("OUT_DIR"), "/petsc.rs"));
}

mod agreement;
mod aij;
mod attachment;
pub mod blas;
mod borrowed;
mod comm;
pub mod command;
mod convert;
mod dense;
mod distributed;
mod exchange;
mod factor;
mod fields;
mod halo;
mod index_set;
mod iteration;
mod krylov;
mod ksp;
mod layout;
mod lent;
mod log;
mod matrix;
pub mod mumps;
mod nest;
mod null_space;
mod object;
mod options;
mod packet;
mod partition;
mod pc;
pub mod process;
mod reason;
mod rows;
pub mod runtime;
mod same_mpi;
pub mod shortage;
mod snapshot;
mod solving;
mod spectrum;
mod subset;
mod vector;
mod viewer;

pub use attachment::Attachment;
pub use comm::Comm;
pub use convert::{boundary, c_string, check, flag, int, is_set, slice, text};
pub use distributed::{DistCsr, GlobalRows, Indexing};
pub use factor::FactorMat;
pub use fields::FieldRows;
pub use halo::{Halo, Subset};
pub use index_set::IndexSet;
pub use iteration::{Iteration, OwnMethod};
pub use krylov::{GMRES_RESTART, Krylov, KrylovMethod};
pub use ksp::{Ksp, Work, for_each_vector};
pub use layout::{Layout, Numbering};
pub use lent::LentMat;
pub use log::{COUNTS, Clock, Phase};
pub use matrix::{Mat, MatrixVersion, Shape};
pub use null_space::NullSpace;
pub use object::{Handle, Parent};
pub use options::{OptionItems, TextOption};
pub use packet::{Outbox, Packet};
pub use pc::{Operators, Pc, UnownedPc};
pub use reason::Reason;
pub use solving::Reference;
pub use spectrum::Spectrum;
pub use vector::Vector;
pub use viewer::Viewer;

/// Calls a PETSc function, and turns its code into a `Result`, as `PetscCall` does. It must stand in an `unsafe` block.
macro_rules! call {
    ($function:ident($($argument:expr),* $(,)?)) => {
        $crate::petsc::check($crate::petsc::sys::$function($($argument),*) as _)
    };
}
pub(crate) use call;

/// Like [`call`], for a function that writes a number or a pointer through the argument written `out`. The result is
/// that value: `get!(out => VecGetSize(x, out))` is the size of x.
macro_rules! get {
    ($out:ident => $($call:tt)*) => {{
        let mut value = Default::default();
        let $out = &raw mut value;
        $crate::petsc::call!($($call)*).map(|()| value)
    }};
}
pub(crate) use get;
