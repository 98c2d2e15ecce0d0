from collections import Counter

import numpy as np
import pytest

from sps_core.compiler.interpreter import Interpreted, NeedsCompilingError
from sps_core.compiler.jit import Kernel, Reduction

CALLS = 4  # of each kernel


@pytest.fixture
def compared(monkeypatch):
    """While it is in use, kernels run both ways. It counts the calls that were compared."""
    tried, agreed = Counter(), Counter()

    def both(self, *arguments):
        if isinstance(self, Reduction) or tried[self] >= CALLS:
            return self.compiled(*arguments)
        tried[self] += 1
        copies = [np.copy(x) if isinstance(x, np.ndarray) else x for x in arguments]
        expected = self.compiled(*arguments)
        try:
            found = Interpreted(self)(*copies)
        except NeedsCompilingError:
            return expected
        results = zip(*(x if isinstance(x, tuple) else [x] for x in (found, expected)), strict=True)
        for own, other in [*results, *zip(copies, arguments, strict=True)]:
            assert type(own) is type(other), self
            if own is not None:
                np.testing.assert_allclose(own, other, 1e-11, 0, err_msg=str(self), strict=True)
        agreed[self.function.__name__] += 1
        return expected

    monkeypatch.setattr(Kernel, "__call__", both)
    return agreed
