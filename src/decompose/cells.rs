//! A parallel partitioner for a PETSc that has none: cells grow around seeds, and METIS divides the graph of the cells.
//!
//! The nodes are divided into a few groups, and each group again. Every group has its own cells and its own leading
//! rank, so the graph that a rank divides does not grow with the number of parts.

use super::Graph;
use crate::error::Result;
use crate::kernels::Lists;
use crate::kernels::lists::sorted_set;
use crate::kernels::sparse::partition::weighted_parts;
use crate::kernels::vectors::noise;
use crate::petsc::{Comm, Layout, Outbox};
use std::collections::BTreeMap;

/// A group is divided into at most so many at once.
const FAN_OUT: usize = 4;
/// The expected number of cells in a group.
const CELLS: f64 = 2000.0;
/// The cell of a node that no cell has reached. Any other cell is named by the global node of its seed.
const NO_CELL: usize = usize::MAX;

/// A range of parts, and so the nodes that are meant for one of them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Group {
    first: usize,
    count: usize,
}

impl Group {
    /// Up to `FAN_OUT` ranges of about equal length that make up this one.
    fn subgroups(self) -> Vec<Self> {
        let count = self.count.min(FAN_OUT);
        let mut subgroups = Vec::with_capacity(count);
        for k in 0..count {
            let start = k * self.count / count;
            let end = (k + 1) * self.count / count;
            subgroups.push(Self { first: self.first + start, count: end - start });
        }
        subgroups
    }
}

/// Two cells of a group that touch.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Contact {
    group: Group,
    cell: usize,
    other: usize,
}

/// The number of edges that make each contact. The contact of a cell with itself counts its nodes.
type Contacts = BTreeMap<Contact, usize>;

/// The subgroup that a cell goes to.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Assignment {
    cell: usize,
    subgroup: Group,
}

/// A part below `parts` for each own node. Collective.
pub fn partition(graph: &Graph, parts: usize) -> Result<Vec<usize>> {
    let nodes = &graph.nodes;
    let mut own_groups = vec![Group { first: 0, count: parts }; nodes.owned()];
    while nodes.comm().any(own_groups.iter().any(|group| group.count > 1))? {
        let local_groups = nodes.extended(&own_groups, 1)?;
        own_groups = divide(graph, &local_groups, parts)?;
    }
    Ok(own_groups.into_iter().map(|group| group.first).collect())
}

/// The subgroup of each own node, from the groups of the local ones. Collective.
fn divide(graph: &Graph, groups: &[Group], parts: usize) -> Result<Vec<Group>> {
    let layout = &graph.nodes.layout;
    let comm = layout.comm;
    let cells = grow_cells(graph, groups, parts)?;

    // The contacts go by way of the seed's owner, so that the leader of a group receives each of them once.
    let contacts = own_contacts(graph, groups, &cells);
    let contacts = summed_on(comm, contacts, |contact| layout.owner(contact.cell))?;
    let contacts = summed_on(comm, contacts, |contact| contact.group.first * comm.size / parts)?;
    let subgroup_of_seed = assign_cells(layout, contacts)?;

    let own_cells = &cells[..graph.nodes.owned()];
    let wanted = sorted_set(own_cells.iter().copied().filter(|&cell| cell != NO_CELL));
    let subgroup_of_wanted = layout.fetch(&wanted, |seed, list| list.push(subgroup_of_seed[&seed]))?;
    let mut subgroups = Vec::with_capacity(own_cells.len());
    for (v, node) in layout.own().enumerate() {
        if let Ok(k) = wanted.binary_search(&own_cells[v]) {
            subgroups.push(subgroup_of_wanted[k][0]);
        } else {
            // A component with no seed is small, and any subgroup will do.
            let choices = groups[v].subgroups();
            subgroups.push(choices[node * choices.len() / layout.total()]);
        }
    }
    Ok(subgroups)
}

/// The neighbours of a node within its group. Dense nodes have none, and are left out.
fn neighbours<'a>(graph: &'a Graph, groups: &'a [Group], v: usize) -> impl Iterator<Item = usize> + 'a {
    let all = graph.edges[v].iter().map(|&u| u as usize);
    all.filter(move |&u| groups[u] == groups[v] && !graph.is_dense[u] && !graph.is_dense[v])
}

/// The cell of each local node, by a breadth-first search from random seeds. It is `NO_CELL` in a component with no
/// seed. Collective.
fn grow_cells(graph: &Graph, groups: &[Group], parts: usize) -> Result<Vec<usize>> {
    let nodes = &graph.nodes;
    let mut cells = vec![NO_CELL; nodes.len()];
    // A node is a seed with the probability CELLS / (the size of its group).
    for (v, node) in nodes.layout.own().enumerate() {
        let group_size = nodes.layout.total() as f64 * groups[v].count as f64 / parts as f64;
        if noise(node, groups[v].count).abs() * group_size < CELLS {
            cells[v] = node;
        }
    }
    let mut unreached: Vec<usize> = (0..nodes.owned()).filter(|&v| cells[v] == NO_CELL).collect();
    loop {
        nodes.spread(&mut cells, 1)?;
        // All are chosen before any is written, so that a cell grows by one layer at a time.
        let mut layer = Vec::new();
        for &v in &unreached {
            let mut cells_around = neighbours(graph, groups, v).map(|u| cells[u]);
            if let Some(cell) = cells_around.find(|&cell| cell != NO_CELL) {
                layer.push((v, cell));
            }
        }
        if nodes.comm().all(layer.is_empty())? {
            return Ok(cells);
        }
        for (v, cell) in layer {
            cells[v] = cell;
        }
        unreached.retain(|&v| cells[v] == NO_CELL);
    }
}

/// The contacts that this rank's nodes make.
fn own_contacts(graph: &Graph, groups: &[Group], cells: &[usize]) -> Contacts {
    let mut contacts = Contacts::new();
    for v in 0..graph.nodes.owned() {
        let cell = cells[v];
        if cell == NO_CELL {
            continue;
        }
        let group = groups[v];
        *contacts.entry(Contact { group, cell, other: cell }).or_default() += 1;
        for u in neighbours(graph, groups, v) {
            if cells[u] != cell {
                *contacts.entry(Contact { group, cell, other: cells[u] }).or_default() += 1;
            }
        }
    }
    contacts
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

/// Divides the groups that this rank leads, whose contacts it has. Returns the subgroup of each cell whose seed this
/// rank owns, by the seed's place among the own nodes. Collective.
fn assign_cells(nodes: &Layout, contacts: Contacts) -> Result<BTreeMap<usize, Group>> {
    let in_order: Vec<Contact> = contacts.keys().copied().collect();
    let mut outbox = Outbox::default();
    for of_group in in_order.chunk_by(|a, b| a.group == b.group) {
        for assignment in divide_cells(of_group, &contacts) {
            outbox.to(nodes.owner(assignment.cell)).put_one(assignment);
        }
    }
    let mut subgroup_of_seed = BTreeMap::new();
    for (_, mut packet) in nodes.comm.exchange(outbox)? {
        while packet.has_more() {
            let Assignment { cell, subgroup } = packet.take_one();
            subgroup_of_seed.insert(cell - nodes.own().start, subgroup);
        }
    }
    Ok(subgroup_of_seed)
}

/// Partitions the graph of one group's cells into its subgroups. The group's contacts are given in order.
fn divide_cells(of_group: &[Contact], counts: &Contacts) -> Vec<Assignment> {
    let mut cells = Vec::new();
    let mut cell_sizes = Vec::new();
    for contact in of_group {
        if contact.cell == contact.other {
            cells.push(contact.cell);
            cell_sizes.push(counts[contact] as u32);
        }
    }
    let edges = of_group.iter().map(|contact| {
        let from = cells.partition_point(|&cell| cell < contact.cell);
        let to = cells.partition_point(|&cell| cell < contact.other);
        (from, to as u32)
    });
    let cell_graph = Lists::grouped(cells.len(), edges);

    let subgroups = of_group[0].group.subgroups();
    let shares: Vec<usize> = subgroups.iter().map(|subgroup| subgroup.count).collect();
    let choices = weighted_parts(&cell_graph, &cell_sizes, &shares);
    let mut assignments = Vec::with_capacity(cells.len());
    for (&cell, choice) in cells.iter().zip(choices) {
        assignments.push(Assignment { cell, subgroup: subgroups[choice as usize] });
    }
    assignments
}
