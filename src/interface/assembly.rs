//! Blocks Rₚ S Rₚᵀ = Σⱼ Rₚ Rⱼᵀ Sⱼ Rⱼ Rₚᵀ, assembled by messages between neighbours.
//!
//! With the Γᵢ as patches they are the local assembled Schur complements S̄ᵢ (Giraud, Haidar and Watson 2007).

use super::{AssembledBlock, Interface, Patches, SchurBlock};
use crate::error::Result;
use crate::indices::{GlobalIndex, InterfaceUnknown, SubdomainId};
use crate::interior::{LocalSchur, SchurSink};
use crate::kernels::lists::sorted_set;
use crate::kernels::{Field, Kind, Lists};
use crate::petsc::{Comm, Outbox};
use bytemuck::{Pod, Zeroable};
use std::sync::Mutex;

/// Where a term belongs on the rank that has asked for it: the block, and the place among the block's terms.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Slot {
    block: usize,
    term: usize,
}

/// A block's request for its term of one Sⱼ.
struct Request {
    /// The rank that has the block.
    rank: usize,
    slot: Slot,
    /// Positions in Γⱼ.
    at: Vec<u32>,
}

/// The terms that this rank's subdomains must give, and those that its blocks wait for.
pub struct Assembly<S> {
    kind: Kind,
    /// For each of this rank's subdomains, the requests that are still open.
    requests: Vec<Vec<Request>>,
    /// A term for each of those requests, once the thread that eliminates the subdomain has cut them from Sⱼ.
    answers: Vec<Mutex<Vec<SchurBlock<S>>>>,
    /// `None` once a block has been handed over.
    blocks: Vec<Option<AssembledBlock<S>>>,
    /// The number of terms that each block still waits for.
    missing: Vec<usize>,
    own_rank: usize,
}

/// A block that has all its terms.
pub struct WholeBlock<S> {
    /// Its place among this rank's blocks.
    pub number: usize,
    pub block: AssembledBlock<S>,
}

impl<S: Field> Assembly<S> {
    /// Tells each subdomain what the blocks on `patches` need of it. Collective.
    pub fn plan(interface: &Interface, patches: &Patches) -> Result<Self> {
        let blocks = empty_blocks(interface, patches)?;
        let outbox = write_requests(&blocks, interface, patches);
        let requests = exchange_requests(outbox, interface)?;
        let answers = requests.iter().map(|_| Mutex::default()).collect();
        let missing = blocks.iter().map(|block| block.sources.len()).collect();
        let blocks = blocks.into_iter().map(Some).collect();
        Ok(Self { kind: interface.kind, requests, answers, blocks, missing, own_rank: patches.halo.comm().rank })
    }

    /// The positions in Γᵢ that any block needs of a subdomain.
    pub fn wanted_of(&self, subdomain: usize) -> Vec<u32> {
        sorted_set(self.requests[subdomain].iter().flat_map(|request| request.at.iter().copied()))
    }

    /// Gives one of this rank's blocks a term.
    fn place(&mut self, slot: Slot, term: SchurBlock<S>) {
        let block = self.blocks[slot.block].as_mut().expect("a block that waits");
        block.terms[slot.term] = term;
        self.missing[slot.block] -= 1;
    }

    fn answers_of(&mut self, subdomain: usize) -> &mut Vec<SchurBlock<S>> {
        self.answers[subdomain].get_mut().expect("no thread has failed")
    }

    /// Gives this rank's blocks their terms of these subdomains, and hands over the blocks that are now whole.
    /// The terms for other ranks stay until [`Self::finish`].
    pub fn complete(&mut self, subdomains: &[usize]) -> Vec<WholeBlock<S>> {
        let mut whole = Vec::new();
        for &j in subdomains {
            let requests = std::mem::take(&mut self.requests[j]);
            let terms = std::mem::take(self.answers_of(j));
            for (request, term) in requests.into_iter().zip(terms) {
                if request.rank != self.own_rank {
                    self.requests[j].push(request);
                    self.answers_of(j).push(term);
                    continue;
                }
                self.place(request.slot, term);
                let number = request.slot.block;
                if self.missing[number] == 0
                    && let Some(block) = self.blocks[number].take()
                {
                    whole.push(WholeBlock { number, block });
                }
            }
        }
        whole
    }

    /// Sends the terms, once every subdomain has given its own, and hands over the blocks that are left. Collective.
    pub fn finish(mut self, comm: Comm) -> Result<Vec<WholeBlock<S>>> {
        let mut outbox = Outbox::default();
        let all_requests = std::mem::take(&mut self.requests);
        let all_answers = std::mem::take(&mut self.answers);
        for (requests, answers) in all_requests.into_iter().zip(all_answers) {
            let terms = answers.into_inner().unwrap_or_default();
            for (request, term) in requests.iter().zip(terms) {
                if request.rank == comm.rank {
                    self.place(request.slot, term);
                } else {
                    let packet = outbox.to(request.rank);
                    packet.put_one(request.slot);
                    term.put(packet);
                }
            }
        }
        for (_, mut packet) in comm.exchange(outbox)? {
            while packet.has_more() {
                let slot: Slot = packet.take_one();
                self.place(slot, SchurBlock::take(&mut packet));
            }
        }
        let mut left = Vec::new();
        for (number, block) in self.blocks.into_iter().enumerate() {
            if let Some(block) = block {
                left.push(WholeBlock { number, block });
            }
        }
        Ok(left)
    }
}

impl<S: Field> SchurSink for Assembly<S> {
    fn take(&self, subdomain: usize, schur: LocalSchur) {
        let requests = &self.requests[subdomain];
        let terms = requests.iter().map(|request| SchurBlock::cut(self.kind, schur, &request.at)).collect();
        let mut answers = self.answers[subdomain].lock().expect("one thread for each subdomain");
        *answers = terms;
    }

    fn wants(&self, subdomain: usize) -> bool {
        !self.requests[subdomain].is_empty()
    }
}

/// A block on each patch, which knows the subdomains that will give its terms. Collective.
fn empty_blocks<S: Field>(interface: &Interface, patches: &Patches) -> Result<Vec<AssembledBlock<S>>> {
    let own = &interface.holders;
    let ghosts = interface.layout().fetch(&patches.halo.numbering.ghosts, |i, list| list.extend(&own[i]))?;
    let holders = Holders { own, ghosts };
    let kind = interface.kind;
    let members = &patches.at;
    Ok(patches.workers.map(members.len(), |patch| {
        let holders_of_members = members[patch].iter().map(|&i| holders.of(i as usize));
        AssembledBlock::with_empty_terms(kind, holders_of_members)
    }))
}

/// The subdomains that hold each local unknown of a halo.
struct Holders<'a> {
    own: &'a Lists<SubdomainId>,
    ghosts: Lists<SubdomainId>,
}

impl Holders<'_> {
    fn of(&self, local: usize) -> &[SubdomainId] {
        let owned = self.own.len();
        if local < owned { &self.own[local] } else { &self.ghosts[local - owned] }
    }
}

/// For each term of each block, a message to the rank of its subdomain: that subdomain, the slot, and the unknowns.
fn write_requests<S>(blocks: &[AssembledBlock<S>], interface: &Interface, patches: &Patches) -> Outbox {
    let numbering = &patches.halo.numbering;
    let mut outbox = Outbox::default();
    let mut unknowns = Vec::new();
    for (number, block) in blocks.iter().enumerate() {
        let members = &patches.at[number];
        for (term, &source) in block.sources.iter().enumerate() {
            let locals = block.at[term].iter().map(|&k| members[k as usize] as usize);
            unknowns.clear();
            unknowns.extend(locals.map(|i| InterfaceUnknown(numbering.global(i))));
            let packet = outbox.to(interface.subdomain_ids.owner(source));
            packet.put_one(source).put_one(Slot { block: number, term }).put(&unknowns);
        }
    }
    outbox
}

/// Sends the messages of [`write_requests`], and returns the requests to each of this rank's subdomains. Collective.
fn exchange_requests(outbox: Outbox, interface: &Interface) -> Result<Vec<Vec<Request>>> {
    let ids = &interface.subdomain_ids;
    let boundaries = &interface.boundaries;
    let mut messages: Vec<Vec<Message>> = ids.own().map(|_| Vec::new()).collect();
    for (rank, mut packet) in ids.comm.exchange(outbox)? {
        while packet.has_more() {
            let source: SubdomainId = packet.take_one();
            let slot: Slot = packet.take_one();
            messages[source.number() - ids.own().start].push(Message { rank, slot, unknowns: packet.take() });
        }
    }
    let unknowns: Lists<InterfaceUnknown> = (0..messages.len()).map(|j| boundaries.globals(j)).collect();
    Ok(boundaries.workers.map(messages.len(), |j| read_all(&messages[j], &unknowns[j])))
}

/// The requests to the subdomain whose Γⱼ is `boundary`.
fn read_all(messages: &[Message], boundary: &[InterfaceUnknown]) -> Vec<Request> {
    let mut requests = Vec::with_capacity(messages.len());
    for message in messages {
        let at = positions_in(boundary, &message.unknowns);
        requests.push(Request { rank: message.rank, slot: message.slot, at });
    }
    requests
}

/// A request as it arrives, with the numbers of its unknowns.
struct Message {
    rank: usize,
    slot: Slot,
    unknowns: Vec<InterfaceUnknown>,
}

/// The positions in Γⱼ of some of its unknowns, which come in the same order.
fn positions_in(boundary: &[InterfaceUnknown], unknowns: &[InterfaceUnknown]) -> Vec<u32> {
    let mut positions = Vec::with_capacity(unknowns.len());
    let mut position = 0;
    for &unknown in unknowns {
        position += boundary[position..].iter().position(|&other| other == unknown).expect("an unknown of Γⱼ");
        positions.push(position as u32);
    }
    positions
}
