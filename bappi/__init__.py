"""Anytime-valid, Bayes-assisted, prediction-powered inference under any NumPyro prior.

`__init__.pyi` lists the public names. Each loads on first use, so that the command line can print its help
without importing JAX.
"""

import lazy_loader

from bappi.messages import VERSION

__version__ = VERSION

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
