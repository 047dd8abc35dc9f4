//! Restarted GMRES (Saad and Schultz 1986), preconditioned on the right, and its flexible form (Saad 1993).
//!
//! It is here for the sake of [`KrylovBasis`]. PETSc's GMRES needs twice the passes over its basis to keep that as
//! orthogonal, and takes no other orthogonalization from outside its own source.

use super::krylov_basis::KrylovBasis;
use super::slow_modes::{Recycling, SEARCHED_STEPS};
use super::workroom::Workroom;
use crate::error::Result;
use crate::kernels::columns::add_combination;
use crate::kernels::hessenberg::LeastSquares;
use crate::kernels::vectors::{add, subtract_from};
use crate::kernels::{Field, Scalar, Scratch, ZERO};
use crate::petsc::{GMRES_RESTART, Iteration, Reason};
use faer::Mat;

/// For lack of memory it restarts earlier, but keeps at least so many vectors.
const FEWEST_VECTORS: usize = 11;

/// The iteration on A M u = b, with x = M u.
pub struct Gmres<'a> {
    iteration: &'a Iteration<'a>,
    room: Workroom,
    /// The steps of a cycle.
    restart: usize,
    /// The steps of all cycles so far.
    steps: usize,
    /// The M vₖ of this cycle, if it is flexible. M may then vary, and is not applied again to form x.
    preconditioned: Option<Vec<Vec<Scalar>>>,
    recycling: &'a Recycling,
    /// The first columns of the Hessenberg matrix, while it searches for slow modes.
    columns: Vec<Vec<Scalar>>,
}

impl<'a> Gmres<'a> {
    pub fn new(iteration: &'a Iteration<'a>, room: Workroom, is_flexible: bool, recycling: &'a Recycling) -> Self {
        Self {
            iteration,
            room,
            restart: GMRES_RESTART,
            steps: 0,
            preconditioned: is_flexible.then(Vec::new),
            recycling,
            columns: Vec::new(),
        }
    }

    /// Iterates from zero until the test ends it, or no step can be taken. Collective.
    pub fn solve(mut self, b: &[Scalar], x: &mut [Scalar]) -> Result<Reason> {
        let per_step = if self.preconditioned.is_some() { 2 * b.len() } else { b.len() };
        self.restart = self.room.basis(per_step, FEWEST_VECTORS, GMRES_RESTART + 1)? - 1;
        x.fill(ZERO);
        let mut reason = self.cycle(b.to_vec(), x)?;
        while reason == Reason::ITERATING {
            // r = b − A x
            let mut r = vec![ZERO; b.len()];
            (self.iteration.operator)(x, &mut r)?;
            subtract_from(&mut r, b);
            reason = self.cycle(r, x)?;
        }
        Ok(reason)
    }

    /// Improves x, whose residual is r, by the steps up to a restart. Collective.
    fn cycle(&mut self, r: Vec<Scalar>, x: &mut [Scalar]) -> Result<Reason> {
        let mut basis = KrylovBasis::new(self.room.comm, &self.recycling.deflation.images);
        self.preconditioned.iter_mut().for_each(Vec::clear);
        let norm = basis.extend(r)?.remainder;
        let mut problem = LeastSquares::new(norm);
        let mut reason = self.test(x, &basis, &problem)?;
        while reason == Reason::ITERATING && problem.columns() < self.restart {
            reason = match self.step(&mut basis, &mut problem)? {
                Some(breakdown) => breakdown,
                None => self.test(x, &basis, &problem)?,
            };
        }
        self.correct(x, &basis, &problem.solution())?;
        if problem.columns() == self.steps {
            let order = self.columns.len().min(self.steps);
            let hessenberg = Mat::from_fn(order, order, |i, k| self.columns[k].get(i).copied().unwrap_or(ZERO));
            self.recycling.conclude(self.steps, problem.residual() / norm, hessenberg, |y| {
                let mut vector = vec![ZERO; x.len()];
                self.correct(&mut vector, &basis, y).map(|()| vector)
            })?;
        }
        Ok(reason)
    }

    /// z ← M r, where M has the recycled vectors too, and c = Cᴴ r for their images C. Collective.
    fn precondition(&self, r: &[Scalar], c: &[Scalar], z: &mut [Scalar]) -> Result<()> {
        self.recycling.deflation.precondition(r, c, z, self.iteration.preconditioner)
    }

    /// Extends the basis by A M vₖ, and the Hessenberg matrix by its coefficients, or says why it cannot. Collective.
    fn step(&mut self, basis: &mut KrylovBasis, problem: &mut LeastSquares) -> Result<Option<Reason>> {
        // The basis stops growing only where the residual is zero.
        let Some(v_k) = basis.vector(problem.columns()) else { return Ok(Some(Reason::ABSOLUTE)) };
        let mut z = Scratch::stale(v_k.len());
        let mut w = vec![ZERO; v_k.len()];
        self.precondition(v_k, basis.along_others(problem.columns()), &mut z)?;
        (self.iteration.operator)(&z, &mut w)?;
        self.preconditioned.iter_mut().for_each(|kept| kept.push(z.to_vec()));

        let expansion = basis.extend(w)?;
        if !expansion.remainder.is_finite() {
            return Ok(Some(Reason::NOT_FINITE));
        }
        if self.recycling.is_searching && self.steps < SEARCHED_STEPS {
            self.columns.push([&expansion.coefficients[..], &[Scalar::from_real(expansion.remainder)]].concat());
        }
        if !problem.push_column(expansion.coefficients, expansion.remainder) {
            return Ok(Some(Reason::BREAKDOWN));
        }
        self.steps += 1;
        Ok(None)
    }

    /// The verdict on the latest iterate of a cycle that has begun at `start`. Collective.
    fn test(&self, start: &[Scalar], basis: &KrylovBasis, problem: &LeastSquares) -> Result<Reason> {
        let write_iterate = |iterate: &mut [Scalar]| {
            iterate.copy_from_slice(start);
            self.correct(iterate, basis, &problem.solution())
        };
        (self.iteration.test)(self.steps, problem.residual(), &write_iterate)
    }

    /// x ← x + M V y. Collective.
    fn correct(&self, x: &mut [Scalar], basis: &KrylovBasis, y: &[Scalar]) -> Result<()> {
        if y.is_empty() {
            return Ok(());
        }
        if let Some(kept) = &self.preconditioned {
            add_combination(kept, y, x);
            return Ok(());
        }
        let mut u = Scratch::zeros(x.len());
        let mut correction = Scratch::stale(x.len());
        basis.add_combination(y, &mut u);
        self.precondition(&u, &basis.combination_along_others(y), &mut correction)?;
        add(x, &correction);
        Ok(())
    }
}
