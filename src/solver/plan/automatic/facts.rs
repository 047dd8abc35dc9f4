//! What the automatic choices go by.

use crate::settings::Settings;
use crate::solver::options::Options;
use crate::solver::plan::ladder::Ladder;
use crate::solver::survey::Survey;

/// The arguments of every automatic choice.
#[derive(Clone, Copy)]
pub struct Facts<'a> {
    /// What the application has asked for.
    pub options: &'a Options,
    /// Short for `options.settings`.
    pub settings: &'a Settings,
    /// The properties of the matrix.
    pub survey: &'a Survey,
    /// What earlier attempts on this pattern have led to.
    pub ladder: &'a Ladder,
}
