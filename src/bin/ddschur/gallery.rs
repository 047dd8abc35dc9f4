//! A problem of the gallery, from its flags to its distributed matrix.

use crate::arguments::Gallery;
use crate::ranks::share;
use crate::refusal;
use ddschur::internal::{Comm, DistCsr, Layout, Mat, Numbering, Parameters, Problem, UserSubdomain, free_megabytes};
use ddschur::{Result, Scalar};

/// A grid that is fine enough to show every pattern of coefficients.
const SAMPLE_CELLS: usize = 12;
/// No problem has this value of a parameter by default.
const SAMPLE_VALUE: f64 = 0.3;
/// Bytes that an entry of a gallery matrix takes while it is assembled.
const ASSEMBLY_BYTES: f64 = 48.0;
/// The most entries in the rows of a node: 3 by 3 for each of 27 neighbours in elasticity, and else 9.
const ELASTIC_NODE_ENTRIES: f64 = 243.0;
const SCALAR_NODE_ENTRIES: f64 = 9.0;
const MEGABYTE: f64 = 1048576.0;

pub fn name(gallery: &Gallery) -> &str {
    gallery.problem.as_deref().unwrap_or_default()
}

pub fn problem(gallery: &Gallery) -> Result<Problem> {
    let Gallery { cells, scale, epsilon, angle, contrast, seed, .. } = *gallery;
    Problem::new(name(gallery), Parameters { cells, scale, epsilon, angle, contrast, seed: seed.into() })
}

/// Refuses a problem whose assembly would not fit the memory. Collective.
pub fn require_memory(comm: Comm, problem: &Problem) -> Result<()> {
    let node_entries = if problem.block_size() > 1 { ELASTIC_NODE_ENTRIES } else { SCALAR_NODE_ENTRIES };
    let own_entries = problem.nodes() as f64 * node_entries / comm.size as f64;
    let needed = own_entries * ASSEMBLY_BYTES / MEGABYTE;
    let free = free_megabytes() / comm.ranks_on_node()? as f64;
    if comm.any(needed > free)? {
        return Err(refusal(format!(
            "the problem needs about {needed:.0} MB on each rank, more than is free. Make it smaller."
        )));
    }
    Ok(())
}

/// The boxes along each axis, if `--boxes` is given. Each box has at least one cell.
fn boxes(problem: &Problem, gallery: &Gallery) -> Option<[usize; 3]> {
    let side = usize::from(gallery.boxes?);
    Some(problem.cells.map(|cells| side.min(cells).max(1)))
}

/// The matrix, with its kind and any rigid-body modes. Collective.
pub fn matrix(problem: &Problem, gallery: &Gallery, rows: &Layout) -> Result<Mat> {
    let block_size = problem.block_size();
    let own_nodes = rows.own().start / block_size..rows.own().end / block_size;
    let matrix = if gallery.matis {
        let slabs = [rows.comm.size, 1, 1];
        unassembled(problem, boxes(problem, gallery).unwrap_or(slabs), rows)?
    } else {
        let (pattern, values) = problem.rows(own_nodes.clone());
        let DistCsr { local, columns } = DistCsr::from_global(rows, &pattern, values)?;
        Mat::from_rows(rows.comm, &local, &columns.numbering, block_size)?
    };
    matrix.flag_as(problem.kind)?;
    if block_size > 1 && !gallery.no_modes {
        let coordinates: Vec<f64> = own_nodes.flat_map(|node| problem.coordinates(node)).collect();
        matrix.attach_rigid_body_modes(&coordinates)?;
    }
    Ok(matrix)
}

/// A MATIS matrix, with the Neumann matrix of one box on each rank. Collective.
fn unassembled(problem: &Problem, boxes: [usize; 3], rows: &Layout) -> Result<Mat> {
    let comm = rows.comm;
    if boxes.iter().product::<usize>() != comm.size {
        return Err(refusal("--matis with --boxes needs one rank for each box."));
    }
    let (global_rows, neumann) = problem.subdomain(boxes, comm.rank);
    let columns = Numbering { own: 0..global_rows.len(), ghosts: Vec::new() };
    let local = Mat::from_rows(Comm::alone(), &neumann, &columns, problem.block_size())?;
    local.flag_as(problem.kind)?;
    Mat::from_subdomain(comm, rows.own().len(), problem.block_size(), &global_rows, &local)
}

/// This rank's share of the box subdomains, if they are asked for and a MATIS matrix does not carry them.
pub fn own_subdomains(comm: Comm, problem: &Problem, gallery: &Gallery) -> Result<Option<Vec<UserSubdomain>>> {
    if gallery.matis {
        return Ok(None);
    }
    let Some(boxes) = boxes(problem, gallery) else { return Ok(None) };
    let mut subdomains = Vec::new();
    for index in share(comm, boxes.iter().product()) {
        let (global_rows, neumann) = problem.subdomain(boxes, index);
        let indices = global_rows.iter().map(|&row| row as i64).collect();
        subdomains.push(UserSubdomain { indices, neumann: Some(Mat::sequential(&neumann)?) });
    }
    Ok(Some(subdomains))
}

/// The entries of the problem's matrix on a small grid.
fn sample_values(gallery: &Gallery, parameters: Parameters) -> Result<Vec<Scalar>> {
    let sample = Problem::new(name(gallery), Parameters { cells: Some(SAMPLE_CELLS), ..parameters })?;
    let (_, values) = sample.rows(0..sample.nodes());
    Ok(values)
}

/// A warning for each parameter that was given, and that the problem does not depend on.
pub fn warnings(gallery: &Gallery) -> Result<Vec<String>> {
    let default = Parameters::default();
    let trials = [
        ("--epsilon", gallery.epsilon, Parameters { epsilon: Some(SAMPLE_VALUE), ..default }),
        ("--angle", gallery.angle, Parameters { angle: Some(SAMPLE_VALUE), ..default }),
        ("--contrast", gallery.contrast, Parameters { contrast: Some(SAMPLE_VALUE), ..default }),
    ];
    let mut warnings = Vec::new();
    for (flag, given, changed) in trials {
        if given.is_some() && sample_values(gallery, changed)? == sample_values(gallery, default)? {
            warnings.push(format!("{flag} was not used: {} has no such parameter.", name(gallery)));
        }
    }
    Ok(warnings)
}
