//! Choosing the plan: the settings with every `auto` resolved. docs/tuning.md describes the choices.
//!
//! | Step | Files |
//! | --- | --- |
//! | Read the structure of the matrix | `survey`, with `row_sample` and `growth` |
//! | Shape the first plan by it | `automatic` |
//! | Refuse what cannot work | `rules` |
//! | Price the direct solver against the iteration | `forecast`, `cost`, `choice` |
//! | Depart from the first plan | `ladder` |
//! | Say when to depart | `step_budget` during a solve, `investment` between solves |
//!
//! `work` has the unit and the rates of all prices. Nothing here depends on a clock.

pub mod automatic;
pub mod choice;
pub mod cost;
pub mod forecast;
mod growth;
pub mod investment;
pub mod ladder;
mod row_sample;
pub mod rules;
pub mod step_budget;
pub mod survey;
pub mod work;
