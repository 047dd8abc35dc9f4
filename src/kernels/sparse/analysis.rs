//! The symbolic phase: an elimination order, and the tree of fronts that follows from it.

use super::fronts::{LARGE_FRONT, is_near_top};
use super::groups::Groups;
use super::{dissection, minimum_degree, small_ordering};
use crate::kernels::dense::trapezoid::Shape;
use crate::kernels::lists::NONE;
use crate::kernels::simd::with_isa;
use crate::kernels::tile::HEIGHT;
use crate::kernels::{Csr, Field, Lists};

/// Flops that take as long as adding one entry of a child's front into its parent.
const FLOPS_PER_ADDITION: f64 = 60.0;
/// Flops that take as long as the calls that any front costs.
const FLOPS_PER_FRONT: f64 = 1e5;
/// Nested dissection is tried only where the factorization costs more than this per edge, several times what
/// METIS takes.
const FLOPS_PER_DISSECTED_EDGE: f64 = 1e5;

/// Each column of a triangle in a square buffer also maps the rest of its first and last page.
const ENTRIES_PER_PAGE: usize = 768;

/// What depends on the pattern alone, and serves every matrix that has it.
pub struct Analysis {
    /// The unknowns to eliminate are the first this many.
    pub(super) eliminated: usize,
    /// Each unknown's place in the elimination order.
    pub(super) place: Vec<u32>,
    /// Each front's unknowns in elimination order, its pivots first. Children come just before their parent, and
    /// the last front holds all the unknowns that are not eliminated.
    pub(super) fronts: Lists<u32>,
    pub(super) pivots: Vec<u32>,
    /// So many of each front's pivots come first and are *deep*: their columns of L have no row that stays.
    pub(super) deep: Vec<u32>,
    pub(super) children: Vec<u32>,
    factor_entries: usize,
    exact_entries: usize,
    surface_entries: usize,
}

/// Of a Cholesky factorization. LU takes twice each.
#[derive(Clone, Copy, Debug, Default)]
pub struct Demand {
    pub flops: f64,
    pub factor_entries: f64,
    /// The most that are held at once, fronts included.
    pub peak_entries: f64,
    /// The most that wait for their parents at once.
    pub stack_entries: f64,
}

/// A front while the tree is being shaped, in terms of groups of unknowns numbered in elimination order.
#[derive(Clone, Default)]
struct Node {
    groups: std::ops::Range<u32>,
    /// Where the groups of its other rows lie in the shared list.
    rows: std::ops::Range<usize>,
    pivots: usize,
    others: usize,
    /// Those of the others that stay.
    halo: usize,
    is_deep: bool,
    parent: usize,
    absorbed: bool,
}

/// Of eliminating `pivots` unknowns from a dense front that has `others` more.
pub fn cholesky_flops(pivots: usize, others: usize) -> f64 {
    let (s, r) = (pivots as f64, others as f64);
    s * (s * s / 3.0 + r * (s + r))
}

impl Analysis {
    /// For a symmetric pattern, of which the first `eliminated` unknowns are to be eliminated.
    pub fn new(pattern: &Lists<u32>, eliminated: usize) -> Self {
        let groups = Groups::new(pattern, eliminated);
        let graph = groups.graph.as_ref().unwrap_or(pattern);
        let tree = |order| Tree::new(graph, &groups.weights, order);
        let mut best = tree(match graph.len() <= small_ordering::LIMIT {
            true => small_ordering::order(graph, groups.eliminated),
            false => minimum_degree::order(graph, &groups.weights, groups.eliminated),
        });
        if best.flops() > FLOPS_PER_DISSECTED_EDGE * graph.offsets()[groups.eliminated] as f64 {
            let dissected = tree(dissection::order(graph, &groups.weights, groups.eliminated));
            if dissected.flops() < best.flops() {
                best = dissected;
            }
        }
        best.into_analysis(&groups, eliminated)
    }

    /// The same by nested dissection alone, for a large part of a direct solver. The rows of the unknowns that stay
    /// need hold only their diagonals. The others come in whole nodes of `block_size`.
    pub fn by_dissection(pattern: &Lists<u32>, eliminated: usize, block_size: usize) -> Self {
        let groups = if block_size > 1 {
            Groups::of_nodes(pattern, eliminated, block_size)
        } else {
            Groups::new(pattern, eliminated)
        };
        let graph = groups.graph.as_ref().unwrap_or(pattern);
        let order = dissection::order(graph, &groups.weights, groups.eliminated);
        Tree::new(graph, &groups.weights, order).into_analysis(&groups, eliminated)
    }

    /// Drops the entries of a Hermitian matrix that its factorization does not read.
    pub fn keep_one_triangle<S: Field>(&self, matrix: &mut Csr<S>) {
        matrix.retain(|i, j| self.place[j] >= self.place[i]);
    }

    /// What the factorization will take if no pivot is delayed, and the factor is kept whole.
    pub fn demand(&self) -> Demand {
        let triangle = |order: usize| (order * (order + 1) / 2) as f64;
        let largest = self.largest_front();
        let mut demand = Demand::default();
        let mut waiting: Vec<f64> = Vec::new();
        let mut all_waiting = 0.0;
        // The entries of the stack and of the fronts' buffer that are resident.
        let mut stack = 0.0f64;
        let mut buffer = 0.0f64;
        for (f, front) in self.fronts.iter().enumerate() {
            let pivots = self.pivots[f] as usize;
            let others = front.len() - pivots;
            let is_last = f + 1 == self.fronts.len();
            buffer = buffer.max(triangle(front.len()) + (front.len() * ENTRIES_PER_PAGE) as f64);
            demand.peak_entries = demand.peak_entries.max(demand.factor_entries + stack + buffer);
            all_waiting -= waiting.drain(waiting.len() - self.children[f] as usize..).sum::<f64>();
            if is_last || is_near_top(front.len(), largest) {
                stack = all_waiting;
            }
            demand.flops += cholesky_flops(pivots, others);
            demand.factor_entries += (Shape::new(front.len(), pivots).tiles() * HEIGHT * HEIGHT) as f64;
            if !is_last {
                let block = triangle(if front.len() > LARGE_FRONT { others } else { front.len() });
                waiting.push(block);
                all_waiting += block;
            }
            stack = stack.max(all_waiting);
            demand.stack_entries = demand.stack_entries.max(stack);
            demand.peak_entries = demand.peak_entries.max(demand.factor_entries + stack + buffer);
        }
        demand
    }

    /// A bound on the entries of L in the rows that are eliminated.
    pub fn factor_entries(&self) -> usize {
        self.factor_entries
    }

    /// The order of the largest front.
    pub fn largest_front(&self) -> usize {
        self.fronts.iter().map(<[u32]>::len).max().unwrap_or(0)
    }

    /// The entries of L in all its rows, without the zeros that merged fronts add.
    pub fn exact_entries(&self) -> usize {
        self.exact_entries
    }

    /// Those of them in the eliminated rows of the columns that are not deep.
    pub fn surface_entries(&self) -> usize {
        self.surface_entries
    }
}

/// Supernodes in elimination order, ending with a root that holds the halo.
struct Tree {
    order: Vec<u32>,
    nodes: Vec<Node>,
    rows: Vec<u32>,
}

/// The distinct rows below a pivot, as they are met.
struct Found<'a> {
    /// For each row, the last supernode that has met it.
    marks: &'a mut [u32],
    rows: &'a mut [u32],
    count: usize,
    pivot: u32,
    node: u32,
}

impl Found<'_> {
    /// It has no branch, since that could not be predicted.
    #[inline(always)]
    fn add(&mut self, row: u32) {
        let last = std::mem::replace(&mut self.marks[row as usize], self.node);
        self.rows[self.count] = row;
        self.count += ((row > self.pivot) & (last != self.node)) as usize;
    }
}

/// The least of the rows after `pivot`, or `NONE`.
fn first_after(pivot: u32, rows: &[u32]) -> u32 {
    with_isa!(_ => rows.iter().fold(NONE, |first, &row| first.min(if row > pivot { row } else { NONE })))
}

impl Tree {
    fn new(graph: &Lists<u32>, weights: &[u32], mut order: Vec<u32>) -> Self {
        let (count, all) = (order.len(), graph.len());
        order.extend(count as u32..all as u32);
        let mut place = vec![0; all];
        order.iter().enumerate().for_each(|(k, &v)| place[v as usize] = k as u32);
        let ordered_weights: Vec<u32> = order.iter().map(|&v| weights[v as usize]).collect();
        let weight = |k: u32| ordered_weights[k as usize] as usize;

        let (mut nodes, mut rows) = (Vec::<Node>::new(), Vec::<u32>::new());
        // The supernodes whose first remaining row is k form a chain from `waiting[k]`.
        let (mut waiting, mut next_waiting) = (vec![NONE; count], Vec::<u32>::new());
        let mut mark = vec![NONE; all];
        let mut gathered = vec![0; all + 1];
        for k in 0..count as u32 {
            let mut neighbours = graph[order[k as usize] as usize].iter().map(|&v| place[v as usize]);
            let (child, last) = (waiting[k as usize], (nodes.len() as u32).wrapping_sub(1));
            let extends_last = child != NONE
                && child == last
                && next_waiting[last as usize] == NONE
                && neighbours.all(|row| (row <= k) | (mark[row as usize] == last));
            if extends_last {
                let node = &mut nodes[last as usize];
                node.groups.end += 1;
                (node.pivots, node.others) = (node.pivots + weight(k), node.others - weight(k));
            } else {
                let (id, start) = (nodes.len() as u32, rows.len());
                let mut found = Found { marks: &mut mark, rows: &mut gathered, count: 0, pivot: k, node: id };
                graph[order[k as usize] as usize].iter().for_each(|&v| found.add(place[v as usize]));
                let mut child = child;
                while child != NONE {
                    nodes[child as usize].parent = id as usize;
                    rows[nodes[child as usize].rows.clone()].iter().for_each(|&row| found.add(row));
                    child = next_waiting[child as usize];
                }
                rows.extend_from_slice(&found.rows[..found.count]);
                let mut others = 0;
                let mut halo = 0;
                for &row in &rows[start..] {
                    others += weight(row);
                    halo += if row as usize >= count { weight(row) } else { 0 };
                }
                nodes.push(Node {
                    groups: k..k + 1,
                    rows: start..rows.len(),
                    pivots: weight(k),
                    others,
                    halo,
                    is_deep: count < all && halo == 0,
                    parent: usize::MAX,
                    absorbed: false,
                });
                next_waiting.push(NONE);
            }
            let id = nodes.len() - 1;
            let next = first_after(k, &rows[nodes[id].rows.clone()]);
            if (next as usize) < count {
                next_waiting[id] = std::mem::replace(&mut waiting[next as usize], id as u32);
            }
        }
        let (root, start) = (nodes.len(), rows.len());
        nodes.iter_mut().for_each(|node| node.parent = node.parent.min(root));
        rows.extend(count as u32..all as u32);
        let others = rows[start..].iter().map(|&row| weight(row)).sum();
        nodes.push(Node { groups: count as u32..count as u32, rows: start..rows.len(), others, ..Node::default() });
        Self { order, nodes, rows }
    }

    fn into_analysis(mut self, groups: &Groups, eliminated: usize) -> Analysis {
        let exact_entries = self.nodes.iter().map(|node| node.pivots * (node.pivots + 1 + 2 * node.others) / 2).sum();
        let shallow = self.nodes.iter().filter(|node| !node.is_deep);
        let surface_entries =
            shallow.map(|node| node.pivots * (node.pivots + 1 + 2 * (node.others - node.halo)) / 2).sum();
        self.amalgamate();
        Analysis { exact_entries, surface_entries, ..self.expand(groups, eliminated) }
    }

    fn flops(&self) -> f64 {
        self.nodes.iter().filter(|node| !node.absorbed).map(|node| cholesky_flops(node.pivots, node.others)).sum()
    }

    fn children(&self) -> Lists<u32> {
        let below_root = &self.nodes[..self.nodes.len() - 1];
        Lists::grouped(self.nodes.len(), below_root.iter().enumerate().map(|(id, node)| (node.parent, id as u32)))
    }

    /// Merges a front into its parent wherever the flops on explicit zeros cost less than assembling it.
    fn amalgamate(&mut self) {
        let mut children = self.children();
        for id in 0..self.nodes.len() {
            let span = children.span(id);
            let own = &mut children.items_mut()[span];
            own.sort_unstable_by_key(|&child| std::cmp::Reverse(self.nodes[child as usize].others));
            for &child in own.iter() {
                let (node, small) = (&self.nodes[id], &self.nodes[child as usize]);
                let wasted = cholesky_flops(small.pivots, node.pivots + node.others)
                    - cholesky_flops(small.pivots, small.others);
                if wasted < FLOPS_PER_FRONT + FLOPS_PER_ADDITION * (small.others * small.others / 2) as f64 {
                    self.nodes[id].pivots += small.pivots;
                    self.nodes[child as usize].absorbed = true;
                }
            }
        }
    }

    /// The unknowns in the deep ones of some supernodes.
    fn deep_pivots(&self, supernodes: &[usize], groups: &Groups) -> u32 {
        let deep = supernodes.iter().map(|&id| &self.nodes[id]).filter(|node| node.is_deep);
        let members = deep.flat_map(|node| node.groups.clone());
        members.map(|k| groups.weights[self.order[k as usize] as usize]).sum()
    }

    /// From groups back to unknowns, with the fronts in postorder.
    fn expand(&self, groups: &Groups, eliminated: usize) -> Analysis {
        let children = self.children();
        let (mut postorder, mut stack) = (Vec::new(), vec![self.nodes.len() - 1]);
        while let Some(id) = stack.pop() {
            postorder.push(id);
            stack.extend(children[id].iter().map(|&child| child as usize));
        }
        let mut front_of: Vec<usize> = (0..self.nodes.len()).collect();
        for &id in postorder.iter().filter(|&&id| self.nodes[id].absorbed) {
            front_of[id] = front_of[self.nodes[id].parent];
        }
        postorder.reverse();
        // All below a deep supernode are deep, so those can go first in their front.
        let deep = postorder.iter().filter(|&&id| self.nodes[id].is_deep);
        let shallow = postorder.iter().filter(|&&id| !self.nodes[id].is_deep);
        let merged = Lists::grouped(self.nodes.len(), deep.chain(shallow).map(|&id| (front_of[id], id)));
        postorder.retain(|&id| !self.nodes[id].absorbed);
        let mut child_counts = vec![0; self.nodes.len()];
        postorder[..postorder.len() - 1].iter().for_each(|&id| child_counts[front_of[self.nodes[id].parent]] += 1);

        let unknowns = |k: u32| {
            let group = self.order[k as usize] as usize;
            groups.first[group]..groups.first[group] + groups.weights[group]
        };
        let pivots_of =
            |id: usize| merged[id].iter().flat_map(|&part| self.nodes[part].groups.clone()).flat_map(unknowns);
        let mut place: Vec<u32> = (0..groups.weights.iter().sum()).collect();
        postorder.iter().flat_map(|&id| pivots_of(id)).enumerate().for_each(|(k, i)| place[i as usize] = k as u32);

        let (mut fronts, mut factor_entries, mut others) = (Lists::default(), 0, Vec::new());
        for &id in &postorder {
            let node = &self.nodes[id];
            others.clear();
            // A key has the row's place in its high half, and the row in its low one.
            let below = self.rows[node.rows.clone()].iter().filter(|&&row| row >= node.groups.end);
            others.extend(below.map(|&row| (place[unknowns(row).start as usize] as u64) << 32 | row as u64));
            others.sort_unstable();
            fronts.push(pivots_of(id).chain(others.iter().flat_map(|&key| unknowns(key as u32))));
            let stored_rows = fronts[fronts.len() - 1].partition_point(|&i| (i as usize) < eliminated);
            factor_entries += node.pivots * (2 * stored_rows + 1 - node.pivots) / 2;
        }
        Analysis {
            eliminated,
            place,
            fronts,
            pivots: postorder.iter().map(|&id| self.nodes[id].pivots as u32).collect(),
            deep: postorder.iter().map(|&id| self.deep_pivots(&merged[id], groups)).collect(),
            children: postorder.iter().map(|&id| child_counts[id]).collect(),
            factor_entries,
            exact_entries: 0,
            surface_entries: 0,
        }
    }
}
