//! Dealing the lower part of an assembly tree to threads (Geist and Ng 1989). They share each large front above it.

use super::amalgamation::{FLOPS_PER_ADDITION, FLOPS_PER_FRONT};
use super::assembly_tree::AssemblyTree;
use super::cost::cholesky_flops;
use std::ops::Range;

/// The tree is cut into at most so many runs for each thread.
const MOST_RUNS: usize = 8;
/// In a shared front, each further thread does this share of one thread's flops.
const EFFICIENCY_IN_FRONT: f64 = 0.8;

/// For each thread, its increasing runs of consecutive fronts. Each run is made of whole subtrees.
pub type Shares = Vec<Vec<Range<usize>>>;

/// The work in a tree, in flops.
struct Work {
    /// That of all fronts before each.
    before: Vec<f64>,
    /// That of each front, if the threads share it.
    shared: Vec<f64>,
    /// The first front of each front's subtree.
    first: Vec<usize>,
}

impl Work {
    fn of(tree: &AssemblyTree, threads: usize) -> Self {
        let speed = 1.0 + EFFICIENCY_IN_FRONT * (threads - 1) as f64;
        let mut work = Self { before: vec![0.0], shared: Vec::new(), first: Vec::new() };
        for (number, front) in tree.fronts().enumerate() {
            let order = front.unknowns.len();
            let flops = cholesky_flops(front.pivots, order - front.pivots);
            let assembly = FLOPS_PER_FRONT + FLOPS_PER_ADDITION * (order * order) as f64;
            work.before.push(work.before[number] + flops + assembly);
            work.shared.push(flops / speed + assembly);
            let first = (0..front.children).fold(number, |next, _| work.first[next - 1]);
            work.first.push(first);
        }
        work
    }

    fn of_run(&self, run: &Range<usize>) -> f64 {
        self.before[run.end] - self.before[run.start]
    }

    /// The start of the subtree that divides a run most evenly. `None` if the run is one subtree.
    fn middle_of(&self, run: &Range<usize>) -> Option<usize> {
        let starts = std::iter::successors(Some(self.first[run.end - 1]), |&start| {
            start.checked_sub(1).map(|last| self.first[last])
        });
        let imbalance = |start: usize| (self.of_run(&(run.start..start)) - self.of_run(run) / 2.0).abs();
        starts.take_while(|&start| start > run.start).min_by(|&a, &b| imbalance(a).total_cmp(&imbalance(b)))
    }

    /// Gives each run, from the largest down, to the thread that has the least. Returns the most that one has too.
    fn dealt(&self, runs: &[Range<usize>], threads: usize) -> (Shares, f64) {
        let mut shares = vec![Vec::new(); threads];
        let mut loads = vec![0.0f64; threads];
        for run in runs.iter().rev() {
            let idlest = (0..threads).min_by(|&a, &b| loads[a].total_cmp(&loads[b])).expect("a thread");
            loads[idlest] += self.of_run(run);
            shares[idlest].push(run.clone());
        }
        for share in &mut shares {
            share.sort_by_key(|run| run.start);
        }
        (shares, loads.into_iter().fold(0.0, f64::max))
    }
}

/// The shares with which the factorization is expected to end soonest. The root is in none.
pub fn deal(tree: &AssemblyTree, threads: usize) -> Shares {
    if threads == 1 || tree.len() == 1 {
        return Vec::new();
    }
    let work = Work::of(tree, threads);
    let mut best = (Vec::new(), f64::INFINITY);
    let mut above = 0.0;
    let mut runs = Vec::from_iter(std::iter::once(0..tree.len() - 1));
    while runs.len() <= MOST_RUNS * threads && above < best.1 {
        runs.sort_by(|a, b| work.of_run(a).total_cmp(&work.of_run(b)));
        let (shares, longest) = work.dealt(&runs, threads);
        if above + longest < best.1 {
            best = (shares, above + longest);
        }
        // The largest run is divided, or else loses its top front.
        let Some(largest) = runs.pop() else { break };
        if let Some(middle) = work.middle_of(&largest) {
            runs.extend([largest.start..middle, middle..largest.end]);
        } else {
            above += work.shared[largest.end - 1];
            runs.extend(Some(largest.start..largest.end - 1).filter(|rest| !rest.is_empty()));
        }
    }
    best.0
}
