"""Simulators, compiled with Numba, and adapters for other people's models."""

import lazy_loader

# The names are listed in __init__.pyi, where editors find them too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
