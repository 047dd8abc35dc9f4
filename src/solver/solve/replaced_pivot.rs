//! Solving with exact factors in which a pivot that seemed to be zero has been replaced by one.
//!
//! They are those of F = A + eᵢ eₖᴴ, where k is the pivot's unknown and i its row. With w = F⁻ᴴ eₖ and v = F⁻¹ eᵢ, the true
//! pivot is about wᴴ A v.
//!
//! If that is lost in its own rounding, w and v are null vectors. Rounding then leaves a part of each residual along w.
//! F⁻¹ puts all of it into row i, magnified as far as w is small there, and a Krylov method that chased it would gain only
//! a huge multiple of v. So that part is taken out, and stays spread over all rows. Otherwise the pivot was small only by
//! the matrix's scaling, and the formula of Sherman and Morrison puts it back.

use super::meter::Meter;
use crate::error::Result;
use crate::indices::GlobalRow;
use crate::kernels::vectors::{combine, divide_rows, inverses, scale_rows};
use crate::kernels::{Field, ONE, Scalar, ZERO};
use crate::petsc::Layout;
use crate::solver::set_up::preconditioner::Preconditioner;

/// A pivot is not zero if it is this many times its rounding error, to which the assembly of A has added.
const ABOVE_ROUNDING: f64 = 10.0;

/// All vectors are repeated for each vector of a block.
pub struct ReplacedPivot<'a> {
    preconditioner: &'a Preconditioner,
    meter: &'a Meter<'a>,
    /// w and v in the equilibrated system, of unit length.
    left: Vec<Scalar>,
    right: Vec<Scalar>,
    /// `None` if the matrix is singular.
    true_pivot: Option<TruePivot>,
}

/// wᴴ A v, with v and A v in the user's units.
struct TruePivot {
    value: Scalar,
    vector: Vec<Scalar>,
    image: Vec<Scalar>,
}

impl<'a> ReplacedPivot<'a> {
    /// Collective.
    pub fn new(preconditioner: &'a Preconditioner, meter: &'a Meter<'a>, unknown: GlobalRow) -> Result<Self> {
        let equation = meter.equation;
        let (pass, len) = (equation.pass, equation.b.len());
        let solve_for = |own_row: Option<usize>, pass| {
            let unit: Vec<Scalar> =
                (0..len).map(|place| if Some(place / equation.pass.width) == own_row { ONE } else { ZERO }).collect();
            let mut x = vec![ZERO; len];
            preconditioner.apply(&unit, &mut x, pass).map(|()| x)
        };
        let k = Layout::new(equation.comm, len / pass.width)?.place_of(unknown);
        let left = direction(meter, solve_for(k, pass.flipped())?, &inverses(meter.weights()))?;
        let vector = solve_for(row_of_pivot(preconditioner, meter, &left)?, pass)?;
        let right = direction(meter, vector.clone(), &meter.solution_weights())?;
        let true_pivot = TruePivot::new(meter, &left, vector)?;
        Ok(Self { preconditioner, meter, left, right, true_pivot })
    }

    /// x ← A⁻¹ r, or the least solution of the nearest consistent system. Collective.
    pub fn solve(&self, r: &[Scalar], x: &mut [Scalar]) -> Result<()> {
        let (meter, pass) = (self.meter, self.meter.equation.pass);
        let mut in_range = r.to_vec();
        let Some(TruePivot { value, vector, image }) = &self.true_pivot else {
            project(meter, &mut in_range, &self.left, meter.weights())?;
            self.preconditioner.apply(&in_range, x, pass)?;
            return project(meter, x, &self.right, &meter.solution_weights());
        };
        // x = α v + F⁻¹ (r − α A v), where α = wᴴ r / wᴴ A v.
        let alphas: Vec<Scalar> = meter.products(&self.left, r, meter.weights())?.iter().map(|&p| p / *value).collect();
        let ones = vec![ONE; pass.width];
        combine(&mut in_range, &ones, image, &alphas.iter().map(|&alpha| -alpha).collect::<Vec<_>>());
        self.preconditioner.apply(&in_range, x, pass)?;
        combine(x, &ones, vector, &alphas);
        Ok(())
    }
}

impl TruePivot {
    /// `None` unless it stands out from Σ |wᵢ| δᵢ, where δ is the rounding in A v. No scaling changes that. Collective.
    fn new(meter: &Meter, left: &[Scalar], vector: Vec<Scalar>) -> Result<Option<Self>> {
        let mut image = vector.clone();
        meter.equation.multiply(&mut image)?;
        let value = meter.products(left, &image, meter.weights())?[0];
        let errors = meter.rounding_errors(&vector, &vec![ZERO; image.len()], &image)?;
        let moduli: Vec<Scalar> = left.iter().map(|entry| Scalar::from_real(entry.modulus())).collect();
        let rounding = meter.products(&moduli, &errors, meter.weights())?[0].modulus();
        Ok((value.modulus() > ABOVE_ROUNDING * rounding).then_some(Self { value, vector, image }))
    }
}

/// The place of row i among this rank's rows. It is where F⁻¹ leaves the residual of a load along w. Collective.
fn row_of_pivot(preconditioner: &Preconditioner, meter: &Meter, left: &[Scalar]) -> Result<Option<usize>> {
    let equation = meter.equation;
    let (mut outside, mut residual) = (left.to_vec(), vec![ZERO; left.len()]);
    divide_rows(&mut outside, meter.weights(), equation.pass.width);
    preconditioner.apply(&outside, &mut residual, equation.pass)?;
    equation.multiply(&mut residual)?;
    let rows = residual.iter().zip(&outside).step_by(equation.pass.width).zip(meter.weights());
    let sizes: Vec<f64> = rows.map(|((&image, &load), weight)| (image - load).modulus() * weight).collect();
    let [largest] = equation.comm.max_reals([sizes.iter().copied().fold(0.0, f64::max)])?;
    Ok(sizes.iter().position(|&size| size == largest))
}

/// W v / ‖W v‖, for a block of equal vectors. Collective.
fn direction(meter: &Meter, mut v: Vec<Scalar>, weights: &[f64]) -> Result<Vec<Scalar>> {
    let length = meter.norms(&v, weights)?[0].clusters.iter().fold(0.0, |total: f64, &norm| total.hypot(norm));
    scale_rows(&mut v, &weights.iter().map(|weight| weight / length).collect::<Vec<_>>(), meter.equation.pass.width);
    Ok(v)
}

/// v ← v − W⁻¹ d dᴴ W v, for a `direction` d and the `weights` W. Collective.
fn project(meter: &Meter, v: &mut [Scalar], direction: &[Scalar], weights: &[f64]) -> Result<()> {
    let negated: Vec<Scalar> = meter.products(direction, v, weights)?.iter().map(|&product| -product).collect();
    let mut along = direction.to_vec();
    divide_rows(&mut along, weights, negated.len());
    combine(v, &vec![ONE; negated.len()], &along, &negated);
    Ok(())
}
