//! When an answer is accurate. This file has only the arithmetic; `meter.rs` measures the norms.
//!
//! Each norm of the residual is held against the same norm of the load: the plain one, because the user's tolerance
//! names it, and the equilibrated ones, because no choice of units changes them. A norm that rounding keeps above its
//! limit passes once it has come down to that rounding.

/// A norm that the iteration does not test may exceed the tolerance by this factor. It is a guard, and costs no steps
/// where the norm that is tested means what it says.
const SLACK: f64 = 10.0;
/// A limit is out of reach if the estimate of rounding is this far above it. Nearer than that, it is worth a try.
const OUT_OF_REACH: f64 = 8.0;
/// A residual that no longer falls is at rounding level within this factor of the estimate.
const STALLED_MARGIN: f64 = 16.0;
/// An answer at rounding level with an equilibrated residual above this may be the huge one of a singular system.
const ABOVE_SUSPICION: f64 = 1e-8;
/// No iteration gains more than this, so a larger excess says nothing more.
const LARGEST_EXCESS: f64 = 1e30;

/// One norm, taken of three vectors.
#[derive(Clone, Copy, Debug, Default)]
pub struct Measure {
    pub residual: f64,
    pub load: f64,
    /// Of the error that rounding causes in the residual; zero until it is estimated.
    pub rounding: f64,
}

/// The measures of one right-hand side.
#[derive(Clone, Debug, Default)]
pub struct Column {
    /// In the 2-norm of the user's system.
    pub plain: Measure,
    /// Over all rows but the dominant ones, after equilibration.
    pub whole: Measure,
    /// The same within each cluster.
    pub clusters: Vec<Measure>,
}

/// The largest residuals allowed in one column, relative to its loads.
#[derive(Clone, Copy, Debug)]
pub struct Tolerance {
    pub plain: f64,
    pub equilibrated: f64,
}

impl Tolerance {
    /// The limits that follow from `-ksp_rtol`.
    pub fn relative(tolerance: f64) -> Self {
        Self { plain: tolerance, equilibrated: SLACK * tolerance }
    }

    /// The same for the answer of a Krylov method that may have tested none of these norms.
    pub fn of_claim(tolerance: f64) -> Self {
        Self { plain: SLACK * tolerance, equilibrated: SLACK * tolerance }
    }
}

/// What stands in for a limit that rounding may keep out of reach.
#[derive(Clone, Copy)]
enum Allowance {
    None,
    /// Rounding level, where the limit is clearly below it.
    Rounding,
    /// So many times the rounding level, whatever the limit.
    Margin(f64),
}

impl Measure {
    /// The residual over its limit.
    fn excess(&self, tolerance: f64, allowance: Allowance) -> f64 {
        let asked = tolerance * self.load;
        let limit = match allowance {
            Allowance::Rounding if self.rounding > OUT_OF_REACH * asked => self.rounding,
            Allowance::Margin(margin) => asked.max(margin * self.rounding),
            Allowance::None | Allowance::Rounding => asked,
        };
        if self.residual == 0.0 { 0.0 } else { (self.residual / limit).min(LARGEST_EXCESS) }
    }

    fn is_finite(&self) -> bool {
        self.residual.is_finite() && self.load.is_finite()
    }

    /// Whether the residual is too large for rounding to explain it.
    fn is_above_rounding(&self) -> bool {
        self.residual > STALLED_MARGIN * self.rounding
    }

    /// The residual over the load.
    pub fn relative(&self) -> f64 {
        self.excess(1.0, Allowance::None)
    }
}

impl Column {
    /// The equilibrated measures: of each cluster, and of the whole.
    fn equilibrated(&self) -> impl Iterator<Item = &Measure> {
        self.clusters.iter().chain([&self.whole])
    }

    fn is_finite(&self) -> bool {
        self.plain.is_finite() && self.equilibrated().all(Measure::is_finite)
    }

    /// The largest excess of any norm.
    fn excess_with(&self, tolerance: Tolerance, allowance: Allowance) -> f64 {
        let mut largest = self.plain.excess(tolerance.plain, allowance);
        for measure in self.equilibrated() {
            largest = largest.max(measure.excess(tolerance.equilibrated, allowance));
        }
        largest
    }

    /// The factor by which the residual has yet to fall.
    pub fn excess(&self, tolerance: Tolerance) -> f64 {
        self.excess_with(tolerance, Allowance::Rounding)
    }

    /// The largest of the equilibrated residuals, each over its load.
    pub fn relative(&self) -> f64 {
        self.equilibrated().map(Measure::relative).fold(0.0, f64::max)
    }
}

/// The measures of a block of right-hand sides. Its methods take a tolerance for each.
#[derive(Clone, Debug, Default)]
pub struct Accuracy {
    pub columns: Vec<Column>,
}

impl Accuracy {
    /// ‖b − A x‖, over all columns.
    pub fn residual(&self) -> f64 {
        self.columns.iter().fold(0.0, |total, column| total.hypot(column.plain.residual))
    }

    /// The same after equilibration.
    pub fn equilibrated_residual(&self) -> f64 {
        self.columns.iter().fold(0.0, |total, column| total.hypot(column.whole.relative()))
    }

    /// The largest of the equilibrated residuals, over the columns and their clusters.
    pub fn relative(&self) -> f64 {
        self.columns.iter().map(Column::relative).fold(0.0, f64::max)
    }

    pub fn is_finite(&self) -> bool {
        self.columns.iter().all(Column::is_finite)
    }

    /// The largest excess of any norm in any column.
    fn excess_with(&self, tolerances: &[Tolerance], allowance: Allowance) -> f64 {
        if !self.is_finite() {
            return f64::INFINITY;
        }
        let mut largest = 0.0f64;
        for (column, &tolerance) in self.columns.iter().zip(tolerances) {
            largest = largest.max(column.excess_with(tolerance, allowance));
        }
        largest
    }

    /// The factor by which the residual has yet to fall. At one or below, nothing more can be asked.
    pub fn excess(&self, tolerances: &[Tolerance]) -> f64 {
        self.excess_with(tolerances, Allowance::Rounding)
    }

    /// The factor by which this is nearer to the goal than `earlier`. A cluster with a faint load does not move
    /// until the rest is solved, so progress in the rest counts too, down to rounding level.
    pub fn gain_over(&self, earlier: &Accuracy, tolerances: &[Tolerance]) -> f64 {
        let gain_in_excess = earlier.excess(tolerances) / self.excess(tolerances);
        let had_room_to_fall = earlier.columns.iter().any(|column| column.whole.is_above_rounding());
        if !self.is_finite() || !had_room_to_fall {
            return gain_in_excess;
        }
        let gain_in_whole = earlier.equilibrated_residual() / self.equilibrated_residual();
        gain_in_excess.max(gain_in_whole)
    }

    /// Whether every norm is within its tolerance, with no allowance for rounding.
    pub fn meets(&self, tolerances: &[Tolerance]) -> bool {
        self.excess_with(tolerances, Allowance::None) <= 1.0
    }

    /// Whether the plain norms are within their tolerances.
    pub fn meets_in_plain_norm(&self, tolerances: &[Tolerance]) -> bool {
        let mut columns = self.columns.iter().zip(tolerances);
        columns.all(|(column, tolerance)| column.plain.excess(tolerance.plain, Allowance::None) <= 1.0)
    }

    /// Whether the plain norms are within their tolerances, or as near as rounding lets them come.
    pub fn is_plain_norm_done(&self, tolerances: &[Tolerance]) -> bool {
        let mut columns = self.columns.iter().zip(tolerances);
        columns.all(|(column, tolerance)| column.plain.excess(tolerance.plain, Allowance::Rounding) <= 1.0)
    }

    /// Whether rounding explains why the residual does not fall any further.
    pub fn is_near_rounding_level(&self, tolerances: &[Tolerance]) -> bool {
        self.is_within_margin(tolerances, STALLED_MARGIN)
    }

    /// Whether every norm is within its tolerance, or within `margin` times the rounding level.
    pub fn is_within_margin(&self, tolerances: &[Tolerance], margin: f64) -> bool {
        self.excess_with(tolerances, Allowance::Margin(margin)) <= 1.0
    }

    /// The largest share of a load that rounding makes uncertain, after equilibration. It grows with the condition
    /// number, as far as the load excites the weakest direction.
    pub fn relative_rounding(&self) -> f64 {
        let loaded = self.columns.iter().filter(|column| column.whole.load > 0.0);
        loaded.map(|column| column.whole.rounding / column.whole.load).fold(0.0, f64::max)
    }

    /// The largest ‖b − A x‖ / ‖b‖ of any column.
    pub fn plain_relative(&self) -> f64 {
        self.columns.iter().map(|column| column.plain.relative()).fold(0.0, f64::max)
    }

    /// Whether an answer at rounding level leaves so large a residual that the matrix may be singular.
    pub fn is_suspect(&self, tolerances: &[Tolerance]) -> bool {
        let mut columns = self.columns.iter().zip(tolerances);
        columns.any(|(column, tolerance)| column.relative() > tolerance.equilibrated.max(ABOVE_SUSPICION))
    }
}
