//! Fetching the next subdomain's data from memory while the kernels work on this one's.
//!
//! A solve reads a factor twice: forwards from memory, then backwards from the cache, while the memory stands idle. And
//! each of a subdomain's short arrays would begin with a wait. So the arrays of the next subdomain are announced, and
//! every kernel fetches some of them as it goes. These are only hints to the processor, and change no result.

use super::scratch::CACHE_LINE;
use super::simd::Isa;
use std::cell::Cell;

/// How often a kernel reads each item. To keep pace, it fetches that part of the item's size each time.
const PASSES: usize = 2;
/// The announced arrays are listed in segments of so many bytes.
const SEGMENT: usize = 512;
/// No more is fetched than half of a second-level cache. Limits of 400 and 800 kB time alike.
const MOST_SEGMENTS: usize = (512 << 10) / SEGMENT;

thread_local! {
    static PAUSED: Cell<Queue> = const { Cell::new(Queue { segments: Vec::new(), fetched_bytes: 0 }) };
}

/// What is to be fetched.
#[derive(Default)]
struct Queue {
    /// The address of each segment. None is ever read through.
    segments: Vec<*const u8>,
    fetched_bytes: usize,
}

/// This thread's queue, which is paused when this is dropped.
pub struct Lookahead {
    queue: Queue,
}

impl Lookahead {
    /// The queue as the last kernel has left it.
    #[inline(always)]
    pub fn resume() -> Self {
        Self { queue: PAUSED.take() }
    }

    /// Empties the queue, and lets `announce` fill it.
    pub fn restart(announce: impl FnOnce(&mut Self)) {
        let mut lookahead = Self::resume();
        lookahead.queue.segments.clear();
        lookahead.queue.fetched_bytes = 0;
        announce(&mut lookahead);
    }

    /// Queues an array that will be read soon.
    pub fn announce<T>(&mut self, items: &[T]) {
        let segments = &mut self.queue.segments;
        let start = items.as_ptr().cast::<u8>();
        let count = size_of_val(items).div_ceil(SEGMENT).min(MOST_SEGMENTS - segments.len());
        segments.extend((0..count).map(|k| start.wrapping_add(k * SEGMENT)));
    }

    /// Fetches the next few bytes of the queue, in step with a kernel that is reading `item`.
    #[inline(always)]
    pub fn keep_pace<T>(&mut self, isa: impl Isa, item: &T) {
        // A power of two divides a segment.
        let bytes = size_of_val(item).div_ceil(PASSES).next_power_of_two();
        let Queue { segments, fetched_bytes } = &mut self.queue;
        if let Some(segment) = segments.get(*fetched_bytes / SEGMENT) {
            let start = segment.wrapping_add(*fetched_bytes % SEGMENT);
            for line in (0..bytes).step_by(CACHE_LINE) {
                isa.prefetch_to_second_level(start.wrapping_add(line));
            }
            *fetched_bytes += bytes;
        }
    }
}

impl Drop for Lookahead {
    #[inline(always)]
    fn drop(&mut self) {
        PAUSED.set(std::mem::take(&mut self.queue));
    }
}
