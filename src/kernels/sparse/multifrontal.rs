//! The numeric phase: assemble each front from the matrix and its children, eliminate, and pass the rest up.

use super::Analysis;
use super::panels::{Panels, WIDTH};
use crate::kernels::dense::{Square, first_row};
use crate::kernels::front::{self, Pivots, Tridiagonal};
use crate::kernels::{Breakdown, Csr, Factor, Field, Kind, Pass, Rank, Scalar, Scratch, ZERO};
use faer::MatRef;

/// Times that weak pivots are set aside in one front before all of its pivots are.
const ATTEMPTS: usize = 12;

/// The factor of the eliminated block A_II, stored in the precision `S`.
pub struct SparseFactor<S> {
    lower: Panels<S>,
    upper: Option<Panels<S>>,
    middle: Tridiagonal,
    indefinite: bool,
    null_pivot: Option<usize>,
}

/// An eliminated front, whose trailing block waits for the parent.
struct Contribution<S> {
    front: Square<S>,
    unknowns: Vec<u32>,
    pivots: usize,
    /// The first this many unknowns after the pivots found no pivot here.
    delayed: usize,
}

/// The workspace of factorizations. After one, it holds the Schur complement.
#[derive(Default)]
pub struct Fronts<S> {
    waiting: Vec<Contribution<S>>,
    spare: Vec<Square<S>>,
    /// Each unknown's row in the current front.
    row_of: Vec<u32>,
    targets: Vec<u32>,
}

/// A matrix by rows and, unless it is Hermitian, its adjoint.
struct Source<'a, S> {
    kind: Kind,
    rank: Rank,
    matrix: &'a Csr<S>,
    adjoint: Option<Csr<S>>,
    place: &'a [u32],
}

impl<S: Field> SparseFactor<S> {
    /// Factors the eliminated block of an equilibrated matrix that has the analysed pattern.
    pub fn new(kind: Kind, matrix: &Csr<S>, analysis: &Analysis, fronts: &mut Fronts<S>) -> Result<Self, Breakdown> {
        Self::of_rank(kind, Rank::Full, matrix, analysis, fronts)
    }

    /// The same for a block that may be singular.
    pub fn of_rank(
        kind: Kind,
        rank: Rank,
        matrix: &Csr<S>,
        analysis: &Analysis,
        fronts: &mut Fronts<S>,
    ) -> Result<Self, Breakdown> {
        let panels = || Panels::new(analysis.eliminated, analysis.factor_entries());
        let upper = (kind == Kind::General).then(panels);
        let middle = Tridiagonal::default();
        let mut factor = Self { lower: panels(), upper, middle, indefinite: false, null_pivot: None };
        let adjoint = (kind == Kind::General).then(|| matrix.adjoint());
        let source = Source { kind, rank, matrix, adjoint, place: &analysis.place };
        fronts.recycle(0);
        fronts.row_of.resize(matrix.rows(), 0);
        for (f, own) in analysis.fronts.iter().enumerate() {
            let own_pivots = analysis.pivots[f] as usize;
            let first_child = fronts.waiting.len() - analysis.children[f] as usize;
            let delayed =
                fronts.waiting[first_child..].iter().flat_map(|child| &child.unknowns[child.pivots..][..child.delayed]);
            let unknowns: Vec<u32> = delayed.chain(own).copied().collect();
            let candidates = unknowns.len() - own.len() + own_pivots;
            let mut new = Contribution { front: fronts.room(unknowns.len()), unknowns, pivots: candidates, delayed: 0 };
            // The last front also takes the entries among the unknowns that stay.
            let entering = if f + 1 == analysis.fronts.len() { own } else { &own[..own_pivots] };
            let pivots = fronts.eliminate(&source, entering, first_child, &mut new)?;
            factor.store(kind, &new, pivots, analysis.eliminated);
            fronts.recycle(first_child);
            fronts.waiting.push(new);
        }
        let last = &fronts.waiting[0];
        if last.delayed > 0 {
            let stuck = &last.unknowns[last.pivots..][..last.delayed];
            return Err(Breakdown::NoPivot(stuck.iter().map(|&i| i as usize).collect()));
        }
        factor.lower.trim();
        factor.upper.iter_mut().for_each(Panels::trim);
        Ok(factor)
    }

    fn store(&mut self, kind: Kind, done: &Contribution<S>, pivots: Pivots, eliminated: usize) {
        let columns = &done.unknowns[..done.unknowns.partition_point(|&i| (i as usize) < eliminated)];
        let rows: Vec<u32> = (0..columns.len()).map(|k| columns[pivots.source(k)]).collect();
        let (lower, upper) = front::triangles(kind, done.front.view());
        self.lower.append(lower, done.pivots, &rows);
        if let (Some(panels), Some(upper)) = (&mut self.upper, upper) {
            panels.append(upper, done.pivots, columns);
        }
        self.middle.0.extend(pivots.middle.0);
        self.middle.0.resize(self.middle.0.len().next_multiple_of(WIDTH), (ZERO, ZERO));
        self.indefinite |= pivots.indefinite;
        self.null_pivot = self.null_pivot.or(pivots.null_pivot.map(|k| columns[k] as usize));
    }
}

impl<S: Field> Fronts<S> {
    /// The Schur complement left by the last factorization; its lower triangle if the matrix is Hermitian.
    pub fn schur(&self) -> MatRef<'_, S> {
        let last = &self.waiting[0];
        last.front.view().get(last.pivots.., last.pivots..)
    }

    fn recycle(&mut self, first: usize) {
        self.spare.extend(self.waiting.drain(first..).map(|done| done.front));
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

    /// Eliminates as many of `new`'s pivots as can be, and moves the others behind them.
    fn eliminate(
        &mut self,
        source: &Source<S>,
        entering: &[u32],
        first_child: usize,
        new: &mut Contribution<S>,
    ) -> Result<Pivots, Breakdown> {
        let mut attempts = 0;
        loop {
            self.assemble(source, entering, first_child, new);
            let mut weak = match front::eliminate(source.kind, source.rank, new.front.view_mut(), new.pivots) {
                Ok(pivots) => return Ok(pivots),
                Err(Breakdown::NotDefinite(k)) => return Err(Breakdown::NotDefinite(new.unknowns[k] as usize)),
                Err(Breakdown::Semidefinite(k)) => return Err(Breakdown::Semidefinite(new.unknowns[k] as usize)),
                Err(Breakdown::NoPivot(weak)) => weak,
            };
            attempts += 1;
            self.assemble(source, entering, first_child, new);
            let dependent =
                front::missing_pivots(source.kind, source.rank, new.front.view().get(..new.pivots, ..new.pivots));
            if attempts == ATTEMPTS {
                weak = (0..new.pivots).collect();
            } else if !dependent.is_empty() {
                weak = dependent.into_iter().map(|(_, column)| column).collect();
            }
            weak.sort_unstable();
            for &k in weak.iter().rev() {
                new.unknowns[k..new.pivots].rotate_left(1);
                (new.pivots, new.delayed) = (new.pivots - 1, new.delayed + 1);
            }
        }
    }

    fn assemble(&mut self, source: &Source<S>, entering: &[u32], first_child: usize, new: &mut Contribution<S>) {
        let (kind, front) = (source.kind, &mut new.front);
        front.clear(kind, new.unknowns.len());
        new.unknowns.iter().enumerate().for_each(|(row, &i)| self.row_of[i as usize] = row as u32);
        let row_of = |i: usize| self.row_of[i] as usize;
        for j in entering.iter().map(|&j| j as usize) {
            let (place, own) = (source.place[j], row_of(j));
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
        for child in &self.waiting[first_child..] {
            self.targets.clear();
            self.targets.extend(child.unknowns[child.pivots..].iter().map(|&i| self.row_of[i as usize]));
            let block = |j: usize| &child.front.column(child.pivots + j)[child.pivots..];
            if kind == Kind::General || self.targets.is_sorted() {
                extend_add(kind, block, &self.targets, front);
                continue;
            }
            // Delayed unknowns have changed the order, and so which triangle an entry is in.
            for (j, &column) in self.targets.iter().enumerate() {
                self.targets[j..]
                    .iter()
                    .zip(&block(j)[j..])
                    .for_each(|(&row, &value)| front.add(kind, row as usize, column as usize, value));
            }
        }
    }
}

/// Adds a child's block to the rows and columns `targets` of a front, four columns for each look at a row's target.
fn extend_add<'a, S: Field>(kind: Kind, block: impl Fn(usize) -> &'a [S], targets: &[u32], front: &mut Square<S>) {
    let (groups, rest) = targets.as_chunks::<4>();
    for (g, group) in groups.iter().enumerate() {
        let (j, mut sums) = (4 * g, front.columns_mut(group.map(|column| column as usize)));
        let start = if kind.is_hermitian() { j + 3 } else { 0 };
        for c in 0..3 {
            (first_row(kind, j + c)..start).for_each(|i| sums[c][targets[i] as usize] += block(j + c)[i]);
        }
        let (rows, order) = (&targets[start..], sums[0].len());
        let ([s0, s1, s2, s3], columns) = (
            sums.each_mut().map(|sums| &mut sums[..order]),
            [0, 1, 2, 3].map(|c| &block(j + c)[start..][..rows.len()]),
        );
        for (i, &row) in rows.iter().enumerate() {
            let row = row as usize;
            s0[row] += columns[0][i];
            s1[row] += columns[1][i];
            s2[row] += columns[2][i];
            s3[row] += columns[3][i];
        }
    }
    for (j, &column) in (4 * groups.len()..).zip(rest) {
        let (sums, first) = (front.column_mut(column as usize), first_row(kind, j));
        targets[first..].iter().zip(&block(j)[first..]).for_each(|(&row, &value)| sums[row as usize] += value);
    }
}

impl<S: Field> Factor for SparseFactor<S> {
    fn solve(&self, x: &mut [Scalar], pass: Pass) {
        let (first, second) = pass.order(&self.lower, self.upper.as_ref().unwrap_or(&self.lower));
        let mut padded = Scratch::stale(x.len() + pass.width);
        let mut z = Scratch::stale(first.positions() * pass.width);
        padded[..x.len()].copy_from_slice(x);
        padded[x.len()..].fill(ZERO);
        first.forward(&mut padded, &mut z, pass.width);
        self.middle.apply(&mut z, pass.width);
        second.backward(&mut z, &mut padded, pass.width);
        x.copy_from_slice(&padded[..x.len()]);
    }

    fn bytes(&self) -> usize {
        self.lower.bytes() + self.upper.as_ref().map_or(0, Panels::bytes)
    }

    fn is_indefinite(&self) -> bool {
        self.indefinite
    }

    fn null_pivot(&self) -> Option<usize> {
        self.null_pivot
    }
}
