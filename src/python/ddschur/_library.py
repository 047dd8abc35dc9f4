"""Starts PETSc, loads the library into it, and calls the functions of ddschur.h."""

import ctypes
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from ._signals import handling_ctrl_c, keeping_handlers

try:
    import petsc4py
except ModuleNotFoundError as error:
    raise ImportError("ddschur: petsc4py was not found. Install it, and then install ddschur again.") from error

# Importing petsc4py.PETSc first would start PETSc without the command line. Once PETSc runs, this does nothing.
with keeping_handlers():
    petsc4py.init([*(sys.argv or ["python"]), "-no_signal_handler"])
import numpy as np  # noqa: E402
from petsc4py import PETSc as PETSc  # noqa: E402

NAME = "libddschur.dylib" if sys.platform == "darwin" else "libddschur.so"
REINSTALL = "Install ddschur again from this Python, with pip's --force-reinstall --no-cache-dir."

# The exceptions for PETSC_ERR_ARG_WRONG and PETSC_ERR_SUP_SYS, which the library returns for bad input and for a
# set-up that does not fit.
EXCEPTIONS: dict[int, type[Exception]] = {62: ValueError, 57: MemoryError}

PetscInt = np.ctypeslib.as_ctypes_type(PETSc.IntType)


def open_library() -> ctypes.PyDLL:
    """The copy that -dll_append has loaded, or else the package's. Two copies could not read each other's objects.

    PyDLL keeps the interpreter's lock during a call, as petsc4py does: PETSc is not thread-safe.
    """
    try:
        loaded = ctypes.PyDLL(NAME, mode=os.RTLD_NOLOAD)
    except OSError:
        return open_own_library()
    if not hasattr(loaded, "ddschur_interrupt"):
        raise ImportError(f"ddschur: an older {NAME} is loaded already. Leave out -dll_append or `ddschur run`.")
    return loaded


def open_own_library() -> ctypes.PyDLL:
    try:
        return ctypes.PyDLL(str(Path(__file__).with_name(NAME)))
    except OSError as error:
        raise ImportError(f"ddschur: the library could not be loaded: {error}. {REINSTALL}") from error


def petsc_address(library: ctypes.PyDLL) -> int | None:
    """Where the PETSc that a library is linked to lies in this process."""
    return ctypes.cast(library.PetscInitialize, ctypes.c_void_p).value


def exception_for(code: int) -> Exception:
    """The Python exception for PETSc's last error, with the message that PETSc has kept."""
    general = ctypes.c_char_p()
    specific = ctypes.c_char_p()
    library.PetscErrorMessage(code, ctypes.byref(general), ctypes.byref(specific))
    message = specific.value or general.value or b"PETSc error %d" % code
    return EXCEPTIONS.get(code, RuntimeError)(message.decode(errors="replace"))


def check(code: int) -> None:
    if code != 0:
        raise exception_for(code)


def register() -> None:
    if PETSc.Sys.isFinalized():
        raise ImportError("ddschur: PETSc has been finalized, and cannot start twice. Import ddschur before that.")
    if petsc_address(library) != petsc_address(ctypes.PyDLL(PETSc.__file__)):
        raise ImportError(
            f"ddschur: the library was built for another PETSc than that of {PETSc.__file__}. {REINSTALL}"
        )
    code = library.PCDDSchurRegister()
    if code != 0:
        raise ImportError(f"{exception_for(code)} {REINSTALL}")


def handles(objects: Sequence[PETSc.Object]) -> ctypes.Array[ctypes.c_void_p]:
    """A C array of PETSc objects."""
    return (ctypes.c_void_p * len(objects))(*[item.handle for item in objects])


def set_subdomains(pc: PETSc.PC, indices: Sequence[PETSc.IS], neumann: Sequence[PETSc.Mat] | None) -> None:
    count = PetscInt(len(indices))
    matrices = None if neumann is None else handles(neumann)
    check(library.PCDDSchurSetSubdomains(ctypes.c_void_p(pc.handle), count, handles(indices), matrices))


def set_option(pc: PETSc.PC, name: str, value: str) -> None:
    check(library.PCDDSchurSetOption(ctypes.c_void_p(pc.handle), name.encode(), os.fsencode(value)))


def work(function: str, *objects: PETSc.Object) -> None:
    """Calls a function of PETSc's that takes long, on one rank. Other threads run meanwhile, and Ctrl-C ends it."""
    with handling_ctrl_c(library.ddschur_interrupt, library.ddschur_resume):
        code = unlocked[function](*[ctypes.c_void_p(item.handle) for item in objects])
    check(code)


def get_report(ksp: PETSc.KSP) -> bytes:
    text = ctypes.c_char_p()
    check(library.KSPDDSchurGetReport(ctypes.c_void_p(ksp.handle), ctypes.byref(text)))
    return text.value or b""


library = open_library()
# The same, for calls without the interpreter's lock.
unlocked = ctypes.CDLL(None, handle=library._handle)
register()
