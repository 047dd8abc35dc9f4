//! Blocks Rₚ S Rₚᵀ = Σⱼ Rₚ Rⱼᵀ Sⱼ Rⱼ Rₚᵀ, assembled by messages between neighbours.
//!
//! With the Γᵢ as patches they are the local assembled Schur complements S̄ᵢ (Giraud, Haidar and Watson 2007).

use super::{Interface, Patches, SchurBlock};
use crate::error::Result;
use crate::indices::{GlobalIndex, InterfaceUnknown, SubdomainId};
use crate::interior::{LocalSchur, SchurSink};
use crate::kernels::dense::Square;
use crate::kernels::lists::sorted_set;
use crate::kernels::{Csr, Field, Kind, Lists};
use crate::petsc::{Comm, Outbox};
use std::sync::Mutex;

/// A subdomain's part in one block.
struct Request {
    rank: usize,
    /// The block on that rank, and the place among its terms.
    block: usize,
    term: usize,
    /// Positions in Γⱼ.
    at: Vec<u32>,
}

/// The pieces that this rank's subdomains owe, and those that its blocks wait for.
pub struct Assembly<S> {
    kind: Kind,
    requests: Vec<Vec<Request>>,
    cut: Vec<Mutex<Vec<SchurBlock<S>>>>,
    /// `None` once a block has been handed over.
    blocks: Vec<Option<Assembled<S>>>,
    /// The pieces that each block still waits for.
    missing: Vec<usize>,
    rank: usize,
}

/// The terms of one equilibrated block, by increasing subdomain, so that their sum does not depend on the ranks.
pub struct Assembled<S> {
    kind: Kind,
    pub order: usize,
    sources: Vec<SubdomainId>,
    /// Each term's positions in the block.
    at: Lists<u32>,
    pieces: Vec<SchurBlock<S>>,
}

impl<S: Field> Assembly<S> {
    /// Tells each subdomain what the blocks on `patches` need of it. Collective.
    pub fn plan(interface: &Interface, patches: &Patches) -> Result<Self> {
        let (ids, numbering, comm) = (&interface.subdomain_ids, &patches.halo.numbering, patches.halo.comm());
        let ghost_holders =
            interface.layout().fetch(&numbering.ghosts, |i, list| list.extend(&interface.holders[i]))?;
        let own_holders = &interface.holders;
        let owned = numbering.owned();
        let holders = |i: usize| i.checked_sub(owned).map_or_else(|| &own_holders[i], |ghost| &ghost_holders[ghost]);
        let kind = interface.kind;
        let members = &patches.at;
        let blocks = patches.workers.map(members.len(), |block| Assembled::waiting(kind, &members[block], holders));
        let mut outbox = Outbox::default();
        let mut unknowns = Vec::new();
        for (block, Assembled { sources, at, .. }) in blocks.iter().enumerate() {
            for (term, &source) in sources.iter().enumerate() {
                unknowns.clear();
                unknowns.extend(at[term].iter().map(|&k| numbering.global(members[block][k as usize] as usize)));
                outbox.to(ids.owner(source)).put_one([source.number(), block, term]).put(&unknowns);
            }
        }
        let mut requests: Vec<Vec<Request>> = ids.own().map(|_| Vec::new()).collect();
        let boundaries: Lists<InterfaceUnknown> =
            (0..requests.len()).map(|j| interface.boundaries.globals(j)).collect();
        for (rank, mut packet) in comm.exchange(outbox)? {
            while packet.has_more() {
                let [source, block, term] = packet.take_one::<[usize; 3]>();
                let (j, mut from) = (source - ids.own().start, 0);
                let position = |unknown: InterfaceUnknown| {
                    from += boundaries[j][from..].iter().position(|&other| other == unknown).expect("an unknown of Γⱼ");
                    from as u32
                };
                requests[j].push(Request { rank, block, term, at: packet.items().map(position).collect() });
            }
        }
        let cut = requests.iter().map(|_| Mutex::default()).collect();
        let missing = blocks.iter().map(|block| block.sources.len()).collect();
        let blocks = blocks.into_iter().map(Some).collect();
        Ok(Self { kind: interface.kind, cut, requests, blocks, missing, rank: comm.rank })
    }

    /// The positions in Γᵢ that any block needs of a subdomain.
    pub fn wanted_of(&self, subdomain: usize) -> Vec<u32> {
        sorted_set(self.requests[subdomain].iter().flat_map(|request| request.at.iter().copied()))
    }

    fn place(&mut self, block: usize, term: usize, piece: SchurBlock<S>) {
        self.blocks[block].as_mut().expect("a block that waits").pieces[term] = piece;
        self.missing[block] -= 1;
    }

    /// Gives this rank's blocks their pieces of these subdomains, and hands over the blocks that are now whole.
    pub fn complete(&mut self, subdomains: &[usize]) -> Vec<(usize, Assembled<S>)> {
        let mut whole = Vec::new();
        for &j in subdomains {
            let pieces = std::mem::take(self.cut[j].get_mut().expect("no thread has failed"));
            for (request, piece) in std::mem::take(&mut self.requests[j]).into_iter().zip(pieces) {
                if request.rank != self.rank {
                    self.requests[j].push(request);
                    self.cut[j].get_mut().expect("no thread has failed").push(piece);
                    continue;
                }
                self.place(request.block, request.term, piece);
                if self.missing[request.block] == 0 {
                    whole.extend(self.blocks[request.block].take().map(|block| (request.block, block)));
                }
            }
        }
        whole
    }

    /// Sends the pieces, once every subdomain has given its own, and hands over the blocks that are left. Collective.
    pub fn finish(mut self, comm: Comm) -> Result<Vec<(usize, Assembled<S>)>> {
        let mut outbox = Outbox::default();
        for (requests, pieces) in std::mem::take(&mut self.requests).into_iter().zip(std::mem::take(&mut self.cut)) {
            for (request, piece) in requests.iter().zip(pieces.into_inner().unwrap_or_default()) {
                if request.rank == comm.rank {
                    self.place(request.block, request.term, piece);
                } else {
                    piece.put(outbox.to(request.rank).put_one([request.block, request.term]));
                }
            }
        }
        for (_, mut packet) in comm.exchange(outbox)? {
            while packet.has_more() {
                let [block, term] = packet.take_one::<[usize; 2]>();
                self.place(block, term, SchurBlock::take(&mut packet));
            }
        }
        Ok(self.blocks.into_iter().enumerate().filter_map(|(number, block)| Some((number, block?))).collect())
    }
}

impl<S: Field> SchurSink for Assembly<S> {
    fn take(&self, subdomain: usize, schur: LocalSchur) {
        let pieces =
            self.requests[subdomain].iter().map(|request| SchurBlock::cut(self.kind, schur, &request.at)).collect();
        *self.cut[subdomain].lock().expect("one thread for each subdomain") = pieces;
    }
}

impl<S: Field> Assembled<S> {
    /// A block on the unknowns `members`, with an empty term for each subdomain that holds some of them.
    fn waiting<'a>(kind: Kind, members: &[u32], holders: impl Fn(usize) -> &'a [SubdomainId]) -> Self {
        // A key has the subdomain in its high half, and the position in its low one.
        let mut keys = Vec::new();
        for (position, &i) in members.iter().enumerate() {
            keys.extend(holders(i as usize).iter().map(|&id| (id.0 as u64) << 32 | position as u64));
        }
        keys.sort_unstable();
        let mut sources = Vec::new();
        let mut at = Lists::default();
        for run in keys.chunk_by(|a, b| a >> 32 == b >> 32) {
            sources.push(SubdomainId((run[0] >> 32) as u32));
            at.push(run.iter().map(|&key| key as u32));
        }
        let pieces = sources.iter().map(|_| SchurBlock::Dense(Vec::new())).collect();
        Self { kind, order: members.len(), sources, at, pieces }
    }

    /// A block of one term.
    pub fn whole(kind: Kind, order: usize, piece: SchurBlock<S>) -> Self {
        Self {
            kind,
            order,
            sources: vec![SubdomainId(0)],
            at: std::iter::once(0..order as u32).collect(),
            pieces: vec![piece],
        }
    }

    /// Sums the terms in `room`.
    pub fn dense(&self, room: &mut Square<S>) {
        room.clear(self.kind, self.order);
        self.pieces.iter().zip(self.at.iter()).for_each(|(piece, at)| piece.add_to(self.kind, room, at));
    }

    /// The sum, if the terms are sparse. Its pattern is symmetric, and so are its values if the matrix is Hermitian.
    pub fn sparse(&self) -> Option<Csr<S>> {
        let mut terms = Vec::new();
        for (piece, at) in self.pieces.iter().zip(self.at.iter()) {
            let SchurBlock::Sparse(matrix) = piece else { return None };
            terms.push((matrix, at));
        }
        let entries = terms
            .iter()
            .flat_map(|&(matrix, at)| matrix.entries().map(move |(i, j, v)| (at[i] as usize, at[j] as usize, v)));
        let mut sum = Csr::from_entries(self.order, self.order, entries).with_symmetric_pattern();
        if self.kind.is_hermitian() {
            sum.make_hermitian();
        }
        Some(sum)
    }

    /// The term of the given subdomain.
    pub fn term_of(&self, id: SubdomainId) -> Option<&SchurBlock<S>> {
        self.sources.iter().position(|&source| source == id).map(|term| &self.pieces[term])
    }
}
