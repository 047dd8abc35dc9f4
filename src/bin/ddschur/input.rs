//! From the command line to a distributed system and a solver for it.

use crate::arguments::{Gallery, Load, System};
use crate::files::{self, Entries};
use crate::{BAD_INPUT, refusal};
use ddschur::internal::*;
use ddschur::{Error, Result, Scalar, Session};

/// Bytes that an entry of a gallery matrix takes while it is assembled.
const ASSEMBLY_BYTES: f64 = 48.0;

/// Runs `work` with PETSc started. An error is printed once, and not by every rank.
pub fn in_session(options: &[String], work: impl FnOnce(Comm) -> Result<u8>) -> Result<u8> {
    let _session = Session::start(options)?;
    let comm = Comm::world()?;
    Ok(work(comm).unwrap_or_else(|error| {
        // Our own errors reach every rank. One of PETSc's may not, and the others would wait.
        let may_be_alone =
            matches!(error, Error::Petsc(_)) && !last_message().starts_with("ddschur: ") && comm.size > 1;
        if comm.rank == 0 || may_be_alone {
            eprintln!("{}", explained(error));
        }
        if may_be_alone {
            abort(BAD_INPUT.into());
        }
        BAD_INPUT
    }))
}

/// A distributed matrix, with what came with it.
pub struct Loaded {
    pub name: String,
    pub matrix: Mat,
    pub rows: Layout,
    subdomains: Option<Vec<UserSubdomain>>,
    /// On rank 0, the right-hand side that the file holds.
    rhs: Option<Vec<Scalar>>,
}

/// An even share of the nodes for each rank. Collective.
fn layout(comm: Comm, nodes: usize, block_size: usize) -> Result<Layout> {
    Layout::new(comm, block_size * (nodes * (comm.rank + 1) / comm.size - nodes * comm.rank / comm.size))
}

pub fn problem(gallery: &Gallery) -> Result<Problem> {
    let Gallery { cells, scale, epsilon, angle, contrast, seed, .. } = *gallery;
    Problem::new(
        gallery.problem.as_deref().unwrap_or_default(),
        Parameters { cells, scale, epsilon, angle, contrast, seed: seed.into() },
    )
}

impl Loaded {
    /// Collective.
    pub fn new(comm: Comm, system: &System) -> Result<Self> {
        let Some(path) = &system.file else { return Self::from_gallery(comm, &system.gallery) };
        let read = comm.together(|| (comm.rank == 0).then(|| files::read_matrix(path)).transpose())?;
        let (Entries { size, entries }, block_size, rhs) = read.unwrap_or_default();
        let [size, block_size] = comm.sum([size[0], block_size])?;
        let rows = layout(comm, size / block_size, block_size)?;
        let DistCsr { local, columns } = DistCsr::from_entries(&rows, &rows, entries.iter().copied())?;
        let matrix = Mat::from_rows(comm, &local, &columns.numbering, block_size)?;
        Ok(Self { name: path.display().to_string(), matrix, rows, subdomains: None, rhs })
    }

    /// Collective.
    pub fn from_gallery(comm: Comm, gallery: &Gallery) -> Result<Self> {
        let problem = problem(gallery)?;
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
            rhs: None,
        })
    }

    /// This rank's part of the right-hand side. Collective.
    pub fn right_hand_side(&mut self, system: &System) -> Result<Vec<Scalar>> {
        let (comm, size) = (self.rows.comm, self.rows.total());
        let stored = match &system.rhs {
            Some(path) => comm.together(|| (comm.rank == 0).then(|| files::read_vector(path, size)).transpose())?,
            None => self.rhs.take().filter(|_| system.load.is_none()),
        };
        if comm.any(stored.is_some())? {
            let mut outbox = Outbox::default();
            for (rank, whole) in (0..comm.size).flat_map(|rank| Some(rank).zip(stored.as_ref())) {
                outbox.to(rank).put(&whole[self.rows.range_of(rank)]);
            }
            return Ok(comm
                .exchange(outbox)?
                .into_iter()
                .flat_map(|(_, mut packet)| packet.take::<Scalar>())
                .collect());
        }
        if system.load == Some(Load::Ones) {
            return Ok(vec![ONE; self.rows.own().len()]);
        }
        let (x, b) = self.matrix.vectors()?;
        x.assign(
            &self
                .rows
                .own()
                .map(|row| Scalar::from_real(0.5 + 0.5 * noise(row, 7 + system.gallery.seed as usize)))
                .collect::<Vec<_>>(),
        )?;
        self.matrix.multiply(&x, &b, false)?;
        b.to_vec()
    }

    /// The solver that the options describe, not yet set up. Collective.
    pub fn solver(&mut self) -> Result<Run> {
        let run = Run::new(self.rows.comm, &self.matrix)?;
        if let Some((state, subdomains)) = State::of(&run.ksp)?.zip(self.subdomains.take()) {
            state.solver_mut()?.change(|wishes| wishes.subdomains = Some(subdomains));
        }
        Ok(run)
    }
}

/// The ranks' parts one after another, on rank 0. Collective.
pub fn gathered<T: bytemuck::Pod>(comm: Comm, own: &[T]) -> Result<Vec<T>> {
    let mut outbox = Outbox::default();
    outbox.to(0).put(own);
    Ok(comm.exchange(outbox)?.into_iter().flat_map(|(_, mut packet)| packet.take::<T>()).collect())
}
