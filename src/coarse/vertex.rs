//! The coarse space of BPS: for each vertex, its hat function over the edges and faces that it borders, times each
//! of the modes (Carvalho, Giraud and Meurant 2001, section 2.3).

use super::harmonic::{Diffusion, relative_row_sums};
use super::subdomain::mode_count;
use crate::decompose::Subdomain;
use crate::error::Result;
use crate::indices::GlobalIndex;
use crate::interface::Substructure;
use crate::interface::topology::{Class, Classes};
use crate::kernels::{Field, ONE, Scalar, ZERO};
use crate::petsc::{DistCsr, Layout, Subset};
use crate::settings::Interpolation;
use faer::Mat;

/// A vertex of one Γᵢ.
struct Vertex {
    /// Its place among the classes of Γᵢ.
    class: usize,
    /// The local index of its first unknown, which stands for it in all subdomains.
    first_unknown: usize,
}

/// Z, whose column for vertex k and mode m is Σᵢ Rᵢᵀ Dᵢ (φₖ m), with the hat function φₖ on each Γᵢ. Collective.
pub fn basis(substructure: &Substructure, subdomains: &[Subdomain], interpolation: Interpolation) -> Result<DistCsr> {
    let interface = &substructure.interface;
    let boundaries = substructure.boundaries();
    let comm = substructure.context.comm;
    let classes: Vec<Classes> = subdomains.iter().map(Classes::new).collect();
    let row_sums = relative_row_sums(substructure, subdomains)?;
    let vertices: Vec<_> = (0..subdomains.len()).map(|i| vertices(&classes[i], &boundaries.at[i])).collect();
    let first_unknowns = vertices.iter().flatten().map(|vertex| vertex.first_unknown);
    let Subset { layout: vertex_layout, numbers: vertex_numbers } =
        boundaries.halo.number_marked::<usize>(first_unknowns)?;
    let mode_count = mode_count(substructure)?;

    let mut entries = Vec::new();
    comm.together(|| {
        for (i, subdomain) in subdomains.iter().enumerate() {
            let span = boundaries.at.span(i);
            let classes = &classes[i];
            let weights = &substructure.weights[span.clone()];
            let block_size = interface.block_size;
            let diffusion = Diffusion { subdomain, classes, row_sums: &row_sums[span], block_size, interpolation };
            let hats = hat_functions(&diffusion, &vertices[i])?;
            for (u, row) in boundaries.globals(i).enumerate() {
                for (k, vertex) in vertices[i].iter().enumerate() {
                    if !vertex.supports(classes, u) {
                        continue;
                    }
                    let first_column = mode_count * vertex_numbers[vertex.first_unknown].expect("marked above");
                    for m in 0..mode_count {
                        let value = (hats[(u, k)] * interface.modes[i][(u, m)]).times(weights[u]);
                        if value != ZERO {
                            entries.push((row.number(), first_column + m, value));
                        }
                    }
                }
            }
        }
        Ok(())
    })?;
    let columns = Layout::new(comm, mode_count * vertex_layout.own().len())?;
    DistCsr::from_entries(interface.layout(), &columns, entries.into_iter())
}

/// The vertices among the classes of a Γᵢ, whose unknowns have the local indices `boundary`.
fn vertices(classes: &Classes, boundary: &[u32]) -> Vec<Vertex> {
    let mut vertices = Vec::new();
    for (c, class) in classes.all.iter().enumerate() {
        if class.is_vertex() {
            let first_position = class.members[0] as usize;
            vertices.push(Vertex { class: c, first_unknown: boundary[first_position] as usize });
        }
    }
    vertices
}

/// The φₖ on Γᵢ, as columns. Each is one at its vertex and zero at the others.
fn hat_functions(diffusion: &Diffusion, vertices: &[Vertex]) -> Result<Mat<Scalar>> {
    let class_of = &diffusion.classes.class_of;
    let at_vertices =
        Mat::from_fn(class_of.len(), vertices.len(), |u, k| if class_of[u] == vertices[k].class { ONE } else { ZERO });
    diffusion.extend(Class::is_vertex, at_vertices)
}

impl Vertex {
    /// Whether position u of Γᵢ lies in this vertex, or in an edge or a face that it borders.
    fn supports(&self, classes: &Classes, u: usize) -> bool {
        let class = classes.class_of[u];
        class == self.class || classes.all[class].border.contains(&self.class)
    }
}
