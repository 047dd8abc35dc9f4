//! The sum of a dense matrix on each of some patches, as a sparse matrix.

use crate::indices::CoarseUnknown;
use crate::interface::Patches;
use crate::kernels::lists::NONE;
use crate::kernels::{Csr, Lists, Scalar, ZERO};
use faer::Mat;

/// Σᵢ Rᵢᵀ Eᵢ Rᵢ, to which the dense terms Eᵢ are added one at a time.
pub struct PatchSum<'a> {
    /// The local indices of each patch.
    at: &'a Lists<u32>,
    /// The sum in the patches' local numbering, with each row in the order of its global columns.
    pub matrix: Csr,
    /// For each row, the first of the run of rows that lie in the same patches, and so have the same columns.
    run_starts: Vec<u32>,
    /// Each column's place in the rows of one run.
    places: Vec<u32>,
}

impl<'a> PatchSum<'a> {
    /// Zero, with room for all terms.
    pub fn new(patches: &'a Patches<CoarseUnknown>) -> Self {
        let at = &patches.at;
        let size = patches.halo.len();
        let members = at.iter().enumerate().flat_map(|(p, at)| at.iter().map(move |&i| (i as usize, p)));
        let patches_of_row = Lists::grouped(size, members);
        let mut pattern = Lists::default();
        let mut run_starts = Vec::with_capacity(size);
        // For each column, the last run that has taken it.
        let mut last_run = vec![NONE; size];
        let mut columns: Vec<u32> = Vec::new();
        let mut run_start = 0;
        for i in 0..size {
            if i == 0 || patches_of_row[i] != patches_of_row[i - 1] {
                run_start = i as u32;
                // The columns of a run are the union of its patches.
                columns.clear();
                for &patch in &patches_of_row[i] {
                    for &j in &at[patch] {
                        if std::mem::replace(&mut last_run[j as usize], run_start) != run_start {
                            columns.push(j);
                        }
                    }
                }
                patches.halo.numbering.sort_by_global(&mut columns);
            }
            run_starts.push(run_start);
            pattern.push(columns.iter().copied());
        }
        let values = vec![ZERO; pattern.items().len()];
        Self { at, matrix: Csr { columns: size, pattern, values }, run_starts, places: vec![0; size] }
    }

    /// Adds the term of a patch, given as its transpose.
    pub fn add(&mut self, patch: usize, transpose: &Mat<Scalar>) {
        let at = &self.at[patch];
        let Csr { pattern, values, .. } = &mut self.matrix;
        let mut run_start = NONE;
        for (k, &i) in at.iter().enumerate() {
            if run_start != self.run_starts[i as usize] {
                run_start = self.run_starts[i as usize];
                for (place, &j) in (0..).zip(&pattern[i as usize]) {
                    self.places[j as usize] = place;
                }
            }
            let row = &mut values[pattern.span(i as usize)];
            for (&j, &value) in at.iter().zip(transpose.col_as_slice(k)) {
                row[self.places[j as usize] as usize] += value;
            }
        }
    }
}

/// The sum of all terms, each given as its transpose.
pub fn sum_terms(patches: &Patches<CoarseUnknown>, transposes: Vec<Mat<Scalar>>) -> Csr {
    let mut sum = PatchSum::new(patches);
    for (patch, transpose) in transposes.iter().enumerate() {
        sum.add(patch, transpose);
    }
    sum.matrix
}
