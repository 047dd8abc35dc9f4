//! From the command line to a distributed system and a solver for it.

use crate::arguments::{Gallery, Load, System};
use crate::coordinates::Points;
use crate::options::{self, PetscOption};
use crate::stored::{self, Rhs, Stored};
use crate::{BAD_INPUT, complain, gallery, kind, refusal};
use ddschur::internal::*;
use ddschur::{Error, Result, Scalar, Session};

/// Bytes that an entry of a gallery matrix takes while it is assembled.
const ASSEMBLY_BYTES: f64 = 48.0;

/// Runs `work` with PETSc started. An error is printed once, and not by every rank.
pub fn in_session(options: &[PetscOption], work: impl FnOnce(Comm) -> Result<u8>) -> Result<u8> {
    let _session = Session::start(options::words(options))?;
    let comm = Comm::world()?;
    Ok(work(comm).unwrap_or_else(|error| {
        // Our own errors reach every rank. One of PETSc's may not, and the others would wait.
        let may_be_alone =
            matches!(error, Error::Petsc(_)) && !last_message().starts_with("ddschur: ") && comm.size > 1;
        if comm.rank == 0 || may_be_alone {
            complain(explained(error));
        }
        if may_be_alone {
            abort(BAD_INPUT.into());
        }
        BAD_INPUT
    }))
}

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
    Layout::new(comm, block_size * (nodes * (comm.rank + 1) / comm.size - nodes * comm.rank / comm.size))
}

/// Each rank's part of what rank 0 holds, given how long that part is. Collective.
fn scattered<T: bytemuck::Pod>(comm: Comm, whole: &[T], own_len: usize) -> Result<Vec<T>> {
    let parts = Layout::new(comm, own_len)?;
    let mut outbox = Outbox::default();
    if comm.rank == 0 {
        for rank in 0..comm.size {
            outbox.to(rank).put(&whole[parts.range_of(rank)]);
        }
    }
    received(comm, outbox)
}

impl Loaded {
    /// Collective.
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

    /// Collective.
    fn from_files(comm: Comm, system: &System) -> Result<Self> {
        // The other ranks hold zeros, so a sum gives them rank 0's figures.
        let stored = on_first_rank(comm, || Stored::read(system))?.unwrap_or_default();
        let Stored { name, size, entries, block_size, rhs, points, warnings } = stored;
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

    /// Collective.
    pub fn from_gallery(comm: Comm, gallery: &Gallery) -> Result<Self> {
        let problem = gallery::problem(gallery)?;
        let (block_size, dimension) = (problem.block_size(), problem.dimension());
        let entries = problem.nodes() as f64 * if block_size > 1 { 243.0 } else { 9.0 } / comm.size as f64;
        let (needed, free) = (entries * ASSEMBLY_BYTES / 1048576.0, free_megabytes() / comm.ranks_on_node()? as f64);
        if comm.any(needed > free)? {
            return Err(refusal(format!(
                "the problem needs about {needed:.0} MB on each rank, more than is free. Make it smaller."
            )));
        }
        let rows = layout(comm, problem.nodes(), block_size)?;
        let nodes = rows.own().start / block_size..rows.own().end / block_size;
        let boxes = gallery.boxes.map(|side| {
            std::array::from_fn(|axis| if axis < dimension { problem.cells[axis].min(side.into()) } else { 1 })
        });
        let matrix = if gallery.matis {
            let boxes: [usize; 3] = boxes.unwrap_or([comm.size, 1, 1]);
            if boxes.iter().product::<usize>() != comm.size {
                return Err(refusal("--matis with --boxes needs one rank for each box."));
            }
            let (indices, local) = problem.subdomain(boxes, comm.rank);
            let local = Mat::from_rows(
                Comm::alone(),
                &local,
                &Numbering { own: 0..indices.len(), ghosts: Vec::new() },
                block_size,
            )?;
            local.flag_as(problem.kind)?;
            Mat::from_subdomain(comm, rows.own().len(), block_size, &indices, &local)?
        } else {
            let (pattern, values) = problem.rows(nodes.clone());
            let DistCsr { local, columns } = DistCsr::from_global(&rows, &pattern, values)?;
            Mat::from_rows(comm, &local, &columns.numbering, block_size)?
        };
        matrix.flag_as(problem.kind)?;
        if block_size > 1 && !gallery.no_modes {
            matrix.attach_rigid_body_modes(&nodes.flat_map(|node| problem.coordinates(node)).collect::<Vec<_>>())?;
        }
        let subdomains = |boxes: [usize; 3]| {
            let (count, subdomain) = (boxes.iter().product::<usize>(), |index| problem.subdomain(boxes, index));
            let own = (count * comm.rank / comm.size..count * (comm.rank + 1) / comm.size).map(subdomain);
            own.map(|(rows, matrix)| {
                Ok(UserSubdomain {
                    indices: rows.iter().map(|&row| row as i64).collect(),
                    neumann: Some(Mat::sequential(&matrix)?),
                })
            })
            .collect()
        };
        let name = gallery.problem.clone().unwrap_or_default();
        Ok(Self {
            name,
            matrix,
            rows,
            subdomains: boxes.filter(|_| !gallery.matis).map(subdomains).transpose()?,
            points: None,
            rhs: None,
            warnings: if comm.rank == 0 { gallery::warnings(gallery)? } else { Vec::new() },
        })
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
        if let Some((state, subdomains)) = state.as_ref().zip(self.subdomains.take()) {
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

/// Runs `work` on rank 0, and gives every rank its error. Collective.
pub fn on_first_rank<T>(comm: Comm, work: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
    comm.together(|| (comm.rank == 0).then(work).transpose())
}

/// Delivers the packets, and joins what came here. Collective.
fn received<T: bytemuck::Pod>(comm: Comm, outbox: Outbox) -> Result<Vec<T>> {
    Ok(comm.exchange(outbox)?.into_iter().flat_map(|(_, mut packet)| packet.take::<T>()).collect())
}

/// The ranks' parts one after another, on rank 0. Collective.
pub fn gathered<T: bytemuck::Pod>(comm: Comm, own: &[T]) -> Result<Vec<T>> {
    let mut outbox = Outbox::default();
    outbox.to(0).put(own);
    received(comm, outbox)
}
