//! The record of the steps that were taken because the first choice would not do.

use crate::error::Result;
use crate::petsc::Comm;
use std::sync::atomic::{AtomicBool, Ordering};

/// Defines [`Fallback`], and `FALLBACKS` with the report's key and the meaning of each in the same order.
macro_rules! fallbacks {
    ($($name:ident $key:literal $meaning:literal,)*) => {
        /// A step that was taken because the first choice would not do.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Fallback {
            $(#[doc = $meaning] $name,)*
        }

        const FALLBACKS: &[(&str, &str)] = &[$(($key, $meaning),)*];
    };
}

fallbacks! {
    MemoryBudget "memory_budget" "a leaner variant was chosen to fit the memory",
    MumpsWorkspace "mumps_workspace" "MUMPS ran out of workspace and was retried with more",
    MumpsCommunicators "mumps_communicators" "MUMPS formed every Schur complement, and only some of its factors were kept",
    NullPivot "null_pivot" "the matrix or a block is singular, and its zero pivots were replaced by one",
    Indefinite "indefinite_factorization" "Cholesky gave way to an indefinite factorization",
    MovedToInterface "moved_to_interface" "unknowns with no pivot in their interior were moved to the interface",
    ShiftedPivot "shifted_pivot" "an incomplete factorization shifted a pivot",
    DoublePrecision "double_precision" "32 bits were not enough, so the blocks or the factors were made in 64",
    ShiftedBlock "shifted_block" "a block broke down and its diagonal was shifted",
    RelaxedVectors "relaxed_vectors" "the local eigenproblems were unsound, so relaxed vectors were used",
    Gmres "gmres" "the system proved indefinite, so CG gave way to GMRES",
    WholeSystem "whole_system" "the slight asymmetry of the matrix mattered, so GMRES ran on the whole system",
    Refined "refined" "the outer Krylov method stopped short of an accurate answer, so ddschur's own went on from there",
    BoundedCoarseDirections "bounded_coarse_directions" "the coarse matrix was nearly singular, so its inverse was bounded in those directions",
    RicherCoarseSpace "richer_coarse_space" "convergence was slow, so the coarse space was enriched",
    InterfaceOverlap "interface_overlap" "convergence was slow, so the blocks got a layer of overlap",
    DirectSolver "direct_solver" "the iteration on subdomains was slow or failed, so the whole matrix was factored",
    NoCompression "no_compression" "compressed factors took too many steps, so whole ones were made",
    FewerSubdomains "fewer_subdomains" "convergence was slow, so larger subdomains were used",
    ManySolves "many_solves" "solves with one matrix had accumulated, so a stronger preconditioner was set up",
}

/// The fallbacks that this rank has taken since the last set-up.
#[derive(Default)]
pub struct Fallbacks {
    /// Worker threads write here too.
    is_taken: [AtomicBool; FALLBACKS.len()],
}

impl Fallbacks {
    /// Records that a step was taken.
    pub fn note(&self, fallback: Fallback) {
        self.is_taken[fallback as usize].store(true, Ordering::Relaxed);
    }

    /// Forgets a step of an attempt that was thrown away.
    pub fn retract(&self, fallback: Fallback) {
        self.is_taken[fallback as usize].store(false, Ordering::Relaxed);
    }

    /// Forgets all steps.
    pub fn clear(&self) {
        for is_taken in &self.is_taken {
            is_taken.store(false, Ordering::Relaxed);
        }
    }

    /// The name and meaning of those that any rank has taken. Collective.
    pub fn taken(&self, comm: Comm) -> Result<Vec<(&'static str, &'static str)>> {
        let on_this_rank = self.is_taken.each_ref().map(|is_taken| is_taken.load(Ordering::Relaxed) as usize);
        let rank_counts = comm.sum(on_this_rank)?;
        let mut taken = Vec::new();
        for (&fallback, ranks) in FALLBACKS.iter().zip(rank_counts) {
            if ranks > 0 {
                taken.push(fallback);
            }
        }
        Ok(taken)
    }
}
