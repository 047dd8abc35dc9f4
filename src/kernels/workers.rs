//! The threads of one rank, which share out its subdomains.

use super::Lists;
use super::limits::is_address_space_limited;
use super::room::{self, Helper};
use std::ops::Range;
use std::sync::{Arc, Mutex};

/// The calling thread, and a pool of others if it is not alone.
///
/// The caller takes its share of the work. It need not be woken, and it reuses the memory that it has freed, which the
/// C library keeps apart for each thread.
#[derive(Clone, Default)]
pub struct Workers {
    pool: Option<Arc<Pool>>,
    /// What the other threads run their work in.
    surroundings: Option<Surroundings>,
}

/// Runs some work in a state of the thread that it needs, such as a floating-point mode.
pub type Surroundings = fn(&mut dyn FnMut());

/// The threads beside the caller. They exist only in the process that has started them, and not in a forked child.
struct Pool {
    /// `None` if the address space had no room for them.
    threads: Option<rayon::ThreadPool>,
    size: usize,
    process: u32,
}

impl Pool {
    /// The threads, if this process has them.
    fn running(&self) -> Option<&rayon::ThreadPool> {
        self.threads.as_ref().filter(|_| std::process::id() == self.process)
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        // Stopping the threads takes their locks, which may have been held at the fork.
        if self.running().is_none() {
            std::mem::forget(self.threads.take());
        }
    }
}

impl Workers {
    /// Starts the threads, unless one is enough.
    pub fn new(threads: usize) -> Result<Self, rayon::ThreadPoolBuildError> {
        if threads <= 1 {
            return Ok(Self::default());
        }
        let size = threads - 1;
        let mut pool = Pool { threads: None, size, process: std::process::id() };
        if room::can_spare_arenas(size) {
            let threads = rayon::ThreadPoolBuilder::new().num_threads(size).build()?;
            // Each thread takes its arena as it starts, which must be over before the next claim.
            threads.broadcast(|_| ());
            pool.threads = Some(threads);
        }
        Ok(Self { pool: Some(Arc::new(pool)), surroundings: None })
    }

    /// The same threads, of which all but the caller work in these surroundings.
    pub fn within(&self, surroundings: Surroundings) -> Self {
        Self { pool: self.pool.clone(), surroundings: Some(surroundings) }
    }

    /// The number of threads.
    pub fn count(&self) -> usize {
        self.pool.as_ref().map_or(1, |pool| 1 + pool.size)
    }

    /// The results of `work(i)` for each `i` below `count`, in order.
    pub fn map<R: Send>(&self, count: usize, work: impl Fn(usize) -> R + Sync + Send) -> Vec<R> {
        self.map_with(0..count, || (), |_, i| work(i))
    }

    /// [`Workers::map`] for many small tasks, such as the rows of a matrix.
    pub fn map_rows<R: Clone + Default + Send>(&self, count: usize, work: impl Fn(usize) -> R + Sync + Send) -> Vec<R> {
        /// A thread takes so many rows at a time, so that scheduling costs little beside the work.
        const ROWS_AT_ONCE: usize = 2048;
        room::claim_for::<R>(count);
        if self.pool.is_none() {
            return (0..count).map(work).collect();
        }
        let mut results = vec![R::default(); count];
        self.share_out(
            results.chunks_mut(ROWS_AT_ONCE).enumerate(),
            || (),
            |(), (chunk, results)| {
                for (k, result) in results.iter_mut().enumerate() {
                    *result = work(chunk * ROWS_AT_ONCE + k);
                }
            },
        );
        results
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
        if self.pool.is_none() {
            let mut workspace = workspace();
            let claimed = items.into_iter().inspect(|_| room::claim_a_little());
            return claimed.map(|item| work(&mut workspace, item)).collect();
        }
        let items: Vec<T> = items.into_iter().collect();
        let mut results: Vec<Option<R>> = items.iter().map(|_| None).collect();
        self.share_out(items.into_iter().zip(&mut results), workspace, |workspace, (item, result)| {
            *result = Some(work(workspace, item));
        });
        results.into_iter().flatten().collect()
    }

    /// The results of two tasks, which may run at once.
    pub fn join<A: Send, B: Send>(
        &self,
        first: impl FnOnce() -> A + Send,
        second: impl FnOnce() -> B + Send,
    ) -> (A, B) {
        let (mut a, mut b) = (None, None);
        let tasks: [Box<dyn FnOnce() + Send>; 2] = [Box::new(|| a = Some(first())), Box::new(|| b = Some(second()))];
        self.map_with(tasks, || (), |(), task| task());
        a.zip(b).expect("both have run")
    }

    /// `work` on each item, for results written in place.
    pub fn for_each<T: Send>(&self, items: &mut [T], work: impl Fn(&mut T) + Sync + Send) {
        if self.pool.is_none() {
            return items.iter_mut().for_each(work);
        }
        self.share_out(items.iter_mut(), || (), |(), item| work(item));
    }

    /// Each thread makes a `workspace`, and takes items from a shared queue until none is left.
    fn share_out<I: Iterator + Send, W>(
        &self,
        items: I,
        workspace: impl Fn() -> W + Sync,
        work: impl Fn(&mut W, I::Item) + Sync,
    ) {
        let queue = Mutex::new(items);
        self.on_every_thread(&|may_go_on| {
            let mut workspace = workspace();
            while may_go_on()
                && let Some(item) = take_next(&queue)
            {
                room::claim_a_little();
                work(&mut workspace, item);
            }
        });
    }

    /// Runs a task once on each thread, and waits for all. In a forked child the caller is the only one. The task is
    /// told whether its thread may take more work: the others leave it to the caller when address space gets scarce.
    fn on_every_thread(&self, task: &(dyn Fn(MayGoOn) + Sync)) {
        let Some(pool) = self.pool.as_deref().and_then(Pool::running) else { return task(&|| true) };
        let is_limited = is_address_space_limited();
        let has_room = || !is_limited || room::can_spare_arenas(pool.current_num_threads());
        if !has_room() {
            return task(&|| true);
        }
        // They count from now, and not from when they wake.
        let helpers =
            Mutex::new((0..pool.current_num_threads()).map(|_| Helper::join()).collect::<Vec<_>>().into_iter());
        pool.in_place_scope(|scope| {
            scope.spawn_broadcast(|_, _| {
                let _helper = take_next(&helpers);
                self.surroundings.unwrap_or(|work| work())(&mut || task(&has_room));
            });
            task(&|| true);
        });
    }
}

type MayGoOn<'a> = &'a dyn Fn() -> bool;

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
