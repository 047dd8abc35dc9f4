//! The system that the methods work on: a copy of the user's matrix, examined and brought into shape.

use super::analysis::{Analysis, has_symmetry_of};
use super::entries::Entries;
use super::fields::Fields;
use super::groups::Groups;
use super::hints::Coordinates;
use super::modes::Modes;
use super::nodes::Nodes;
use super::{Amplitude, Clusters, Move, Transform, equilibrate};
use crate::context::Context;
use crate::error::Result;
use crate::kernels::lists::digest;
use crate::kernels::vectors::scale_rows;
use crate::kernels::{Field, Kind, Rank, Scalar, Scaling, Workers};
use crate::petsc::{DistCsr, FieldRows, Layout, Mat, NullSpace};
use std::rc::Rc;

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
    pub null_space: Option<&'a NullSpace>,
}

/// The user's matrix after [`Transform`], with a symmetric pattern that holds the diagonal.
pub struct System {
    pub matrix: DistCsr,
    pub kind: Kind,
    pub rank: Rank,
    /// The number of unknowns in a node. They follow one another on one rank.
    pub block_size: usize,
    /// How many of the rows that this rank was given are pressures or other multipliers.
    pub multipliers: usize,
    /// The number of components of the vector field among the unknowns; zero if there is none.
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
    /// The size of the modes in each row.
    pub amplitudes: Vec<Amplitude>,
    /// mᵢ² |aᵢᵢ|, where mᵢ is the size of the modes. It does not depend on the units. Only a vector field has them.
    pub stiffnesses: Vec<f64>,
    pub null_space: Vec<Vec<Scalar>>,
    /// A digest of this rank's pattern, before the rows are moved to their subdomains.
    pub pattern: u64,
    pub transform: Transform,
    pub clusters: Rc<Clusters>,
}

/// The equilibration, divided between the matrix and the factorizations.
struct ScalingChoice {
    /// What the matrix is multiplied by. It also negates a negative definite matrix.
    applied: Scaling,
    /// What is left for pivoting.
    remaining: Scaling,
    /// Whether the equilibration is in `applied`.
    is_rescaled: bool,
    /// Whether `remaining` differs widely between the rows.
    is_badly_scaled: bool,
}

impl ScalingChoice {
    /// Collective.
    fn new(entries: &Entries, analysis: &Analysis, modes: &Modes, origin: Origin) -> Result<Self> {
        let ones = Scaling::ones(entries.diagonal.len());
        let scaling = if origin.is_galerkin { ones.clone() } else { equilibrate::rounded(&analysis.scaling) };
        let is_badly_scaled = entries.vary_widely(&scaling.rows)? || entries.vary_widely(&scaling.columns)?;
        // CG does not depend on the scaling, and the rules that divide a definite matrix read its own entries best.
        let is_rescaled = is_badly_scaled && (analysis.kind != Kind::Definite || modes.has_own_units);
        let mut choice = if is_rescaled {
            Self { applied: scaling, remaining: ones, is_rescaled, is_badly_scaled: false }
        } else {
            Self { applied: ones, remaining: scaling, is_rescaled, is_badly_scaled }
        };
        if analysis.is_negative_definite {
            for i in entries.free_rows() {
                choice.applied.rows[i] *= -1.0;
            }
        }
        Ok(choice)
    }
}

/// This rank's `rows` of the vectors of a space, if there is one.
fn basis(space: Option<&NullSpace>, rows: usize) -> Result<Vec<Vec<Scalar>>> {
    space.map_or(Ok(Vec::new()), |space| space.basis(rows))
}

impl System {
    /// Reads and examines a copy of the matrix. The near null space may also be attached to `operator`. Collective.
    pub fn read(source: &Mat, operator: &Mat, context: &Context, origin: Origin) -> Result<Self> {
        let mut entries = Entries::read(source, context.comm, &context.workers)?;
        let rows = entries.diagonal.len();
        let null_space = basis(origin.null_space, rows)?;
        let may_be_singular = !null_space.is_empty();
        let declared = Groups::declared(origin.fields, &entries.matrix.columns.layout)?;
        let analysis = Analysis::new(&mut entries, may_be_singular, declared.as_ref(), &context.workers)?;

        let nodes = Nodes::find(&entries.matrix, source.block_size()?, origin.may_move_rows)?;
        let fields = Fields::new(&entries.matrix, &entries.diagonal, analysis.multiplier_flags(), &nodes, declared)?;
        let near_null_space = basis(source.near_null_space()?.or(operator.near_null_space()?).as_ref(), rows)?;
        let modes = Modes::new(near_null_space, &entries, &analysis, &fields, &nodes, origin.coordinates)?;
        let scaling = ScalingChoice::new(&entries, &analysis, &modes, origin)?;

        let mut system = Self {
            matrix: entries.matrix,
            kind: analysis.kind,
            rank: if origin.is_galerkin && analysis.kind != Kind::Definite { Rank::Deficient } else { Rank::Full },
            block_size: nodes.size,
            multipliers: (0..rows).filter(|&i| fields.is_multiplier_row(i)).count(),
            components: fields.vector.len(),
            scaling: scaling.remaining,
            is_badly_scaled: scaling.is_badly_scaled,
            is_symmetrized: analysis.is_symmetrized,
            modes: modes.vectors,
            motions: Vec::new(),
            amplitudes: modes.amplitudes,
            stiffnesses: Vec::new(),
            null_space,
            pattern: 0,
            transform: Transform {
                pinned: entries.pinned.map(Rc::new),
                is_completed: entries.is_completed,
                is_rescaled: scaling.is_rescaled,
                ..Transform::default()
            },
            clusters: Rc::new(analysis.clusters),
        };
        if scaling.is_rescaled || analysis.is_negative_definite {
            system.scale(scaling.applied)?;
        }
        if system.components > 1 {
            system.stiffnesses = system.stiffnesses_of(&entries.diagonal);
        }
        if let Some(gathering) = nodes.gathering()? {
            system.relocate(Rc::new(gathering))?;
        }
        system.pattern = system.digest_of_pattern();
        Ok(system)
    }

    /// A hash of this rank's pattern, its numbering and the block size.
    fn digest_of_pattern(&self) -> u64 {
        let pattern = &self.matrix.local.pattern;
        let numbering = &self.matrix.columns.numbering;
        digest((pattern.offsets(), pattern.items(), &numbering.own, &numbering.ghosts, self.block_size))
    }

    /// mᵢ² |aᵢᵢ| in each row of the scaled matrix, from the diagonal as it was before any scaling.
    fn stiffnesses_of(&self, diagonal: &[Scalar]) -> Vec<f64> {
        let mut stiffnesses = Vec::with_capacity(diagonal.len());
        for (i, entry) in diagonal.iter().enumerate() {
            let factor = self.transform.scaling.as_ref().map_or(1.0, |scaling| scaling.at(i, i).abs());
            let amplitude = self.amplitudes[i].of_primal();
            stiffnesses.push(amplitude.powi(2) * entry.modulus() * factor);
        }
        stiffnesses
    }

    /// A ← R A C, and v ← C⁻¹ v for the modes and the null space. Collective.
    fn scale(&mut self, scaling: Scaling) -> Result<()> {
        self.matrix.scale(&scaling)?;
        let inverses: Vec<f64> = scaling.columns.iter().map(|factor| 1.0 / factor).collect();
        for vector in self.modes.iter_mut().chain(&mut self.null_space) {
            scale_rows(vector, &inverses, 1);
        }
        for (amplitude, &inverse) in self.amplitudes.iter_mut().zip(&inverses) {
            amplitude.scale(inverse);
        }
        self.transform.scaling = Some(scaling);
        Ok(())
    }

    /// Takes the rows to other ranks. Collective.
    pub fn relocate(&mut self, moved: Rc<Move>) -> Result<()> {
        self.matrix = moved.matrix(self.take_matrix())?;
        self.scaling.rows = moved.forth(&self.scaling.rows, 1)?;
        self.scaling.columns = moved.forth(&self.scaling.columns, 1)?;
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
            transform: self.transform.clone(),
            clusters: self.clusters.clone(),
            ..*self
        }
    }

    /// The same with the entries of the matrix that it was read from. Collective.
    pub fn with_entries_of(&self, source: &Mat) -> Result<Self> {
        Ok(Self { matrix: self.entries_of(source)?, ..self.without_entries() })
    }

    /// The same with the entries of a later matrix, whose [`super::Fingerprint`] is near. `None` if that has another
    /// pattern or symmetry. Collective.
    pub fn with_later_entries(&self, source: &Mat, workers: &Workers) -> Result<Option<Self>> {
        let comm = self.layout().comm;
        let mut system = self.without_entries();
        let mut matrix = source.read_by(comm, workers)?;
        if let Some(pinned) = &self.transform.pinned {
            system.transform.pinned = Some(Rc::new(pinned.remove_again(&mut matrix)?));
        }
        if !has_symmetry_of(self, &matrix, workers)? {
            return Ok(None);
        }
        system.matrix = system.transform.matrix_without_pinned(matrix)?;
        Ok(comm.all(system.digest_of_pattern() == self.pattern)?.then_some(system))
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
