//! A parallel partitioner for a PETSc that has none: cells grow around seeds, and METIS divides the graph of the cells.
//!
//! The nodes are divided into a few groups, and each group again. Every group has its own cells and its own leading
//! rank, so the graph that a rank divides does not grow with the number of parts.

use super::Graph;
use crate::error::Result;
use crate::kernels::Lists;
use crate::kernels::lists::sorted_set;
use crate::kernels::sparse::partition::in_shares;
use crate::kernels::vectors::noise;
use crate::petsc::{Comm, Outbox};
use std::collections::BTreeMap;

/// A group is divided into at most so many at once.
const FAN_OUT: usize = 4;
/// The cells of a group.
const CELLS: f64 = 2000.0;
const NONE: usize = usize::MAX;

/// The parts that some nodes are meant for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Group {
    first: usize,
    count: usize,
}

impl Group {
    fn divided(self) -> Vec<Self> {
        let pieces = self.count.min(FAN_OUT);
        let start = |piece: usize| self.first + piece * self.count / pieces;
        (0..pieces).map(|piece| Self { first: start(piece), count: start(piece + 1) - start(piece) }).collect()
    }
}

/// Two cells of a group that touch. A cell is named by the global node of its seed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Contact {
    group: Group,
    cell: usize,
    other: usize,
}

/// The contact of a cell with itself counts its nodes.
type Contacts = BTreeMap<Contact, usize>;

/// A part below `parts` for each own node. Collective.
pub fn partition(graph: &Graph, parts: usize) -> Result<Vec<usize>> {
    let mut groups = vec![Group { first: 0, count: parts }; graph.nodes.owned()];
    while graph.nodes.comm().any(groups.iter().any(|group| group.count > 1))? {
        groups = divide(graph, &graph.nodes.extended(&groups, 1)?, parts)?;
    }
    Ok(groups.into_iter().map(|group| group.first).collect())
}

/// The neighbours of a node within its group.
fn neighbours<'a>(graph: &'a Graph, groups: &'a [Group], v: usize) -> impl Iterator<Item = usize> + 'a {
    let all = graph.edges[v].iter().map(|&u| u as usize);
    all.filter(move |&u| groups[u] == groups[v] && !graph.is_dense[u] && !graph.is_dense[v])
}

/// The cell of each local node; `NONE` in a component with no seed. Collective.
fn grow_cells(graph: &Graph, groups: &[Group], parts: usize) -> Result<Vec<usize>> {
    let nodes = &graph.nodes;
    let mut cells = vec![NONE; nodes.len()];
    for (v, node) in nodes.layout.own().enumerate() {
        let group_size = nodes.layout.total() as f64 * groups[v].count as f64 / parts as f64;
        if noise(node, groups[v].count).abs() * group_size < CELLS {
            cells[v] = node;
        }
    }
    let mut open: Vec<usize> = (0..nodes.owned()).filter(|&v| cells[v] == NONE).collect();
    loop {
        nodes.spread(&mut cells, 1)?;
        let nearest =
            |&v: &usize| Some((v, neighbours(graph, groups, v).map(|u| cells[u]).find(|&cell| cell != NONE)?));
        let reached: Vec<_> = open.iter().filter_map(nearest).collect();
        if nodes.comm().all(reached.is_empty())? {
            return Ok(cells);
        }
        reached.into_iter().for_each(|(v, cell)| cells[v] = cell);
        open.retain(|&v| cells[v] == NONE);
    }
}

/// Sums the contacts on the ranks that `destination` names. Collective.
fn summed_on(comm: Comm, contacts: Contacts, destination: impl Fn(Contact) -> usize) -> Result<Contacts> {
    let mut outbox = Outbox::default();
    for (contact, count) in contacts {
        outbox.to(destination(contact)).put_one(contact).put_one(count);
    }
    let mut sums = Contacts::new();
    for (_, mut packet) in comm.exchange(outbox)? {
        while packet.has_more() {
            let contact = packet.take_one();
            *sums.entry(contact).or_default() += packet.take_one::<usize>();
        }
    }
    Ok(sums)
}

/// The next group of each own node, from the groups of the local ones. Collective.
fn divide(graph: &Graph, groups: &[Group], parts: usize) -> Result<Vec<Group>> {
    let layout = &graph.nodes.layout;
    let comm = layout.comm;
    let cells = grow_cells(graph, groups, parts)?;
    let own_cells = &cells[..graph.nodes.owned()];
    let mut contacts = Contacts::new();
    for (v, &cell) in own_cells.iter().enumerate().filter(|&(_, &cell)| cell != NONE) {
        let others = neighbours(graph, groups, v).map(|u| cells[u]).filter(|&other| other != cell);
        for other in others.chain([cell]) {
            *contacts.entry(Contact { group: groups[v], cell, other }).or_default() += 1;
        }
    }
    // By way of the seed's owner, so that a leader hears of each contact once.
    let contacts = summed_on(comm, contacts, |contact| layout.owner(contact.cell))?;
    let contacts = summed_on(comm, contacts, |contact| contact.group.first * comm.size / parts)?;

    let mut outbox = Outbox::default();
    for of_group in Vec::from_iter(contacts).chunk_by(|a, b| a.0.group == b.0.group) {
        for (cell, group) in divide_cells(of_group) {
            outbox.to(layout.owner(cell)).put_one(cell).put_one(group);
        }
    }
    let mut of_seed = BTreeMap::<usize, Group>::new();
    for (_, mut packet) in comm.exchange(outbox)? {
        while packet.has_more() {
            of_seed.insert(packet.take_one::<usize>() - layout.own().start, packet.take_one());
        }
    }
    let wanted = sorted_set(own_cells.iter().copied().filter(|&cell| cell != NONE));
    let of_cell = layout.fetch(&wanted, |seed, list| list.push(of_seed[&seed]))?;
    let next = |(node, (cell, group)): (usize, (&usize, &Group))| match wanted.binary_search(cell) {
        Ok(k) => of_cell[k][0],
        // A component with no seed is small, and any piece will do.
        Err(_) => group.divided()[node * group.count.min(FAN_OUT) / layout.total()],
    };
    Ok(layout.own().zip(own_cells.iter().zip(groups)).map(next).collect())
}

/// Each cell of one group with its next group, from the group's contacts in order.
fn divide_cells(contacts: &[(Contact, usize)]) -> Vec<(usize, Group)> {
    let next = contacts[0].0.group.divided();
    let with_itself = contacts.iter().filter(|(contact, _)| contact.cell == contact.other);
    let (cells, sizes): (Vec<usize>, Vec<u32>) =
        with_itself.map(|&(contact, size)| (contact.cell, size as u32)).unzip();
    let vertex = |cell: usize| cells.partition_point(|&other| other < cell);
    let pairs = contacts.iter().map(|(contact, _)| (vertex(contact.cell), vertex(contact.other) as u32));
    let shares: Vec<usize> = next.iter().map(|group| group.count).collect();
    let pieces = in_shares(&Lists::grouped(cells.len(), pairs), &sizes, &shares);
    cells.iter().zip(pieces).map(|(&cell, piece)| (cell, next[piece as usize])).collect()
}
