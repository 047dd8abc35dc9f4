//! The factor of a direct solver, which keeps its rows in the halo, and is made and applied by all threads.

use super::contribution::Contribution;
use super::fronts::{EliminatedFront, Fronts, Input, Remainder};
use super::slabbing::Slabbing;
use super::subtrees;
use super::supernodes::Supernodes;
use super::tally::Tally;
use crate::kernels::vectors::add;
use crate::kernels::{Breakdown, Field, Pass, Scalar, Scratch, Workers};
use std::ops::Range;

/// Looks at each eliminated front, and may stop the factorization.
pub type Check<'a, S> = &'a (dyn Fn(&EliminatedFront<S>) -> Result<(), Breakdown> + Sync);

/// The eliminated columns of L Lᴴ, L B Lᴴ or L U, stored in the precision `S`.
pub struct WholeFactor<S> {
    /// The subtrees of each thread, and the fronts above those.
    below: Vec<Supernodes<S>>,
    above: Supernodes<S>,
    workers: Workers,
    pub tally: Tally,
}

/// What a forward substitution leaves for the back substitution.
pub struct Substituted {
    below: Vec<Vec<Scalar>>,
    above: Scratch,
}

/// Some fronts that one thread eliminates.
#[derive(Default)]
struct Piece<S> {
    supernodes: Supernodes<S>,
    tally: Tally,
    /// Each of its runs, with the contributions that this has left.
    runs: Vec<(Range<usize>, Vec<Contribution<S>>)>,
}

impl<S: Field> Piece<S> {
    /// Eliminates a run of fronts, and keeps their columns.
    fn extend(
        &mut self,
        input: &Input<S>,
        run: Range<usize>,
        workers: &Workers,
        check: Check<S>,
        fronts: &mut Fronts<S>,
    ) -> Result<(), Breakdown> {
        fronts.eliminate_run(input, run, workers, &mut |front| {
            check(&front)?;
            self.tally.count(&front);
            self.supernodes.append(front, input.slabbing.and_then(Slabbing::of_rounding));
            Ok(())
        })
    }

    /// Eliminates some runs of whole subtrees on the calling thread.
    fn of_subtrees(input: &Input<S>, runs: Vec<Range<usize>>, check: Check<S>) -> Result<Self, Breakdown> {
        let mut piece = Self::default();
        let mut fronts = Fronts::default();
        fronts.begin(input);
        for run in runs {
            piece.extend(input, run.clone(), &Workers::default(), check, &mut fronts)?;
            piece.runs.push((run, fronts.hand_over()));
        }
        Ok(piece)
    }
}

impl<S: Field> WholeFactor<S> {
    /// Eliminates the analysed unknowns of an input that goes by slabs, and returns their Schur complement too.
    pub fn new(input: &Input<S>, workers: &Workers, check: Check<S>) -> Result<(Self, Remainder<S>), Breakdown> {
        let tree = &input.analysis.tree;
        let shares = subtrees::deal(tree, workers.count());
        let mut above = Piece::default();
        let mut below = Vec::new();
        let mut finished = Vec::new();
        for piece in workers.map_with(shares, || (), |(), runs| Piece::of_subtrees(input, runs, check)) {
            let Piece { supernodes, tally, runs } = piece?;
            above.tally.add(tally);
            below.push(supernodes);
            finished.extend(runs);
        }
        finished.sort_by_key(|(run, _)| run.start);

        let mut fronts = Fronts::default();
        fronts.begin(input);
        let mut next = 0;
        for (run, contributions) in finished {
            above.extend(input, next..run.start, workers, check, &mut fronts)?;
            fronts.adopt(contributions);
            next = run.end;
        }
        above.extend(input, next..tree.len(), workers, check, &mut fronts)?;
        let factor = Self { below, above: above.supernodes, workers: workers.clone(), tally: above.tally };
        Ok((factor, fronts.into_remainder(input.pivoting.kind)))
    }

    pub fn bytes(&self) -> usize {
        self.above.bytes() + self.below.iter().map(Supernodes::bytes).sum::<usize>()
    }

    /// Forward substitution. In x, the equations of the Schur complement get its right-hand side.
    pub fn forward(&self, x: &mut [Scalar], pass: Pass) -> Substituted {
        // The subtrees all change the equations above them, so each thread works on a copy, and the changes are summed.
        let results = self.workers.map(self.below.len(), |k| {
            let mut changed = x.to_vec();
            let z = self.below[k].forward(&mut changed, pass).to_vec();
            for (change, &old) in changed.iter_mut().zip(&*x) {
                *change -= old;
            }
            (z, changed)
        });
        let mut below = Vec::new();
        for (z, changes) in results {
            add(x, &changes);
            below.push(z);
        }
        Substituted { below, above: self.above.forward(x, pass) }
    }

    /// Back substitution. Completes x, which holds the unknowns of the Schur complement.
    pub fn backward(&self, z: &Substituted, x: &mut [Scalar], pass: Pass) {
        self.above.backward(&z.above, x, pass);
        let copies = self.workers.map(self.below.len(), |k| {
            let mut copy = x.to_vec();
            self.below[k].backward(&z.below[k], &mut copy, pass);
            copy
        });
        for (supernodes, copy) in self.below.iter().zip(copies) {
            for unknown in supernodes.solved(pass) {
                let entries = unknown as usize * pass.width..(unknown as usize + 1) * pass.width;
                x[entries.clone()].copy_from_slice(&copy[entries]);
            }
        }
    }
}
