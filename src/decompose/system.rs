//! The system that the methods work on: a copy of the user's matrix, examined and brought into shape.

use super::couplings::Couplings;
use super::equilibrate::{self, Symmetric};
use super::fields::Fields;
use super::groups::Groups;
use super::hints::Coordinates;
use super::inspect::Rows;
use super::nodes::Nodes;
use super::pinned::Pinned;
use super::{Amplitude, Clusters, Move, Signature, Transform, inspect, modes};
use crate::context::Context;
use crate::error::{Error, Result, refuse};
use crate::indices::GlobalRow;
use crate::kernels::lists::digest;
use crate::kernels::vectors::scale_rows;
use crate::kernels::{Field, Kind, Rank, Scalar, Scaling, Workers, ZERO};
use crate::petsc::{Comm, DistCsr, FieldRows, Layout, Mat, NullSpace};
use std::rc::Rc;

/// Where the factors that equilibrate the rows differ by more than this, GMRES would see only some of the rows.
const BADLY_SCALED: f64 = 300.0;
/// Asymmetry up to this, relative to a row, is rounding in the application's assembly.
const ROUNDING: f64 = 2e-13;
/// Up to this it is noise, as from a solve at each quadrature point or from a file with too few digits. The symmetric
/// method then serves as well, and the iteration on the true residual makes up for the difference.
const NOISE: f64 = 1e-8;

/// What is known of a matrix before it is read.
#[derive(Clone, Copy)]
pub struct Origin<'a> {
    /// Whether rows may be renumbered. Subdomains that the application gives name them by their own numbers.
    pub may_move_rows: bool,
    /// Whether it is a coarse matrix. Its scaling is then what tells a small pivot from rounding error, and is kept.
    pub is_galerkin: bool,
    /// The application's fields and coordinates, if it has given any.
    pub fields: &'a FieldRows,
    pub coordinates: Option<&'a Coordinates>,
}

/// The user's matrix after [`Transform`], with a symmetric pattern that holds the diagonal.
pub struct System {
    pub matrix: DistCsr,
    pub kind: Kind,
    pub rank: Rank,
    pub block_size: usize,
    /// How many of the rows that this rank was given are pressures or other multipliers.
    pub multipliers: usize,
    /// The components of the vector field among the unknowns; zero if there is none.
    pub components: usize,
    /// Equilibrates the matrix for pivoting.
    pub scaling: Scaling,
    /// Whether that scaling differs widely between the rows.
    pub is_badly_scaled: bool,
    /// Whether the matrix is taken as Hermitian although it differs from that by more than rounding.
    pub is_symmetrized: bool,
    /// The near-null space, or else a smooth vector for each field.
    pub modes: Vec<Vec<Scalar>>,
    /// Random motions of the stiff inclusions, where those have been sought.
    pub motions: Vec<Vec<Scalar>>,
    pub amplitudes: Vec<Amplitude>,
    /// mᵢ² |aᵢᵢ|, where mᵢ is the size of the modes. It does not depend on the units. Only a vector field has them.
    pub stiffnesses: Vec<f64>,
    pub null_space: Vec<Vec<Scalar>>,
    /// A digest of this rank's pattern, before the rows are moved to their subdomains.
    pub pattern: u64,
    pub signature: Rc<Signature>,
    pub transform: Transform,
    pub clusters: Rc<Clusters>,
}

/// The copy of the user's matrix, with the identity in place of its pinned rows.
struct Entries {
    matrix: DistCsr,
    diagonal: Vec<Scalar>,
    /// The largest modulus in each row beside the diagonal, and with it.
    couplings: Vec<f64>,
    row_sizes: Vec<f64>,
    pinned: Option<Pinned>,
    /// Whether zeros have been added to the pattern.
    is_completed: bool,
    is_free: Vec<bool>,
}

/// What the entries say about the matrix.
struct Analysis {
    kind: Kind,
    is_negative_definite: bool,
    is_symmetrized: bool,
    /// Not rounded.
    scaling: Scaling,
    is_constraint: Vec<bool>,
    /// Whether those rows are multipliers.
    has_multipliers: bool,
    clusters: Clusters,
}

impl Entries {
    /// Collective.
    fn read(source: &Mat, comm: Comm, workers: &Workers) -> Result<Self> {
        let (rows, columns) = source.size()?;
        if rows != columns {
            refuse!("the matrix is {rows} by {columns}, and only square matrices can be solved.");
        }
        let (own_rows, own_columns) = source.local_size()?;
        if comm.any(own_rows != own_columns)? {
            refuse!(
                "the rows and the columns of the matrix are divided differently among the ranks. Give both one layout."
            );
        }
        let mut matrix = source.read_by(comm, workers)?;
        let mut rows = Rows::new(&matrix, workers)?;
        let pinned = Pinned::remove_from(&mut matrix, &rows)?;
        let mut is_free = vec![true; own_rows];
        if let Some(pinned) = &pinned {
            pinned.rows().for_each(|i| is_free[i] = false);
            rows = Rows::new(&matrix, workers)?;
        }
        let row_sizes = rows.sizes();
        let Rows { diagonal, couplings } = rows;
        Ok(Self { matrix, diagonal, couplings, row_sizes, pinned, is_completed: false, is_free })
    }

    /// Collective.
    fn require_no_empty_line(&self, empty_column: Option<usize>) -> Result<()> {
        let empty_row = self.row_sizes.iter().position(|&size| size == 0.0);
        let empty = empty_row.map(|i| (i, "row")).or(empty_column.map(|j| (j, "column")));
        self.matrix.columns.comm().together(|| {
            let Some((i, what)) = empty else { return Ok(()) };
            let remedy = "Give that unknown an equation, or attach the null space with MatSetNullSpace().";
            let row = GlobalRow(self.matrix.columns.numbering.global(i));
            let message = format!("{what} {row} of the matrix is empty, so the system is singular. {remedy}");
            Err(Error::at_row(row, message))
        })
    }

    fn free_rows(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.is_free.len()).filter(|&i| self.is_free[i])
    }

    /// Whether every free diagonal entry has the given sign. Collective.
    fn has_diagonal_of_sign(&self, sign: f64) -> Result<bool> {
        self.matrix.columns.comm().all(self.free_rows().all(|i| sign * self.diagonal[i].real_part() > 0.0))
    }

    /// Also completes the pattern. Collective.
    fn analyze(&mut self, may_be_singular: bool, declared: Option<&Groups>, workers: &Workers) -> Result<Analysis> {
        let by_sign = Groups::by_sign(self.matrix.columns.comm(), &self.diagonal)?;
        let groups = declared.or(by_sign.as_ref());
        let couplings = Couplings::of_hermitian(&self.matrix, workers);
        let mut symmetric = Symmetric::new(&couplings, &self.diagonal, &self.row_sizes, groups)?;
        let symmetry = inspect::symmetry(&self.matrix, &symmetric.factors, workers)?;
        if !may_be_singular {
            self.require_no_empty_line(symmetry.empty_column)?;
        }
        if !symmetry.has_full_pattern {
            self.matrix = inspect::with_full_pattern(&self.matrix)?;
            self.is_completed = true;
        }
        let is_hermitian = symmetry.asymmetry <= NOISE;
        let is_positive_definite = is_hermitian && self.has_diagonal_of_sign(1.0)?;
        let is_negative_definite = is_hermitian && !is_positive_definite && self.has_diagonal_of_sign(-1.0)?;
        let kind = match is_hermitian {
            true if is_positive_definite || is_negative_definite => Kind::Definite,
            true => Kind::Indefinite,
            false => Kind::General,
        };

        let couplings = if is_hermitian {
            Couplings::of_hermitian(&self.matrix, workers)
        } else {
            Couplings::of_general(&self.matrix, workers)?
        };
        if !is_hermitian || !symmetry.has_full_pattern {
            // In an unsymmetric matrix the signs of the rows are arbitrary.
            let groups = if is_hermitian { groups } else { declared };
            symmetric = Symmetric::new(&couplings, &self.diagonal, &self.row_sizes, groups)?;
        }
        let scaling = match is_hermitian {
            true => symmetric.of_hermitian(&self.matrix)?,
            false => symmetric.of_general(&self.matrix, &self.row_sizes)?,
        };
        let pinned = self.pinned.as_ref();
        let clusters = Clusters::new(&couplings, &symmetric.factors, scaling.clone(), &self.diagonal, pinned)?;
        let is_symmetrized = is_hermitian && symmetry.asymmetry > ROUNDING;
        let has_multipliers = is_hermitian || !symmetric.are_constraints_mutual;
        let is_constraint = symmetric.is_constraint;
        Ok(Analysis { kind, is_negative_definite, is_symmetrized, scaling, is_constraint, has_multipliers, clusters })
    }

    /// Whether the factors of the free rows differ widely. Collective.
    fn vary_widely(&self, factors: &[f64]) -> Result<bool> {
        let mut largest = 0.0;
        let mut smallest = f64::INFINITY;
        for factor in self.free_rows().map(|i| factors[i]) {
            largest = if factor > largest { factor } else { largest };
            smallest = if factor < smallest { factor } else { smallest };
        }
        let [largest, inverse_smallest] = self.matrix.columns.comm().max_reals([largest, 1.0 / smallest])?;
        Ok(largest * inverse_smallest > BADLY_SCALED)
    }

    /// A smooth error vanishes in the rows that fix their own unknown, by a penalty or otherwise.
    fn clear_in_fixed_rows(&self, modes: &mut [Vec<Scalar>], clusters: &Clusters) {
        for i in clusters.dominant_rows() {
            let others: f64 = self.matrix.local.row(i).filter(|&(j, _)| j != i).map(|(_, a)| a.modulus()).sum();
            // A soft unknown among stiff ones is dominant once equilibrated, but it follows its neighbours.
            if 2.0 * others < self.diagonal[i].modulus() {
                modes.iter_mut().for_each(|mode| mode[i] = ZERO);
            }
        }
    }
}

/// This rank's part of the vectors of the first space that is there.
fn basis(spaces: [Option<NullSpace>; 2], rows: usize) -> Result<Vec<Vec<Scalar>>> {
    spaces.into_iter().flatten().next().map_or(Ok(Vec::new()), |space| space.basis(rows))
}

impl System {
    /// Reads and examines a copy of the matrix. Null spaces may also be attached to `operator`. Collective.
    pub fn read(source: &Mat, operator: &Mat, context: &Context, origin: Origin) -> Result<Self> {
        let mut entries = Entries::read(source, context.comm, &context.workers)?;
        let rows = entries.diagonal.len();
        let null_space = basis([source.null_space()?, operator.null_space()?], rows)?;
        let declared = Groups::declared(origin.fields, &entries.matrix.columns.layout)?;
        let analysis = entries.analyze(!null_space.is_empty(), declared.as_ref(), &context.workers)?;
        let Analysis { kind, is_negative_definite, is_symmetrized, scaling, is_constraint, has_multipliers, clusters } =
            analysis;
        let nodes = Nodes::find(&entries.matrix, source.block_size()?, origin.may_move_rows)?;

        let matrix = &entries.matrix;
        let is_multiplier = is_constraint.iter().map(|&is_constraint| is_constraint && has_multipliers).collect();
        let fields = Fields::new(matrix, &entries.diagonal, is_multiplier, &nodes, declared)?;
        let mut modes = basis([source.near_null_space()?, operator.near_null_space()?], rows)?;
        let mut has_own_units = false;
        let mut rotations = Vec::new();
        if modes.is_empty() {
            let units = modes::units(matrix, &fields, &entries.diagonal, &is_constraint, &scaling.columns)?;
            has_own_units = units.is_some();
            let units = units.unwrap_or_else(|| vec![1.0; rows]);
            modes.extend((0..fields.count()).map(|field| fields.restricted(field, &units)));
            rotations = modes::rotations(matrix, &fields, &nodes, origin.coordinates)?;
        } else {
            modes::complete(matrix, &fields, &mut modes)?;
        }
        entries.clear_in_fixed_rows(&mut modes, &clusters);
        entries.clear_in_fixed_rows(&mut rotations, &clusters);
        let amplitudes = Amplitude::all(&fields, &modes, rows);
        modes.extend(rotations);

        let ones = Scaling::ones(rows);
        let scaling = if origin.is_galerkin { ones.clone() } else { equilibrate::rounded(&scaling) };
        let is_badly_scaled = entries.vary_widely(&scaling.rows)? || entries.vary_widely(&scaling.columns)?;
        // CG does not depend on the scaling, and the rules that divide a definite matrix read its own entries best.
        let is_rescaled = is_badly_scaled && (kind != Kind::Definite || has_own_units);
        let (mut applied, left) = if is_rescaled { (scaling, ones) } else { (ones, scaling) };
        if is_negative_definite {
            entries.free_rows().for_each(|i| applied.rows[i] *= -1.0);
        }
        let mut system = Self {
            matrix: entries.matrix,
            kind,
            rank: if origin.is_galerkin && kind != Kind::Definite { Rank::Deficient } else { Rank::Full },
            block_size: nodes.size,
            multipliers: (0..rows).filter(|&i| fields.is_multiplier_row(i)).count(),
            components: fields.vector.len(),
            scaling: left,
            is_badly_scaled: is_badly_scaled && !is_rescaled,
            is_symmetrized,
            modes,
            motions: Vec::new(),
            amplitudes,
            stiffnesses: Vec::new(),
            null_space,
            pattern: 0,
            signature: Rc::new(Signature::new(&entries.diagonal, &entries.couplings, &applied)),
            transform: Transform {
                pinned: entries.pinned.map(Rc::new),
                is_completed: entries.is_completed,
                is_rescaled,
                ..Transform::default()
            },
            clusters: Rc::new(clusters),
        };
        if is_rescaled || is_negative_definite {
            system.scale(applied)?;
        }
        if system.components > 1 {
            system.stiffnesses = system.stiffnesses_of(&entries.diagonal);
        }
        if let Some(gathering) = nodes.gathering()? {
            system.relocate(Rc::new(gathering))?;
        }
        let pattern = &system.matrix.local.pattern;
        let numbering = &system.matrix.columns.numbering;
        system.pattern = digest((pattern.offsets(), pattern.items(), &numbering.own, &numbering.ghosts, nodes.size));
        Ok(system)
    }

    /// From the diagonal as it was before any scaling.
    fn stiffnesses_of(&self, diagonal: &[Scalar]) -> Vec<f64> {
        let factor = |i: usize| self.transform.scaling.as_ref().map_or(1.0, |scaling| scaling.at(i, i).abs());
        let stiffness = |i: usize| self.amplitudes[i].of_primal().powi(2) * diagonal[i].modulus() * factor(i);
        (0..diagonal.len()).map(stiffness).collect()
    }

    fn scale(&mut self, scaling: Scaling) -> Result<()> {
        self.matrix.scale(&scaling)?;
        let inverse: Vec<f64> = scaling.columns.iter().map(|factor| 1.0 / factor).collect();
        self.modes.iter_mut().chain(&mut self.null_space).for_each(|vector| scale_rows(vector, &inverse, 1));
        self.amplitudes.iter_mut().zip(&inverse).for_each(|(amplitude, &inverse)| amplitude.scale(inverse));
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
        self.amplitudes = moved.forth(&self.amplitudes, 1)?;
        if self.components > 1 {
            self.stiffnesses = moved.forth(&self.stiffnesses, 1)?;
        }
        self.transform.moves.push(moved);
        Ok(())
    }

    /// A copy of all that has been found out, with an empty matrix.
    pub fn without_entries(&self) -> Self {
        Self {
            matrix: DistCsr::empty(self.layout()),
            scaling: self.scaling.clone(),
            modes: self.modes.clone(),
            motions: Vec::new(),
            amplitudes: self.amplitudes.clone(),
            stiffnesses: self.stiffnesses.clone(),
            null_space: self.null_space.clone(),
            signature: self.signature.clone(),
            transform: self.transform.clone(),
            clusters: self.clusters.clone(),
            ..*self
        }
    }

    /// The same with the entries of the matrix that it was read from. Collective.
    pub fn with_entries_of(&self, source: &Mat) -> Result<Self> {
        Ok(Self { matrix: self.entries_of(source)?, ..self.without_entries() })
    }

    /// The inner matrix, from the one that this system was read from. Collective.
    pub fn entries_of(&self, source: &Mat) -> Result<DistCsr> {
        self.transform.matrix(source.read(self.layout().comm)?)
    }

    /// Hands over the matrix, and keeps only its layout.
    pub fn take_matrix(&mut self) -> DistCsr {
        let empty = DistCsr::empty(self.layout());
        std::mem::replace(&mut self.matrix, empty)
    }

    pub fn layout(&self) -> &Layout {
        &self.matrix.columns.layout
    }
}
