//! What ran, as `-ksp_view` shows it and as `-pc_ddschur_report` writes it. docs/report.md lists the keys.

mod choice;
pub mod file;
mod summary;
mod view;
