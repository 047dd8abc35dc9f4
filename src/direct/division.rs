//! The top of the nested dissection: a part for each of some ranks, and the separators between the parts.

use crate::decompose::Graph;
use crate::error::Result;
use crate::kernels::sparse::bisector::Bisector;
use crate::kernels::sparse::cholesky_flops;
use crate::kernels::sparse::clusters::Clusters;
use crate::kernels::sparse::partition::Balance;
use crate::kernels::{Lists, Workers};
use crate::petsc::{Comm, DistCsr, Layout, Outbox};

/// A row's *label* is the rank whose part eliminates it, or this if no part does.
pub const SEPARATOR: usize = usize::MAX;

/// Our own bisection finds the best separators, but needs a copy of the compressed graph on each part's rank. That copy is made if
/// the graph has at most this many edges.
const SMALL_GRAPH: usize = 1 << 24;
/// It is also made if the graph has at most this many edges for each entry in a rank's share of the matrix.
const GRAPH_PER_MATRIX: usize = 4;
/// Every rank sends its rows to each copy, so there are no more than these.
const MOST_COPIES: usize = 16;
/// The cut between the ranks is kept if its separator takes at most so many flops for each edge of the graph.
const FLOPS_PER_EDGE: f64 = 500.0;
/// No rank may then have more than this times the mean number of nodes.
const LARGEST_IMBALANCE: f64 = 1.2;
/// A node with more neighbours than this times √(the number of nodes) is eliminated last, as in AMD.
const DENSE: f64 = 10.0;
/// Stands for the vertex of a node that has none in the compressed graph.
const NO_VERTEX: usize = usize::MAX;

/// The rank that works on a part.
fn rank_of(part: usize, parts: usize, comm: Comm) -> usize {
    part * comm.size / parts
}

/// The part that this rank works on, if it has one.
pub fn own_part(parts: usize, comm: Comm) -> Option<usize> {
    (0..parts).find(|&part| rank_of(part, parts, comm) == comm.rank)
}

/// What the dissection does with a node.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    /// It is dissected.
    Ordinary,
    /// It is joined to much of the graph, and goes to the root.
    Dense,
    /// It has no neighbour, and goes to the nearest rank with a part.
    Isolated,
}

/// The role of each own node.
fn roles(graph: &Graph) -> Vec<Role> {
    let most_neighbours = DENSE * (graph.nodes.layout.total() as f64).sqrt();
    let mut roles = Vec::with_capacity(graph.nodes.owned());
    for v in 0..graph.nodes.owned() {
        // A node's list holds the node itself.
        let degree = graph.edges[v].len();
        if graph.is_dense[v] && degree as f64 > most_neighbours {
            roles.push(Role::Dense);
        } else if degree > 1 {
            roles.push(Role::Ordinary);
        } else {
            roles.push(Role::Isolated);
        }
    }
    roles
}

/// For each own row, the rank that is to eliminate it, or [`SEPARATOR`]. Collective.
pub fn divide(matrix: &DistCsr, block_size: usize, parts: usize, workers: &Workers) -> Result<Vec<usize>> {
    let comm = matrix.columns.comm();
    let graph = Graph::new(matrix, block_size, workers)?;
    let roles = roles(&graph);
    let mut labels = if parts == 1 {
        vec![0; graph.nodes.owned()]
    } else if let Some(labels) = along_ranks(&graph, parts)? {
        labels
    } else {
        by_partitioner(matrix, &graph, &roles, parts)?
    };
    let nearest_part = comm.rank * parts / comm.size;
    for (label, role) in labels.iter_mut().zip(roles) {
        match role {
            Role::Ordinary => (),
            Role::Dense => *label = SEPARATOR,
            Role::Isolated => *label = rank_of(nearest_part, parts, comm),
        }
    }
    Ok((0..matrix.local.rows()).map(|i| labels[i / block_size]).collect())
}

/// The labels from the cut between the ranks' own rows. `None` unless those are even, and the separator is cheaper
/// to factor than a better one is to find. A coarse matrix often is so, since its graph is small and dense. Collective.
fn along_ranks(graph: &Graph, parts: usize) -> Result<Option<Vec<usize>>> {
    let comm = graph.nodes.comm();
    if parts < comm.size {
        return Ok(None);
    }
    let own_nodes = graph.nodes.owned();
    let [most_nodes] = comm.max([own_nodes])?;
    let is_even = (most_nodes * parts) as f64 <= LARGEST_IMBALANCE * graph.nodes.layout.total() as f64;
    if !is_even {
        return Ok(None);
    }
    let labels = along_cut(graph, &vec![comm.rank; own_nodes], parts)?;
    let own_separator = labels.iter().filter(|&&label| label == SEPARATOR).count();
    let [separator, edges] = comm.sum([own_separator, graph.edges.items().len()])?;
    let is_cheap = cholesky_flops(separator * graph.block_size, 0) <= FLOPS_PER_EDGE * edges as f64;
    Ok(if is_cheap { Some(labels) } else { None })
}

/// The labels from our own bisections or, if the copies of the graph would be too large or too many, from a
/// parallel partitioner. Collective.
fn by_partitioner(matrix: &DistCsr, graph: &Graph, roles: &[Role], parts: usize) -> Result<Vec<usize>> {
    let comm = graph.nodes.comm();
    if parts <= MOST_COPIES {
        let compressed = Compressed::new(graph, roles)?;
        let [edges, entries] = comm.sum([compressed.edges.items().len(), matrix.local.values.len()])?;
        if edges <= SMALL_GRAPH.max(GRAPH_PER_MATRIX * entries / comm.size) {
            return compressed.dissect(parts);
        }
    }
    along_cut(graph, &graph.partition(parts)?, parts)
}

/// The labels from a part for each own node. The nodes on the lower side of the cut are the separator. Collective.
fn along_cut(graph: &Graph, own_parts: &[usize], parts: usize) -> Result<Vec<usize>> {
    let part_of = graph.nodes.extended(own_parts, 1)?;
    let mut labels = Vec::with_capacity(graph.nodes.owned());
    for (v, neighbours) in graph.edges.iter().enumerate() {
        let mut neighbours = neighbours.iter().map(|&u| u as usize);
        let is_on_cut = graph.is_dense[v] || neighbours.any(|u| part_of[u] > part_of[v] && !graph.is_dense[u]);
        labels.push(if is_on_cut { SEPARATOR } else { rank_of(part_of[v], parts, graph.nodes.comm()) });
    }
    Ok(labels)
}

/// The graph with one vertex for each run of nodes that have the same neighbours.
struct Compressed {
    vertices: Layout,
    /// For each own node, the place of its vertex among this rank's, or [`NO_VERTEX`].
    vertex_of: Vec<usize>,
    /// For each own vertex, its global neighbours and its number of nodes.
    edges: Lists<u32>,
    weights: Vec<u32>,
}

impl Compressed {
    /// Compresses the ordinary nodes. Collective.
    fn new(graph: &Graph, roles: &[Role]) -> Result<Self> {
        // The first node of a run is its representative.
        let mut representatives: Vec<usize> = Vec::new();
        let mut weights: Vec<u32> = Vec::new();
        let mut vertex_of = vec![NO_VERTEX; graph.nodes.owned()];
        for v in (0..graph.nodes.owned()).filter(|&v| roles[v] == Role::Ordinary) {
            let continues_run = representatives.last().is_some_and(|&first| graph.edges[first] == graph.edges[v]);
            if !continues_run {
                representatives.push(v);
                weights.push(0);
            }
            let vertex = representatives.len() - 1;
            weights[vertex] += 1;
            vertex_of[v] = vertex;
        }
        let vertices = Layout::new(graph.nodes.comm(), representatives.len())?;

        // For each local node, the global vertex that it represents, if any.
        let mut represented = vec![NO_VERTEX; graph.nodes.owned()];
        for (&v, vertex) in representatives.iter().zip(vertices.own()) {
            represented[v] = vertex;
        }
        let represented = graph.nodes.extended(&represented, 1)?;
        let mut edges = Lists::default();
        for &v in &representatives {
            let neighbours = graph.edges[v].iter().map(|&u| represented[u as usize]);
            edges.push(neighbours.filter(|&vertex| vertex != NO_VERTEX).map(|vertex| vertex as u32));
        }
        Ok(Self { vertices, vertex_of, edges, weights })
    }

    /// The labels of the own nodes. Each part's rank makes the bisections on its own way down the tree, so those that
    /// two ranks share are made twice, with the same result. Collective.
    fn dissect(&self, parts: usize) -> Result<Vec<usize>> {
        let comm = self.vertices.comm;
        let whole = self.gather_on((0..parts).map(|part| rank_of(part, parts, comm)))?;
        let claimed = comm.together(|| match own_part(parts, comm) {
            Some(part) => Ok(whole.vertices_of_part(part, parts)),
            None => Ok(Vec::new()),
        })?;

        // Each part's rank tells the owners of its vertices. A vertex that no part claims lies in a separator.
        let mut outbox = Outbox::default();
        for run in claimed.chunk_by(|&a, &b| self.vertices.owner(a) == self.vertices.owner(b)) {
            outbox.to(self.vertices.owner(run[0])).put(run);
        }
        let mut labels = vec![SEPARATOR; self.weights.len()];
        for (rank, mut packet) in comm.exchange(outbox)? {
            for vertex in packet.items::<usize>() {
                labels[vertex - self.vertices.own().start] = rank;
            }
        }
        Ok(self.vertex_of.iter().map(|&vertex| if vertex == NO_VERTEX { SEPARATOR } else { labels[vertex] }).collect())
    }

    /// The whole graph on the given ranks, and an empty one on the others. Collective.
    fn gather_on(&self, ranks: impl Iterator<Item = usize>) -> Result<WholeGraph> {
        let mut outbox = Outbox::default();
        for rank in ranks {
            let packet = outbox.to(rank).put(&self.weights);
            for neighbours in self.edges.iter() {
                packet.put(neighbours);
            }
        }
        let mut whole = WholeGraph::default();
        for (_, mut packet) in self.vertices.comm.exchange(outbox)? {
            whole.weights.extend(packet.items::<u32>());
            while packet.has_more() {
                whole.edges.push(packet.items());
            }
        }
        Ok(whole)
    }
}

/// The compressed graph, held whole on one rank.
#[derive(Default)]
struct WholeGraph {
    edges: Lists<u32>,
    weights: Vec<u32>,
}

impl WholeGraph {
    /// The increasing vertices of one of `parts` parts, by nested dissection (George 1973).
    fn vertices_of_part(&self, part: usize, parts: usize) -> Vec<usize> {
        // Halving gives equal leaves only, so other numbers of parts take several leaves each.
        let leaves = if parts.is_power_of_two() { parts } else { 2 * parts.next_power_of_two() };
        let own = part * leaves / parts..(part + 1) * leaves / parts;
        let clusters = Clusters::new(&self.edges, self.weights.len());
        let mut bisector = Bisector::new(&self.edges, &self.weights, &clusters);

        // Each set of vertices is to be divided into some leaves.
        let mut sets = vec![((0..self.weights.len() as u32).collect::<Vec<_>>(), 0..leaves)];
        let mut claimed = Vec::new();
        while let Some((vertices, leaves)) = sets.pop() {
            if own.start <= leaves.start && leaves.end <= own.end {
                claimed.extend(vertices.into_iter().map(|v| v as usize));
            } else if leaves.start < own.end && own.start < leaves.end {
                let [first, second, _] = bisector.bisect(&vertices, Balance::Equal);
                let middle = leaves.start.midpoint(leaves.end);
                sets.extend([(first, leaves.start..middle), (second, middle..leaves.end)]);
            }
        }
        claimed.sort_unstable();
        claimed
    }
}
