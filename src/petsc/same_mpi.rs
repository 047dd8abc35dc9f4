//! Stops the build if the `mpi` crate was compiled for another MPI than PETSc's.
//!
//! The crate looks for an MPI by itself, and cargo keeps the result when the environment changes. So `build.rs` cannot
//! know what it holds, and the macros of the two `mpi.h` are compared here.

/// Defines `$name` as the values that a module of bindings has for the macros that tell one MPI from another.
macro_rules! identity {
    ($name:ident, $($bindings:ident)::+) => {
        identity!(
            $name, $($bindings)::+:
            MPI_VERSION MPI_SUBVERSION MPI_MAX_ERROR_STRING MPI_MAX_PROCESSOR_NAME
            OMPI_MAJOR_VERSION OMPI_MINOR_VERSION OMPI_RELEASE_VERSION
            MPICH_NUMVERSION I_MPI_NUMVERSION MVAPICH_NUMVERSION MVAPICH2_NUMVERSION
        );
    };
    ($name:ident, $($bindings:ident)::+: $($constant:ident)*) => {
        #[allow(dead_code)]
        const $name: &[u32] = {
            // The import below hides these zeros where the header has the macro.
            $(const $constant: u32 = 0;)*
            {
                use $($bindings)::+::*;
                &[$($constant),*]
            }
        };
    };
}

identity!(OF_PETSC, super::sys);
identity!(OF_CRATE, mpi::ffi);

const _: () = {
    let mut k = 0;
    while k < OF_PETSC.len() {
        assert!(OF_PETSC[k] == OF_CRATE[k], "{}", include_str!(concat!(env!("OUT_DIR"), "/other_mpi.txt")));
        k += 1;
    }
};
