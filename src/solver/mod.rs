//! Set-up and solve from end to end: the automatic choices, the recoveries, and the report.
//!
//! | Part | Job |
//! | --- | --- |
//! | `options`, `matrices`, `budget` | What the application has asked for and given, and the memory that there is |
//! | `survey` | What the structure of the matrix shows |
//! | `plan` | Choosing the plan, and a stronger or a leaner one after it |
//! | `state` | [`Solver`], which holds all that lasts from one call to the next |
//! | `standing` | What the ladder of remedies is told of the present plan |
//! | `factors` | What a factor package asks about the set-up |
//! | `set_up` | From a matrix and a plan to a preconditioner |
//! | `solve` | Iterating, and checking the answer |
//! | `report` | What ran |
//!
//! The last five add their methods to [`Solver`].

mod budget;
mod factors;
mod matrices;
mod options;
mod plan;
mod report;
mod set_up;
mod solve;
mod standing;
mod state;
mod survey;

pub use factors::Storage;
pub use plan::debt::Debt;
pub use plan::investment::{Investment, best_investment, solves_expected};
pub use plan::ladder::{Freedom, Ladder, Remedy, Standing, Trigger, Trouble};
pub use plan::step_budget::StepBudget;
pub use plan::wear::{Age, Outlook, Wear};
pub use report::file::{check_writable, write_atomically};
pub use set_up::pivots::PivotSummary;
pub use solve::accuracy::{Accuracy, Column, Measure, Tolerance};
pub use solve::audit::Audit;
pub use solve::diagnosis::residual_in_words;
pub use solve::hybrid::Hybrid;
pub use solve::outcome::Outcome;
pub use solve::progress::{EarlyStop, Expectation, Measurement, Progress};
pub use solve::recovery::{Recovery, Shortfall, Situation};
pub use solve::request::{BuildSolution, Observer, Request, Stopping, Unobserved};
pub use solve::trial::FEWEST_TELLING_STEPS;
pub use state::{Solver, Usage};
