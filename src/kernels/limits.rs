//! Whether so many more bytes fit the limits on this process's memory.

use super::machine::{self, taken};
use super::pages::release_free_memory;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The cushion for the 4 MB in which faer packs the factors of a product, for PETSc and MPI, and for the steps in which
/// the heap grows.
const FIXED_CUSHION: usize = 7 << 20;
/// The address space that must stay outside the heap, for the stack to grow.
const FOR_STACK: usize = 1 << 19;
const NO_LIMIT: usize = usize::MAX;

/// The resident bytes at which this process has used up its share of what its control group had left.
static GROUP_CEILING: AtomicUsize = AtomicUsize::new(NO_LIMIT);
/// The processes among which that was shared.
static SHARERS: AtomicUsize = AtomicUsize::new(1);

/// The kinds of limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    AddressSpace,
    ControlGroup,
    User,
}

/// A need that does not fit.
#[derive(Clone, Copy, Debug)]
pub struct Shortage {
    pub bytes: usize,
    pub limit: Limit,
}

/// What a preconditioner adds to the limits of the system.
#[derive(Clone, Copy, Default)]
pub struct Limits {
    /// The resident bytes that the user allows the process.
    pub of_user: Option<usize>,
    /// The most that is taken without asking, between two questions.
    pub cushion: usize,
}

impl Limits {
    /// Those of the system alone.
    pub const OF_SYSTEM: Self = Self { of_user: None, cushion: 0 };

    /// Whether there is any, beside the size of the machine.
    pub fn are_finite(&self) -> bool {
        self.bound_resident_memory() || is_address_space_limited()
    }

    pub fn bound_resident_memory(&self) -> bool {
        self.of_user.is_some() || GROUP_CEILING.load(Relaxed) != NO_LIMIT
    }

    /// Why so many more bytes cannot be mapped and so many written to, if they cannot. No other thread may be at work.
    pub fn shortage(&self, mapped: usize, written: usize) -> Option<Shortage> {
        self.shortage_by(|bytes| can_map(bytes) || is_free_in_heap(bytes), mapped, written)
    }

    /// The same among other threads, whose allocations could fail during a trial one of ours.
    pub fn shortage_among_threads(&self, mapped: usize, written: usize) -> Option<Shortage> {
        self.shortage_by(can_map, mapped, written)
    }

    fn shortage_by(&self, can_allocate: impl Fn(usize) -> bool, mapped: usize, written: usize) -> Option<Shortage> {
        let with_cushion = |bytes: usize| bytes.saturating_add(self.cushion + FIXED_CUSHION);
        // To pass the user's limit by a little does no harm, and most of the cushion is seldom used.
        let for_user = written.saturating_add(self.cushion / 2);
        let (bytes, limit) = if !can_allocate(with_cushion(mapped)) {
            (with_cushion(mapped), Limit::AddressSpace)
        } else if !fits_control_group(with_cushion(written)) {
            (with_cushion(written), Limit::ControlGroup)
        } else if self.of_user.is_some_and(|most| !stays_below(most, for_user)) {
            (for_user, Limit::User)
        } else {
            return None;
        };
        Some(Shortage { bytes, limit })
    }

    /// For a library that has been refused memory, and does not say how much.
    pub fn shortage_of_unknown_size(&self) -> Shortage {
        let limit = match self.of_user {
            _ if is_address_space_limited() => Limit::AddressSpace,
            Some(_) => Limit::User,
            None => Limit::ControlGroup,
        };
        Shortage { bytes: self.cushion + FIXED_CUSHION, limit }
    }
}

/// The bytes of `ulimit -v` and of `ulimit -d`.
fn limits_on_address_space() -> [usize; 2] {
    [libc::RLIMIT_AS, libc::RLIMIT_DATA].map(|resource| {
        let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
        // SAFETY: it only writes the struct.
        unsafe { libc::getrlimit(resource, &mut limit) };
        if limit.rlim_cur == libc::RLIM_INFINITY { NO_LIMIT } else { limit.rlim_cur as usize }
    })
}

/// Whether either of those is in force.
pub fn is_address_space_limited() -> bool {
    limits_on_address_space() != [NO_LIMIT; 2]
}

/// Whether both leave so many bytes.
pub fn can_map(bytes: usize) -> bool {
    let [most_mapped, most_data] = limits_on_address_space();
    if [most_mapped, most_data] == [NO_LIMIT; 2] {
        return true;
    }
    let now = taken();
    bytes <= most_mapped.saturating_sub(now.mapped).min(most_data.saturating_sub(now.data))
}

/// Asks the allocator by a trial, since it alone knows what it has free. No page is touched.
fn is_free_in_heap(bytes: usize) -> bool {
    let mut trial = Vec::<u8>::new();
    let is_granted = trial.try_reserve_exact(bytes).is_ok();
    // The compiler would remove an allocation that is never used.
    drop(std::hint::black_box(trial));
    is_granted && holds_once_trimmed(|| can_map(FOR_STACK))
}

/// Whether a condition holds, if need be after the free pages have been given back.
fn holds_once_trimmed(condition: impl Fn() -> bool) -> bool {
    condition() || {
        release_free_memory();
        condition()
    }
}

/// Whether the resident memory can grow by `bytes` and stay below `most`.
fn stays_below(most: usize, bytes: usize) -> bool {
    holds_once_trimmed(|| taken().resident.saturating_add(bytes) <= most)
}

/// The megabytes that one of `sharers` processes can still take. Its share of its control group's is kept as a limit.
pub fn measure_share(sharers: usize) -> f64 {
    let free = machine::share_of_free(sharers);
    let ceiling = free.bytes_in_group.map_or(NO_LIMIT, |bytes| taken().resident + bytes as usize);
    SHARERS.store(sharers, Relaxed);
    GROUP_CEILING.store(ceiling, Relaxed);
    free.megabytes
}

/// Once the share is used up, a new one is measured: the other processes may not have needed theirs.
fn fits_control_group(bytes: usize) -> bool {
    let fits = || {
        let ceiling = GROUP_CEILING.load(Relaxed);
        ceiling == NO_LIMIT || stays_below(ceiling, bytes)
    };
    fits() || {
        measure_share(SHARERS.load(Relaxed));
        fits()
    }
}
