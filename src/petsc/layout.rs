//! Distributed index spaces, and a rank's local numbering of one.

use super::{Comm, Outbox, int};
use crate::error::Result;
use crate::indices::GlobalIndex;
use crate::kernels::Lists;
use crate::kernels::lists::sorted_set;
use bytemuck::Pod;
use std::ops::Range;
use std::rc::Rc;

/// Global indices, dealt to the ranks in consecutive ranges.
#[derive(Clone)]
pub struct Layout {
    pub comm: Comm,
    /// The first index of each rank, and then the total.
    starts: Rc<[usize]>,
}

impl Layout {
    /// With `count` indices on this rank. Collective.
    pub fn new(comm: Comm, count: usize) -> Result<Self> {
        let mut starts = vec![0];
        let mut total = 0;
        for count in comm.gather_all(count)? {
            total += count;
            starts.push(total);
        }
        // Every rank knows the total, so all refuse together, and no index below it can be too large later.
        int(total)?;
        Ok(Self { comm, starts: starts.into() })
    }

    /// The indices of a rank.
    pub fn range_of(&self, rank: usize) -> Range<usize> {
        self.starts[rank]..self.starts[rank + 1]
    }

    /// This rank's indices.
    pub fn own(&self) -> Range<usize> {
        self.range_of(self.comm.rank)
    }

    /// The same, one by one and with the type of their space.
    pub fn own_indices<I: GlobalIndex>(&self) -> impl ExactSizeIterator<Item = I> + Clone + use<I> {
        self.own().map(I::from_number)
    }

    /// The place of an index among this rank's, if it is one of them.
    #[inline]
    pub fn place_of(&self, index: impl GlobalIndex) -> Option<usize> {
        let own = self.own();
        own.contains(&index.number()).then(|| index.number() - own.start)
    }

    /// The number of indices on all ranks.
    pub fn total(&self) -> usize {
        self.starts[self.comm.size]
    }

    /// The rank that has an index.
    pub fn owner(&self, index: impl GlobalIndex) -> usize {
        self.starts.partition_point(|&start| start <= index.number()) - 1
    }

    /// A list for each of the increasing global indices `wanted`, which its owner writes with
    /// `answer(own index, list)`. Collective.
    pub fn fetch<T: Pod>(&self, wanted: &[usize], answer: impl Fn(usize, &mut Vec<T>)) -> Result<Lists<T>> {
        let mut requests = Outbox::default();
        for of_one_rank in wanted.chunk_by(|&a, &b| self.owner(a) == self.owner(b)) {
            let owner = self.owner(of_one_rank[0]);
            requests.to(owner).put(of_one_rank);
        }

        let mut replies = Outbox::default();
        let mut list = Vec::new();
        for (rank, mut request) in self.comm.exchange(requests)? {
            let reply = replies.to(rank);
            for index in request.items::<usize>() {
                list.clear();
                answer(index - self.own().start, &mut list);
                reply.put(&list);
            }
        }

        // The replies come by increasing rank, which is the order of `wanted`.
        let mut lists = Lists::default();
        for (_, mut reply) in self.comm.exchange(replies)? {
            while reply.has_more() {
                lists.push(reply.items());
            }
        }
        Ok(lists)
    }
}

/// A rank's local numbering: its own indices first, then the ghosts, which other ranks own.
#[derive(Clone, Default)]
pub struct Numbering {
    pub own: Range<usize>,
    /// The global indices of the ghosts, in increasing order.
    pub ghosts: Vec<usize>,
}

impl Numbering {
    /// The numbering that covers `needed`.
    pub fn covering(own: Range<usize>, needed: impl IntoIterator<Item = usize>) -> Self {
        let ghosts = sorted_set(needed.into_iter().filter(|index| !own.contains(index)));
        Self { own, ghosts }
    }

    /// The number of own indices.
    pub fn owned(&self) -> usize {
        self.own.len()
    }

    /// The number of own indices and ghosts.
    pub(crate) fn len(&self) -> usize {
        self.owned() + self.ghosts.len()
    }

    /// The number of ghosts that come before the own indices in the global order.
    pub fn lower_ghosts(&self) -> usize {
        self.ghosts.partition_point(|&ghost| ghost < self.own.start)
    }

    /// Puts local indices into the order of their global ones.
    pub fn sort_by_global(&self, locals: &mut [u32]) {
        locals.sort_unstable();
        let first_higher = self.owned() + self.lower_ghosts();
        let own = locals.partition_point(|&local| (local as usize) < self.owned());
        let own_and_lower = locals.partition_point(|&local| (local as usize) < first_higher);
        locals[..own_and_lower].rotate_left(own);
    }

    /// The local index of a global one, if the numbering covers it.
    #[inline]
    pub fn find(&self, global: impl GlobalIndex) -> Option<usize> {
        let global = global.number();
        if self.own.contains(&global) {
            return Some(global - self.own.start);
        }
        let ghost = self.ghosts.binary_search(&global).ok()?;
        Some(self.owned() + ghost)
    }

    /// The local index of a global one that the numbering covers.
    #[inline]
    pub fn local(&self, global: impl GlobalIndex) -> usize {
        self.find(global).expect("an index that the numbering covers")
    }

    /// The global index of a local one.
    #[inline]
    pub fn global(&self, local: usize) -> usize {
        if local < self.owned() { self.own.start + local } else { self.ghosts[local - self.owned()] }
    }
}
