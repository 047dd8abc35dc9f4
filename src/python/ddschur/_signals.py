"""The program's signal handlers, which PETSc and MPI replace as they start, and Ctrl-C."""

import ctypes
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Room for a `struct sigaction` of any system. It is only handed back, so its layout does not matter.
ACTION_BYTES = 512

system = ctypes.CDLL(None)


@contextmanager
def keeping_handlers() -> Iterator[None]:
    """Puts every handler back afterwards. The `signal` module would miss those set from C, such as faulthandler's."""
    actions = {int(number): ctypes.create_string_buffer(ACTION_BYTES) for number in signal.valid_signals()}
    known = [number for number, action in actions.items() if system.sigaction(number, None, action) == 0]
    try:
        yield
    finally:
        for number in known:
            system.sigaction(number, actions[number], None)


@contextmanager
def handling_ctrl_c(handler: object, has_run: Callable[[], int]) -> Iterator[None]:
    """Lets a C function stand in for Python's handler, which cannot run during a call. If it has run, this raises.

    A handler of the program's own stays, since it may not want the work to end.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    try:
        system.signal(int(signal.SIGINT), handler)
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if has_run():
            raise KeyboardInterrupt
