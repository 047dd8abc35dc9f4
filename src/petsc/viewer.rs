//! The viewer that `-ksp_view` writes to.

use super::{Handle, c_string, call, get, is_set, sys};
use crate::error::Result;

pub type Viewer = Handle<sys::_p_PetscViewer>;

impl Viewer {
    pub fn is_text(&self) -> Result<bool> {
        // SAFETY: the handle keeps the viewer alive, and the name is a constant.
        unsafe { get!(out => PetscObjectTypeCompare(self.object(), c"ascii".as_ptr(), out)) }.map(is_set)
    }

    /// Prints one line from the first rank.
    pub fn line(&self, line: &str) -> Result<()> {
        let line = c_string(line);
        // SAFETY: the handle keeps the viewer alive. The line outlives the call, and is not taken as a format.
        unsafe { call!(shim_view_line(self.raw(), line.as_ptr())) }
    }

    /// Runs `work` with a text viewer indented by one more level.
    pub(super) fn indented(&self, work: impl FnOnce() -> Result<()>) -> Result<()> {
        // SAFETY: the handle keeps the viewer alive.
        unsafe { call!(PetscViewerASCIIPushTab(self.raw())) }?;
        let result = work();
        // SAFETY: the handle keeps the viewer alive.
        unsafe { call!(PetscViewerASCIIPopTab(self.raw())) }?;
        result
    }
}
