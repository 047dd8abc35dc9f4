//! Matrices of which only one triangle is stored.

use super::{Array, Fault, Format, Symmetry};
use ddschur::internal::ZERO;
use rustc_hash::FxHashSet;

/// The largest blocks that are looked for in a matrix from PETSc's SBAIJ.
const LARGEST_BLOCK: usize = 64;

/// Where a matrix has entries, beside its diagonal blocks.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Sides {
    Neither,
    Below,
    Above,
    Both,
}

fn sides(matrix: &Array, block_size: usize) -> Sides {
    let is_below = matrix.entries.iter().any(|&(i, j, _)| i / block_size > j / block_size);
    let is_above = matrix.entries.iter().any(|&(i, j, _)| i / block_size < j / block_size);
    match (is_below, is_above) {
        (false, false) => Sides::Neither,
        (true, false) => Sides::Below,
        (false, true) => Sides::Above,
        (true, true) => Sides::Both,
    }
}

/// Whether whole blocks of this size make up the pattern, and none lies below the diagonal.
fn is_upper_block_triangle(matrix: &Array, block_size: usize) -> bool {
    if !matrix.rows.is_multiple_of(block_size) || sides(matrix, block_size) != Sides::Above {
        return false;
    }
    let blocks: FxHashSet<_> = matrix.entries.iter().map(|&(i, j, _)| (i / block_size, j / block_size)).collect();
    blocks.len() * block_size * block_size == matrix.entries.len()
}

/// The size of the diagonal blocks that are stored whole. SBAIJ keeps both halves of them.
fn diagonal_block_size(matrix: &Array) -> usize {
    if matrix.format != Format::Petsc {
        return 1;
    }
    let lower_bandwidth = matrix.entries.iter().map(|&(i, j, _)| i.saturating_sub(j)).max().unwrap_or(0);
    let size = lower_bandwidth + 1;
    if (2..=LARGEST_BLOCK).contains(&size) && is_upper_block_triangle(matrix, size) { size } else { 1 }
}

/// A file that gives an entry and its mirror image could mean their sum, or each once.
fn require_no_mirror_images(matrix: &Array) -> Result<(), Fault> {
    if sides(matrix, 1) != Sides::Both {
        return Ok(());
    }
    let nonzeros = matrix.entries.iter().filter(|&&(_, _, value)| value != ZERO);
    let below: FxHashSet<_> = nonzeros.clone().filter(|(i, j, _)| i > j).map(|&(i, j, _)| (i, j)).collect();
    for &(i, j, _) in nonzeros {
        if below.contains(&(j, i)) {
            return Err(format!(
                "one triangle is said to be stored, but ({0}, {1}) and ({1}, {0}) both are; if the whole matrix is, \
                 call it general",
                i + 1,
                j + 1
            ));
        }
    }
    Ok(())
}

fn add_mirror_images(matrix: &mut Array, symmetry: Symmetry, block_size: usize) -> Result<(), Fault> {
    for k in 0..matrix.entries.len() {
        let (i, j, value) = matrix.entries[k];
        if i == j && !symmetry.allows_on_diagonal(value) {
            return Err(format!("the symmetry does not allow the value at ({0}, {0}), on the diagonal", i + 1));
        }
        if i / block_size != j / block_size {
            matrix.push_unless_zero(j, i, symmetry.mirrored(value).unwrap_or(ZERO));
        }
    }
    Ok(())
}

/// Adds the triangle that the file's header says is left out.
pub fn mirror(matrix: &mut Array, symmetry: Symmetry) -> Result<(), Fault> {
    if symmetry == Symmetry::General {
        return Ok(());
    }
    require_no_mirror_images(matrix)?;
    add_mirror_images(matrix, symmetry, 1)
}

/// Adds the triangle that the user says is left out. If they have not said, a triangular matrix is refused where its
/// format is commonly used for half of a symmetric one, and gets a warning elsewhere.
pub fn complete_triangle(matrix: &mut Array, symmetry: Option<Symmetry>) -> Result<(), Fault> {
    let block_size = diagonal_block_size(matrix);
    match symmetry {
        Some(symmetry) if block_size > 1 => return add_mirror_images(matrix, symmetry, block_size),
        Some(symmetry) => return mirror(matrix, symmetry).map_err(|fault| format!("by --symmetry, {fault}")),
        None => (),
    }
    let side = match sides(matrix, block_size) {
        Sides::Below => "lower",
        Sides::Above => "upper",
        Sides::Neither | Sides::Both => return Ok(()),
    };
    let choice = "If it is half of a symmetric matrix, give --symmetry symmetric; if it is all, --symmetry general";
    match matrix.format {
        Format::Petsc if side == "upper" => {
            Err(format!("it holds only an upper triangle, which is how PETSc saves an SBAIJ matrix. {choice}"))
        }
        Format::Triplets { .. } => Err(format!("it holds only the {side} triangle. {choice}")),
        _ => {
            matrix.warnings.push(format!("it is solved as the {side} triangle that it holds. {choice}"));
            Ok(())
        }
    }
}
