//! The threads of one rank, which share out its subdomains.

use super::Lists;
use rayon::prelude::*;
use std::ops::Range;
use std::sync::{Arc, Mutex};

/// A pool of threads, or the calling thread alone.
#[derive(Clone, Default)]
pub struct Workers {
    pool: Option<Arc<rayon::ThreadPool>>,
}

impl Workers {
    /// Starts the threads, unless one is enough.
    pub fn new(threads: usize) -> Result<Self, rayon::ThreadPoolBuildError> {
        if threads <= 1 {
            return Ok(Self { pool: None });
        }
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build()?;
        Ok(Self { pool: Some(Arc::new(pool)) })
    }

    /// The number of threads.
    pub fn count(&self) -> usize {
        self.pool.as_ref().map_or(1, |pool| pool.current_num_threads())
    }

    /// The results of `work(i)` for each `i` below `count`, in order.
    pub fn map<R: Send>(&self, count: usize, work: impl Fn(usize) -> R + Sync + Send) -> Vec<R> {
        self.map_with(0..count, || (), |_, i| work(i))
    }

    /// [`Workers::map`] for many small tasks, such as the rows of a matrix.
    pub fn map_rows<R: Send>(&self, count: usize, work: impl Fn(usize) -> R + Sync + Send) -> Vec<R> {
        /// A thread takes at least so many rows at a time, so that scheduling costs little beside the work.
        const FEWEST_ROWS: usize = 1024;
        let Some(pool) = &self.pool else {
            return (0..count).map(work).collect();
        };
        let rows = (0..count).into_par_iter().with_min_len(FEWEST_ROWS);
        pool.install(|| rows.map(work).collect())
    }

    /// The results of `work` on each of the [`Workers::runs`].
    pub fn map_runs<R: Send>(&self, count: usize, work: impl Fn(Range<usize>) -> R + Sync + Send) -> Vec<R> {
        self.map_with(self.runs(count), || (), |_, run| work(run))
    }

    /// Splits `0..count` evenly into one range for each thread.
    pub fn runs(&self, count: usize) -> impl Iterator<Item = Range<usize>> {
        let runs = self.count();
        (0..runs).map(move |run| run * count / runs..(run + 1) * count / runs)
    }

    /// Builds `count` lists. Each thread calls `work` for a range of them.
    pub fn lists<T: Copy + Send>(
        &self,
        count: usize,
        work: impl Fn(Range<usize>) -> Lists<T> + Sync + Send,
    ) -> Lists<T> {
        let parts = self.map_runs(count, work);
        parts.into_iter().reduce(Lists::joined).unwrap_or_default()
    }

    /// The results of `work` on each item, in order. Each thread makes one `workspace`, and uses it for all its items.
    pub fn map_with<T: Send, W, R: Send>(
        &self,
        items: impl IntoIterator<Item = T>,
        workspace: impl Fn() -> W + Sync + Send,
        work: impl Fn(&mut W, T) -> R + Sync + Send,
    ) -> Vec<R> {
        let Some(pool) = &self.pool else {
            let mut workspace = workspace();
            return items.into_iter().map(|item| work(&mut workspace, item)).collect();
        };
        let items: Vec<T> = items.into_iter().collect();
        let queue = Mutex::new(items.into_iter().enumerate());
        let by_thread = pool.broadcast(|_| work_through(&queue, workspace(), &work));
        let mut results: Vec<Numbered<R>> = by_thread.into_iter().flatten().collect();
        results.sort_unstable_by_key(|numbered| numbered.position);
        results.into_iter().map(|numbered| numbered.result).collect()
    }

    /// `work` on each item, for results written in place.
    pub fn for_each<T: Send>(&self, items: &mut [T], work: impl Fn(&mut T) + Sync + Send) {
        match &self.pool {
            Some(pool) => pool.install(|| items.par_iter_mut().for_each(work)),
            None => items.iter_mut().for_each(work),
        }
    }
}

/// A result, and the position of the item that it belongs to.
struct Numbered<R> {
    position: usize,
    result: R,
}

/// One thread's part of [`Workers::map_with`]: it takes items from the shared queue until none is left.
fn work_through<T, W, R>(
    queue: &Mutex<impl Iterator<Item = (usize, T)>>,
    mut workspace: W,
    work: impl Fn(&mut W, T) -> R,
) -> Vec<Numbered<R>> {
    let mut results = Vec::new();
    while let Some((position, item)) = take_next(queue) {
        let result = work(&mut workspace, item);
        results.push(Numbered { position, result });
    }
    results
}

/// The next item of a shared queue, which is locked only during this call.
fn take_next<I: Iterator>(queue: &Mutex<I>) -> Option<I::Item> {
    queue.lock().ok()?.next()
}

/// Workspaces that last from one batch of work to the next.
#[derive(Default)]
pub struct WorkspacePool<W> {
    unused: Mutex<Vec<W>>,
}

impl<W: Default> WorkspacePool<W> {
    /// Runs `work` with a workspace that no other thread has.
    pub fn lend<R>(&self, work: impl FnOnce(&mut W) -> R) -> R {
        let mut workspace = self.take_unused().unwrap_or_default();
        let result = work(&mut workspace);
        if let Ok(mut unused) = self.unused.lock() {
            unused.push(workspace);
        }
        result
    }

    fn take_unused(&self) -> Option<W> {
        self.unused.lock().ok()?.pop()
    }
}
