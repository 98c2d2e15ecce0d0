import signal
import subprocess
import sys

import numpy as np
import pytest

from systems import PAPER, method


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer's signal")
def test_an_interrupted_search_raises_the_interrupt_itself():
    """About one signal in fifteen comes while a kernel hands back its arrays."""
    sps = method(40, **PAPER)

    def search(delay):
        signal.setitimer(signal.ITIMER_REAL, delay, 0.5)  # again if the garbage collector drops it
        for _ in range(10**5):
            sps.region()

    sps.region()
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for delay in np.linspace(2e-4, 3e-3, 300):
            with pytest.raises(KeyboardInterrupt):
                search(delay)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


LOST = """
import ctypes, signal, time
from sps_workflow import cli

def command(*_, **__):
    ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()
    for _ in range(3000):
        time.sleep(0.01)

signal.signal(signal.SIGINT, signal.default_int_handler)
type(cli.app).__call__ = command
cli.main()
"""


def test_an_interrupt_in_a_callback_still_ends_the_command():
    run = subprocess.run([sys.executable, "-c", LOST], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (130, "error: interrupted\n")
