"""Tools for studying how a prior behaves: without data, on one data set, and over repeated runs."""

import lazy_loader

# The names are in __init__.pyi. Most studies need xarray, which is slow to import.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
