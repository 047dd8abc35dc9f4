//! The system that the methods work on, and the way between it and the user's.

use super::pinned::Pinned;
use super::{Move, equilibrate, inspect};
use crate::error::{Error, Result, refuse};
use crate::kernels::lists::digest;
use crate::kernels::vectors::scale_rows;
use crate::kernels::{Csr, Field, Kind, ONE, Pass, Scalar, Scaling, Scratch, ZERO};
use crate::petsc::{Comm, DistCsr, Halo, Layout, Mat, NullSpace};
use std::rc::Rc;

/// Where the rows of a matrix that is not definite differ in size by more than this, GMRES would see only the
/// large ones, so the system is scaled.
const BADLY_SCALED: f64 = 1e5;

/// The user's matrix after [`Transform`], with a symmetric pattern that holds the diagonal.
pub struct System {
    pub matrix: DistCsr,
    pub kind: Kind,
    pub block_size: usize,
    /// Equilibrates the matrix for pivoting.
    pub scaling: Scaling,
    /// The near-null space, or else a constant for each field.
    pub modes: Vec<Vec<Scalar>>,
    pub null_space: Vec<Vec<Scalar>>,
    /// A digest of this rank's pattern, before any move.
    pub pattern: u64,
    pub transform: Transform,
}

/// The steps from the user's system to the inner one, in order.
#[derive(Default)]
pub struct Transform {
    pub(super) pinned: Option<Pinned>,
    pub(super) scaling: Option<Scaling>,
    moved: Option<Rc<Move>>,
    /// The size of the largest row that is not pinned, in the inner system.
    largest_row: f64,
    /// Whether the inner residual has another norm than the user's.
    pub is_rescaled: bool,
}

impl System {
    /// Reads and examines a copy of the matrix. Null spaces may also be attached to `operator`. Collective.
    pub fn read(source: &Mat, operator: &Mat, comm: Comm) -> Result<Self> {
        let (size, local_size) = (source.size()?, source.local_size()?);
        if size.0 != size.1 {
            refuse!("the matrix is {} by {}, and only square matrices can be solved.", size.0, size.1);
        }
        if comm.any(local_size.0 != local_size.1)? {
            refuse!(
                "the rows and the columns of the matrix are divided differently among the ranks. Give both one layout."
            );
        }
        let mut matrix = source.read(comm)?;
        let (owned, first) = (matrix.columns.owned(), matrix.columns.numbering.own.start);
        let basis = |spaces: [Option<NullSpace>; 2]| {
            spaces.into_iter().flatten().next().map_or(Ok(Vec::new()), |space| space.basis(owned))
        };
        let null_space = basis([source.null_space()?, operator.null_space()?])?;
        let modes = basis([source.near_null_space()?, operator.near_null_space()?])?;

        let (mut sizes, mut diagonal) = (inspect::row_sizes(&matrix)?, matrix.local.diagonal());
        let pinned = Pinned::remove_from(&mut matrix, &diagonal)?;
        let mut is_free = vec![true; owned];
        if let Some(pinned) = &pinned {
            pinned.rows().for_each(|i| (is_free[i], diagonal[i]) = (false, ONE));
            sizes = inspect::row_sizes(&matrix)?;
        }
        let symmetry = inspect::symmetry(&matrix, &sizes, source.is_flagged_hermitian()?)?;
        comm.together(|| {
            let empty = sizes.iter().position(|&size| size == 0.0).map(|i| (i, "row"));
            let Some((i, what)) =
                empty.or(symmetry.empty_column.map(|j| (j, "column"))).filter(|_| null_space.is_empty())
            else {
                return Ok(());
            };
            let remedy = "Give that unknown an equation, or attach the null space with MatSetNullSpace().";
            Err(Error::at_row(
                first + i,
                format!("{what} {{row}} of the matrix is empty, so the system is singular. {remedy}"),
            ))
        })?;
        if !symmetry.has_full_pattern {
            matrix = inspect::with_full_pattern(&matrix)?;
        }

        let free = || (0..owned).filter(|&i| is_free[i]);
        let is_positive = comm.all(free().all(|i| diagonal[i].real_part() > 0.0))?;
        let is_negative = !is_positive && comm.all(free().all(|i| diagonal[i].real_part() < 0.0))?;
        let kind = match symmetry.is_hermitian {
            true if is_positive || is_negative => Kind::Definite,
            true => Kind::Indefinite,
            false => Kind::General,
        };
        let scaling = equilibrate::scaling(&matrix, kind, &diagonal, &sizes)?;
        let extremes = |[large, small]: [f64; 2], size: f64| [large.max(size), small.max(1.0 / size)];
        let [largest, inverse_smallest] =
            comm.max_reals(free().map(|i| sizes[i]).filter(|&size| size > 0.0).fold([0.0; 2], extremes))?;

        let block_size = inspect::block_size(&matrix, source.block_size()?)?;
        let constant = |field| (0..owned).map(|i| if i % block_size == field { ONE } else { ZERO }).collect();
        let mut modes = if !modes.is_empty() { modes } else { (0..block_size).map(constant).collect() };
        for mode in &mut modes {
            (0..owned).filter(|&i| !is_free[i]).for_each(|i| mode[i] = ZERO);
        }
        let (pattern, numbering) = (&matrix.local.pattern, &matrix.columns.numbering);
        let pattern = digest((pattern.offsets(), pattern.items(), &numbering.own, &numbering.ghosts, block_size));

        let is_rescaled = kind != Kind::Definite && largest * inverse_smallest > BADLY_SCALED;
        let largest_row = if is_rescaled || largest == 0.0 { 1.0 } else { largest };
        let transform = Transform { pinned, largest_row, is_rescaled, ..Transform::default() };
        let mut system = Self { matrix, kind, block_size, scaling, modes, null_space, pattern, transform };
        if is_rescaled || is_negative {
            let ones = Scaling { rows: vec![1.0; owned], columns: vec![1.0; owned] };
            let mut applied = if is_rescaled { std::mem::replace(&mut system.scaling, ones) } else { ones };
            free().filter(|_| is_negative).for_each(|i| applied.rows[i] *= -1.0);
            system.scale(applied)?;
        }
        Ok(system)
    }

    fn scale(&mut self, scaling: Scaling) -> Result<()> {
        let columns = self.matrix.columns.extended(&scaling.columns, 1)?;
        self.matrix.local.update(|i, j, value| value.times(scaling.rows[i] * columns[j]));
        let inverse: Vec<f64> = scaling.columns.iter().map(|factor| 1.0 / factor).collect();
        self.modes.iter_mut().chain(&mut self.null_space).for_each(|vector| scale_rows(vector, &inverse, 1));
        self.transform.scaling = Some(scaling);
        Ok(())
    }

    /// Takes the rows to other ranks. Collective.
    pub fn relocate(&mut self, moved: Rc<Move>) -> Result<()> {
        self.matrix = moved.matrix(&self.matrix)?;
        for factors in [&mut self.scaling.rows, &mut self.scaling.columns] {
            *factors = moved.forth(factors, 1)?;
        }
        for vector in self.modes.iter_mut().chain(&mut self.null_space) {
            *vector = moved.forth(vector, 1)?;
        }
        self.transform.moved = Some(moved);
        Ok(())
    }

    /// Hands over the matrix, and keeps only its layout.
    pub fn take_matrix(&mut self) -> DistCsr {
        let empty = DistCsr { local: Default::default(), columns: Halo::empty(self.layout()) };
        std::mem::replace(&mut self.matrix, empty)
    }

    pub fn layout(&self) -> &Layout {
        &self.matrix.columns.layout
    }
}

impl Transform {
    /// Weights on the user's `count` rows under which none hides the others in a residual norm; `None` if none does.
    pub fn weights(&self, count: usize, pass: Pass) -> Option<Vec<f64>> {
        let scaling = self.scaling.as_ref().filter(|_| self.is_rescaled);
        let mut weights = scaling.map(|scaling| pass.order(&scaling.rows, &scaling.columns).0.clone());
        if let Some(pinned) = &self.pinned {
            pinned.weigh(weights.get_or_insert_with(|| vec![1.0; count]), self.largest_row);
        }
        weights
    }

    /// The steps taken, in words.
    pub fn steps(&self) -> Vec<&'static str> {
        let steps = [
            (self.pinned.is_some(), "pinned_rows"),
            (self.scaling.is_some(), "scaled"),
            (self.moved.is_some(), "repartitioned"),
        ];
        steps.into_iter().filter(|step| step.0).map(|step| step.1).collect()
    }

    /// Takes a basis of the user's unknowns, whose rows have not moved, to the inner ones. Pinned rows become zero.
    pub fn adapt_basis(&self, basis: &mut Csr) {
        let mut factors = self
            .scaling
            .as_ref()
            .map_or(vec![1.0; basis.rows()], |scaling| scaling.columns.iter().map(|f| 1.0 / f).collect());
        self.pinned.iter().flat_map(Pinned::rows).for_each(|i| factors[i] = 0.0);
        basis.update(|i, _, value| value.times(factors[i]));
    }

    /// The inner right-hand side. Collective.
    pub fn inward(&self, b: &[Scalar], pass: Pass) -> Result<Scratch> {
        let mut inner = Scratch::copy_of(b);
        if let Some(pinned) = &self.pinned {
            pinned.condense(&mut inner, pass)?;
        }
        if let Some(scaling) = &self.scaling {
            scale_rows(&mut inner, pass.order(&scaling.rows, &scaling.columns).0, pass.width);
        }
        match &self.moved {
            Some(moved) => moved.forth(&inner, pass.width).map(|moved| Scratch::copy_of(&moved)),
            None => Ok(inner),
        }
    }

    /// The user's solution x for the right-hand side b, from the inner solution. Collective.
    pub fn outward(&self, inner: &[Scalar], b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        match &self.moved {
            Some(moved) => moved.back(inner, x, pass.width)?,
            None => x.copy_from_slice(inner),
        }
        if let Some(scaling) = &self.scaling {
            scale_rows(x, pass.order(&scaling.rows, &scaling.columns).1, pass.width);
        }
        self.pinned.as_ref().map_or(Ok(()), |pinned| pinned.expand(b, x, pass))
    }

    /// Gives an error that every rank holds the row number that the user knows. Collective.
    pub fn explain(&self, error: Error) -> Error {
        match (&self.moved, error) {
            (Some(moved), Error::Numerical { message, row: Some(row) }) => {
                Error::Numerical { message, row: moved.original_row(row).ok() }
            }
            (_, error) => error,
        }
    }
}
