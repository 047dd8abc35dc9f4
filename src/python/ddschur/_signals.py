"""The program's signal handlers, which PETSc and MPI replace as they start."""

import ctypes
import signal
from collections.abc import Iterator
from contextlib import contextmanager

# Room for a `struct sigaction` of any system. It is only handed back, so its layout does not matter.
ACTION_BYTES = 512


@contextmanager
def keeping_handlers() -> Iterator[None]:
    """Puts every handler back afterwards. The `signal` module would miss those set from C, such as faulthandler's."""
    sigaction = ctypes.CDLL(None).sigaction
    actions = {int(number): ctypes.create_string_buffer(ACTION_BYTES) for number in signal.valid_signals()}
    known = [number for number, action in actions.items() if sigaction(number, None, action) == 0]
    try:
        yield
    finally:
        for number in known:
            sigaction(number, actions[number], None)
