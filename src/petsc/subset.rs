//! Working on some of a communicator's ranks, by `PetscSubcomm`.

use super::{Comm, Viewer, call, get, sys};
use crate::error::{Error, Result};
use crate::kernels::room;
use std::ptr::null_mut;

impl Comm {
    /// Runs `work` on a communicator of the ranks that are members, in their order. The PETSc objects that it makes keep
    /// that alive. The other ranks get `None`, and all get its error. Collective.
    pub fn on_subset<T>(self, is_member: bool, work: impl FnOnce(Comm) -> Result<T>) -> Result<Option<T>> {
        let [members] = self.sum([is_member as usize])?;
        if members == self.size {
            return work(self).map(Some);
        }
        // The members watch their memory among themselves, since the others are at none of their checkpoints.
        let (limits, is_watched) = (room::limits(), room::is_watched());
        let watched =
            |subset: Comm| if is_watched { subset.within_limits(limits, || work(subset)) } else { work(subset) };
        let on_members = |subset: Comm| self.together(|| is_member.then(|| watched(subset)).transpose());
        if members == 1 {
            return on_members(Comm::alone());
        }
        let mut split = null_mut();
        // SAFETY: the communicator is live. The child lives until the split is destroyed, or as long as an object on it.
        unsafe {
            call!(PetscSubcommCreate(self.raw(), &mut split))?;
            call!(PetscSubcommSetNumber(split, 2))?;
            call!(PetscSubcommSetTypeGeneral(split, is_member as i32, self.rank as i32))?;
            let result = Error::catching(|| on_members(Comm::from_raw((*split).child)));
            call!(PetscSubcommDestroy(&mut split))?;
            result
        }
    }
}

impl Viewer {
    /// Runs `work` with a text viewer for the ranks of a `subset` of this one's. The others give their own rank alone.
    /// Collective.
    pub fn on_subset(&self, subset: Comm, work: impl FnOnce(&Viewer) -> Result<()>) -> Result<()> {
        // SAFETY: the handle keeps the viewer alive, and the part is used only until it is given back.
        unsafe {
            let mut part: sys::PetscViewer = get!(out => PetscViewerGetSubViewer(self.raw(), subset.raw(), out))?;
            let result = Viewer::share(part).and_then(|part| work(&part));
            call!(PetscViewerRestoreSubViewer(self.raw(), subset.raw(), &mut part))?;
            call!(PetscViewerFlush(self.raw()))?;
            result
        }
    }
}
