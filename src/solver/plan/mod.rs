//! Choosing the plan: the settings with every `auto` resolved. docs/tuning.md describes the choices.
//!
//! | Step | Files |
//! | --- | --- |
//! | Measure the matrix | `survey`, with `row_sample` and `growth` |
//! | Make the first plan | `automatic`, with `pricing` and `convergence` |
//! | Refuse what cannot work | `rules` |
//! | Price the direct solver against the iteration | `forecast`, `cost` |
//! | Depart from the first plan | `remedies` picks the step, and `escalation` records it |
//! | Say when to depart | `step_budget` during a solve, `investment` between solves |
//!
//! `work` has the unit and the rates of all prices. Nothing here depends on a clock, so a run can be repeated exactly.

pub mod automatic;
pub mod convergence;
pub mod cost;
pub mod escalation;
pub mod forecast;
mod growth;
pub mod investment;
mod pricing;
pub mod remedies;
mod row_sample;
pub mod rules;
pub mod step_budget;
pub mod survey;
pub mod work;
