"""Simulators, compiled with Numba."""

import lazy_loader

# The names are listed in __init__.pyi, where editors find them too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
