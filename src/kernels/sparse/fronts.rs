//! The numeric phase: assemble each front from the matrix and its children, eliminate, and pass the rest up.

use super::Analysis;
use super::contribution::{Contribution, extend_add};
use crate::kernels::dense::Square;
use crate::kernels::front::{self, Pivots};
use crate::kernels::pages::release_spare_capacity;
use crate::kernels::{Breakdown, Csr, Field, Kind, Rank};
use faer::MatRef;

/// Times that weak pivots are set aside in one front before all of its pivots are.
const ATTEMPTS: usize = 12;
/// A breakdown names one weak pivot. Complete pivoting names them all, and is slow, so a front with more pivots than
/// the first of these gets it only after the second's number of attempts.
const FEW_PIVOTS: usize = 48;
const QUICK_ATTEMPTS: usize = 3;
/// Fronts above this order share one buffer, and wait for their parents packed.
pub(super) const LARGE_FRONT: usize = 768;

/// Whether a front of this order is so near the top of the tree that the stack will not grow much again.
pub(super) fn is_near_top(order: usize, largest: usize) -> bool {
    5 * order > 3 * largest
}

/// How fronts are eliminated.
#[derive(Clone, Copy)]
pub struct Pivoting {
    pub kind: Kind,
    pub rank: Rank,
    /// Whether a front in which Cholesky's method breaks down is factored by another, with the others left alone.
    pub is_adaptive: bool,
    /// Whether the columns of the unknowns that stay are formed. Only Cholesky's method can do without.
    pub forms_schur: bool,
}

/// An eliminated front.
pub struct Done<'a, S> {
    pub entries: MatRef<'a, S>,
    /// Those that were eliminated come first.
    pub unknowns: &'a [u32],
    pub count: usize,
    /// Of the unknowns after them, so many found no pivot.
    pub delayed: usize,
    pub kind: Kind,
    pub pivots: Pivots,
}

impl<S: Field> Done<'_, S> {
    /// How many of its pivots are smaller than `size`.
    pub fn pivots_below(&self, size: f64) -> usize {
        let is_small = |k: usize| match self.kind {
            Kind::Definite => self.entries[(k, k)].modulus_squared() < size,
            Kind::Indefinite => self.pivots.middle.0[k].0.modulus() * size > 1.0,
            Kind::General => self.entries[(k, k)].modulus() < size,
        };
        (0..self.count).filter(|&k| is_small(k)).count()
    }
}

/// The workspace of factorizations. After one, it holds the Schur complement.
#[derive(Default)]
pub struct Fronts<S> {
    waiting: Vec<Contribution<S>>,
    spare: Vec<Square<S>>,
    large: Square<S>,
    /// The packed blocks of those that wait.
    stack: Vec<S>,
    /// Each unknown's row in the current front.
    row_of: Vec<u32>,
    targets: Vec<u32>,
}

/// A matrix by rows and, unless it is Hermitian, its adjoint.
struct Source<'a, S> {
    pivoting: Pivoting,
    matrix: &'a Csr<S>,
    adjoint: Option<Csr<S>>,
    place: &'a [u32],
}

/// What goes into one front.
#[derive(Clone, Copy)]
struct Terms<'a> {
    /// The unknowns whose rows and columns of the matrix do.
    entering: &'a [u32],
    /// The waiting contributions do from this one on.
    first_child: usize,
}

impl<S: Field> Fronts<S> {
    /// Eliminates the analysed unknowns of an equilibrated matrix, and gives each front to `store`.
    pub fn eliminate_all(
        &mut self,
        pivoting: Pivoting,
        matrix: &Csr<S>,
        analysis: &Analysis,
        mut store: impl FnMut(Done<S>) -> Result<(), Breakdown>,
    ) -> Result<(), Breakdown> {
        let adjoint = (pivoting.kind == Kind::General).then(|| matrix.adjoint());
        let source = Source { pivoting, matrix, adjoint, place: &analysis.place };
        self.recycle(0);
        self.row_of.resize(matrix.rows(), 0);
        let largest = analysis.largest_front();
        if largest > LARGE_FRONT {
            // A stack that grew by copying would leave its old pages behind. A quarter more is for delayed pivots.
            let triangles = if pivoting.kind.is_hermitian() { 1.0 } else { 2.0 };
            self.stack.reserve_exact((1.25 * triangles * analysis.demand().stack_entries) as usize);
        }
        for (f, own) in analysis.fronts.iter().enumerate() {
            let own_pivots = analysis.pivots[f] as usize;
            let is_last = f + 1 == analysis.fronts.len();
            // The last front also takes the entries among the unknowns that stay.
            let entering = if is_last && pivoting.forms_schur { own } else { &own[..own_pivots] };
            let terms = Terms { entering, first_child: self.waiting.len() - analysis.children[f] as usize };
            let delayed = self.waiting[terms.first_child..].iter().flat_map(Contribution::delayed_unknowns);
            let unknowns: Vec<u32> = delayed.chain(own).copied().collect();
            let candidates = unknowns.len() - own.len() + own_pivots;
            let is_large = unknowns.len() > LARGE_FRONT;
            let room = if is_large { self.large_room(largest) } else { self.room(unknowns.len()) };
            let mut new = Contribution::new(room, unknowns, candidates);
            if !pivoting.forms_schur {
                new.columns = own.partition_point(|&i| (i as usize) < analysis.eliminated);
            }
            let (kind, pivots) = self.eliminate(&source, terms, &mut new)?;
            self.recycle(terms.first_child);
            if is_last || is_near_top(own.len(), largest) {
                release_spare_capacity(&mut self.stack);
            }
            let Contribution { unknowns, delayed, .. } = &new;
            store(Done { entries: new.front.view(), unknowns, count: new.pivots, delayed: *delayed, kind, pivots })?;
            if is_large && !is_last {
                self.large = new.pack(pivoting.kind, &mut self.stack);
            }
            self.waiting.push(new);
        }
        Ok(())
    }

    /// The Schur complement left by the last factorization; its lower triangle if the matrix is Hermitian.
    pub fn schur(&self) -> MatRef<'_, S> {
        let last = &self.waiting[0];
        last.front.view().get(last.pivots.., last.pivots..)
    }

    /// Its unknowns: first those that found no pivot, then those that were to stay.
    pub fn remaining(&self) -> &[u32] {
        let last = &self.waiting[0];
        &last.unknowns[last.pivots..]
    }

    /// Those that found no pivot.
    pub fn stuck(&self) -> &[u32] {
        self.waiting[0].delayed_unknowns()
    }

    fn recycle(&mut self, first: usize) {
        for done in self.waiting.drain(first..) {
            if let Some(start) = done.packed_at {
                self.stack.truncate(start);
            } else if done.unknowns.len() > LARGE_FRONT {
                self.large = done.front;
            } else {
                self.spare.push(done.front);
            }
        }
    }

    fn large_room(&mut self, largest: usize) -> Square<S> {
        let mut room = std::mem::take(&mut self.large);
        room.keep_columns_apart(largest);
        room
    }

    /// The smallest spare buffer that fits, or else the largest, to be replaced. A small front that waits long for
    /// its parent must not hold on to a large buffer.
    fn room(&mut self, order: usize) -> Square<S> {
        self.spare.sort_unstable_by_key(Square::capacity);
        let at = self.spare.partition_point(|room| !room.fits(order));
        match self.spare.get(at) {
            Some(room) if !room.fits(order + order / 2 + 200) => self.spare.remove(at),
            _ if at > 0 => self.spare.remove(at - 1),
            _ => Square::default(),
        }
    }

    /// Eliminates as many of `new`'s pivots as can be, and moves the others behind them. Returns the factorization
    /// that did it.
    fn eliminate(
        &mut self,
        source: &Source<S>,
        terms: Terms,
        new: &mut Contribution<S>,
    ) -> Result<(Kind, Pivots), Breakdown> {
        let Pivoting { mut kind, mut rank, is_adaptive, .. } = source.pivoting;
        // A front above an indefinite one mostly is so too, and a failed Cholesky factorization would be lost work.
        let is_above_indefinite = self.waiting[terms.first_child..].iter().any(|child| child.is_indefinite);
        if kind == Kind::Definite && is_above_indefinite {
            kind = Kind::Indefinite;
            rank = Rank::Deficient;
        }
        let mut attempts = 0;
        loop {
            self.assemble(source, terms, new);
            let weak = match front::eliminate(kind, rank, new.front.view_mut().subcols_mut(0, new.columns), new.pivots)
            {
                Ok(pivots) => {
                    new.is_indefinite = is_above_indefinite || pivots.indefinite;
                    return Ok((kind, pivots));
                }
                Err(Breakdown::NoPivot(weak)) => weak,
                Err(breakdown) if is_adaptive => {
                    let may_be_semidefinite = matches!(breakdown, Breakdown::Semidefinite(_)) && rank == Rank::Full;
                    kind = if may_be_semidefinite { Kind::Definite } else { Kind::Indefinite };
                    rank = Rank::Deficient;
                    continue;
                }
                Err(Breakdown::NotDefinite(k)) => return Err(Breakdown::NotDefinite(new.unknowns[k] as usize)),
                Err(Breakdown::Semidefinite(k)) => return Err(Breakdown::Semidefinite(new.unknowns[k] as usize)),
            };
            attempts += 1;
            let mut dependent = Vec::new();
            if attempts == ATTEMPTS {
                dependent.extend(0..new.pivots);
            } else if attempts > QUICK_ATTEMPTS || new.pivots <= FEW_PIVOTS {
                self.assemble(source, terms, new);
                let block = new.front.view().get(..new.pivots, ..new.pivots);
                dependent.extend(front::missing_pivots(kind, rank, block).into_iter().map(|(_, column)| column));
            }
            new.delay(if dependent.is_empty() { weak } else { dependent });
        }
    }

    fn assemble(&mut self, source: &Source<S>, terms: Terms, new: &mut Contribution<S>) {
        let kind = source.pivoting.kind;
        let front = &mut new.front;
        front.clear_columns(kind, new.unknowns.len(), new.columns);
        for (row, &i) in new.unknowns.iter().enumerate() {
            self.row_of[i as usize] = row as u32;
        }
        let row_of = |i: usize| self.row_of[i] as usize;
        for j in terms.entering.iter().map(|&j| j as usize) {
            let place = source.place[j];
            let own = row_of(j);
            for (i, value) in source.adjoint.as_ref().unwrap_or(source.matrix).row(j) {
                if source.place[i] >= place {
                    front.add(kind, row_of(i), own, value.conjugate());
                }
            }
            if kind == Kind::General {
                for (i, value) in source.matrix.row(j).filter(|&(i, _)| source.place[i] > place) {
                    front.column_mut(row_of(i))[own] += value;
                }
            }
        }
        for child in &self.waiting[terms.first_child..] {
            self.targets.clear();
            self.targets.extend(child.unknowns[child.pivots..].iter().map(|&i| self.row_of[i as usize]));
            extend_add(child.block(kind, &self.stack), &self.targets, front);
        }
    }
}
