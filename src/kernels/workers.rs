//! The threads of one rank, which share out its subdomains.

use super::Lists;
use rayon::prelude::*;
use std::ops::Range;
use std::sync::{Arc, Mutex};

/// A pool of threads, or the calling thread alone.
#[derive(Clone, Default)]
pub struct Workers(Option<Arc<rayon::ThreadPool>>);

impl Workers {
    pub fn new(threads: usize) -> Result<Self, rayon::ThreadPoolBuildError> {
        if threads <= 1 {
            return Ok(Self(None));
        }
        Ok(Self(Some(Arc::new(rayon::ThreadPoolBuilder::new().num_threads(threads).build()?))))
    }

    pub fn count(&self) -> usize {
        self.0.as_ref().map_or(1, |pool| pool.current_num_threads())
    }

    /// `work(i)` for each `i` below `count`, in order.
    pub fn map<R: Send>(&self, count: usize, work: impl Fn(usize) -> R + Sync + Send) -> Vec<R> {
        self.map_with(0..count, || (), |_, i| work(i))
    }

    /// The same for many small pieces of work, such as the rows of a matrix.
    pub fn map_rows<R: Send>(&self, count: usize, work: impl Fn(usize) -> R + Sync + Send) -> Vec<R> {
        const GRAIN: usize = 1024;
        match &self.0 {
            Some(pool) => pool.install(|| (0..count).into_par_iter().with_min_len(GRAIN).map(work).collect()),
            None => (0..count).map(work).collect(),
        }
    }

    /// `work` on one run of the indices below `count` for each thread.
    pub fn map_runs<R: Send>(&self, count: usize, work: impl Fn(Range<usize>) -> R + Sync + Send) -> Vec<R> {
        self.map_with(self.runs(count), || (), |_, run| work(run))
    }

    /// One run of the indices below `count` for each thread.
    pub fn runs(&self, count: usize) -> impl Iterator<Item = Range<usize>> {
        let runs = self.count();
        (0..runs).map(move |run| run * count / runs..(run + 1) * count / runs)
    }

    /// `count` lists, of which `work` makes a run.
    pub fn lists<T: Copy + Send>(
        &self,
        count: usize,
        work: impl Fn(Range<usize>) -> Lists<T> + Sync + Send,
    ) -> Lists<T> {
        self.map_runs(count, work).into_iter().reduce(Lists::joined).unwrap_or_default()
    }

    /// `work` on each item, with a workspace that many items share.
    pub fn map_with<T: Send, W, R: Send>(
        &self,
        items: impl IntoIterator<Item = T>,
        workspace: impl Fn() -> W + Sync + Send,
        work: impl Fn(&mut W, T) -> R + Sync + Send,
    ) -> Vec<R> {
        let Some(pool) = &self.0 else {
            let mut workspace = workspace();
            return items.into_iter().map(|item| work(&mut workspace, item)).collect();
        };
        let items: Vec<T> = items.into_iter().collect();
        let queue = Mutex::new(items.into_iter().enumerate());
        let next = || queue.lock().ok()?.next();
        let done = pool.broadcast(|_| {
            let mut workspace = workspace();
            std::iter::from_fn(next).map(|(i, item)| (i, work(&mut workspace, item))).collect::<Vec<_>>()
        });
        let mut done: Vec<_> = done.into_iter().flatten().collect();
        done.sort_unstable_by_key(|(i, _)| *i);
        done.into_iter().map(|(_, result)| result).collect()
    }

    /// `work` on each item, for results written in place.
    pub fn for_each<T: Send>(&self, items: &mut [T], work: impl Fn(&mut T) + Sync + Send) {
        match &self.0 {
            Some(pool) => pool.install(|| items.par_iter_mut().for_each(work)),
            None => items.iter_mut().for_each(work),
        }
    }
}

/// Workspaces that last from one batch of work to the next.
#[derive(Default)]
pub struct Shelf<W>(Mutex<Vec<W>>);

impl<W: Default> Shelf<W> {
    /// Runs `work` with one that no other thread has.
    pub fn lend<R>(&self, work: impl FnOnce(&mut W) -> R) -> R {
        let mut workspace = self.0.lock().ok().and_then(|mut spare| spare.pop()).unwrap_or_default();
        let result = work(&mut workspace);
        if let Ok(mut spare) = self.0.lock() {
            spare.push(workspace);
        }
        result
    }
}
