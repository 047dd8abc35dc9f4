//! From the command line to a distributed system and a solver for it.

use crate::arguments::{Gallery, Load, System};
use crate::coordinates::Points;
use crate::ranks::{on_first_rank, scattered, share};
use crate::stored::{self, Rhs, Stored};
use crate::{gallery, kind};
use ddschur::internal::{Comm, DistCsr, Field, Layout, Mat, ONE, Run, State, UserSubdomain, noise};
use ddschur::{Result, Scalar};

/// A distributed matrix, with what came with it.
pub struct Loaded {
    /// On rank 0, where it came from.
    pub name: String,
    pub matrix: Mat,
    pub rows: Layout,
    subdomains: Option<Vec<UserSubdomain>>,
    /// This rank's.
    points: Option<Points>,
    /// On rank 0, the right-hand side from a file.
    rhs: Option<Rhs>,
    /// On rank 0.
    pub warnings: Vec<String>,
}

/// An even share of the nodes for each rank. Collective.
fn layout(comm: Comm, nodes: usize, block_size: usize) -> Result<Layout> {
    Layout::new(comm, block_size * share(comm, nodes).len())
}

impl Loaded {
    /// The system of the file or of the gallery problem that the flags name. Collective.
    pub fn new(comm: Comm, system: &System) -> Result<Self> {
        if system.file.is_some() {
            return Self::from_files(comm, system);
        }
        let mut loaded = Self::from_gallery(comm, &system.gallery)?;
        let size = loaded.rows.total();
        if let Some(rhs) = on_first_rank(comm, || stored::read_rhs(system, None, size, &mut loaded.warnings))? {
            loaded.rhs = rhs;
        }
        Ok(loaded)
    }

    /// Rank 0 reads the files, and sends each rank its rows. Collective.
    fn from_files(comm: Comm, system: &System) -> Result<Self> {
        let stored = on_first_rank(comm, || Stored::read(system))?.unwrap_or_default();
        let Stored { name, size, entries, block_size, rhs, points, warnings } = stored;
        // The other ranks hold zeros, so a sum gives them rank 0's figures.
        let [size, block_size] = comm.sum([size, block_size])?;
        let rows = layout(comm, size / block_size, block_size)?;
        let DistCsr { local, columns } = DistCsr::from_entries(&rows, &rows, entries.iter().copied())?;
        drop(entries);
        let matrix = Mat::from_rows(comm, &local, &columns.numbering, block_size)?;
        if let Some(declared) = system.kind {
            matrix.flag_as(kind::of(declared))?;
        }
        let mut loaded = Self { name, matrix, rows, subdomains: None, points: None, rhs, warnings };
        if system.coordinates.is_some() {
            loaded.distribute(points.unwrap_or_default(), block_size)?;
        }
        Ok(loaded)
    }

    /// Gives each rank its points, and the matrix its rigid-body modes if a node's unknowns can be a displacement.
    /// Collective.
    fn distribute(&mut self, all: Points, block_size: usize) -> Result<()> {
        let comm = self.rows.comm;
        let [dimension] = comm.sum([all.dimension])?;
        let own_nodes = self.rows.own().len() / block_size;
        let values = scattered(comm, &all.values, own_nodes * dimension)?;
        if dimension == block_size {
            self.matrix.attach_rigid_body_modes(&values)?;
        } else {
            self.points = Some(Points { dimension, values });
        }
        Ok(())
    }

    /// Each rank assembles its own part of a gallery problem. Collective.
    pub fn from_gallery(comm: Comm, flags: &Gallery) -> Result<Self> {
        let problem = gallery::problem(flags)?;
        gallery::require_memory(comm, &problem)?;
        let rows = layout(comm, problem.nodes(), problem.block_size())?;
        let matrix = gallery::matrix(&problem, flags, &rows)?;
        let subdomains = gallery::own_subdomains(comm, &problem, flags)?;
        let name = gallery::name(flags).to_owned();
        let warnings = if comm.rank == 0 { gallery::warnings(flags)? } else { Vec::new() };
        Ok(Self { name, matrix, rows, subdomains, points: None, rhs: None, warnings })
    }

    /// On rank 0, where the right-hand side comes from.
    pub fn rhs_origin(&self, system: &System) -> String {
        stored::rhs_origin(system, self.rhs.as_ref())
    }

    /// This rank's part of the right-hand side. Collective.
    pub fn right_hand_side(&mut self, system: &System) -> Result<Vec<Scalar>> {
        let comm = self.rows.comm;
        let own = self.rows.own();
        let rhs = self.rhs.take();
        if comm.any(rhs.is_some())? {
            return scattered(comm, &rhs.unwrap_or_default().values, own.len());
        }
        if system.load == Some(Load::Ones) {
            return Ok(vec![ONE; own.len()]);
        }
        let seed = 7 + system.gallery.seed as usize;
        let random: Vec<_> = own.map(|row| Scalar::from_real(0.5 + 0.5 * noise(row, seed))).collect();
        let (x, b) = self.matrix.vectors()?;
        x.assign(&random)?;
        self.matrix.multiply(&x, &b, false)?;
        b.to_vec()
    }

    /// The solver that the options describe, not yet set up. Collective.
    pub fn solver(&mut self) -> Result<Run> {
        let comm = self.rows.comm;
        let run = Run::new(comm, &self.matrix)?;
        let state = State::of(&run.ksp)?;
        if let Some(subdomains) = self.subdomains.take()
            && let Some(state) = &state
        {
            state.solver_mut()?.change(|wishes| wishes.subdomains = Some(subdomains));
        }
        match self.points.take() {
            Some(points) if state.is_some() => run.ksp.set_coordinates(points.dimension, points.values)?,
            Some(points) if comm.rank == 0 => self.warnings.push(format!(
                "the coordinates were not used: PETSc's solvers get them only as rigid-body modes, which need a block \
                 size of {}.",
                points.dimension
            )),
            _ => (),
        }
        Ok(run)
    }
}
