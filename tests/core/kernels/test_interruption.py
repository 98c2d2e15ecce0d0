import signal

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
