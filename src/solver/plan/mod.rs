//! Choosing the plan: the settings with every `auto` resolved. docs/tuning.md describes the choices.
//!
//! | Step | Files |
//! | --- | --- |
//! | Shape the first plan by the survey of the matrix | `automatic` |
//! | Refuse what cannot work | `rules` |
//! | Price the direct solver against the iteration | `cost`, `choice` |
//! | Depart from the first plan | `ladder` |
//! | Say when to depart | `step_budget` during a solve, `investment` between solves, `debt` between matrices |
//!
//! `work` has the unit and the rates of all prices. Nothing here depends on a clock.

pub mod automatic;
pub mod choice;
pub mod cost;
pub mod debt;
pub mod investment;
pub mod ladder;
pub mod rules;
pub mod step_budget;
pub mod wear;
pub mod work;
