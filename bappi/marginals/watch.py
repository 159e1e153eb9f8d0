"""Notices when a user's code stops giving the answers that it gave when its prior was passed.

A prior's attributes and closures are copied, but its code may also read a global variable or a file.
"""

from collections.abc import Callable

import numpy as np
import numpyro.distributions as dist

from bappi.distributions.chains import Values
from bappi.distributions.jax_settings import own_jax_settings
from bappi.distributions.spec.describe import spec_of

# Runs the user's code at fixed points.
Probe = Callable[[], Values | None]


class Watch:
    def __init__(self, title: str, probe: Probe) -> None:
        self._title = title
        self._probe = probe
        self._first = self._answers()

    def _answers(self) -> Values:
        with own_jax_settings():
            return np.array(self._probe(), dtype=np.float64)

    def holds(self) -> bool:
        now = self._answers()
        return now.shape == self._first.shape and np.allclose(
            now, self._first, rtol=1e-10, atol=1e-12, equal_nan=True
        )

    def check(self) -> None:
        if not self.holds():
            raise ValueError(
                f"{self._title} no longer gives the values that it gave when the prior was passed, and a "
                "prior must not change during a sequence. It reads something outside the prior, such as a "
                "global variable. Restore that value, and in future keep it in an attribute of the prior."
            )


def watch_over(prior: dist.Distribution, probe: Probe) -> Watch | None:
    """A watch, unless the prior has a spec and so holds none of the user's code."""
    return Watch(f"The prior {type(prior).__name__}", probe) if spec_of(prior) is None else None
