"""Run simulations backwards: from observed data to the rules, parameters and equations."""

import importlib

import lazy_loader

from igsslab import plot_registry, table_reader
from igsslab.version import __version__

# The names are listed in __init__.pyi, where editors find them too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# A result's `plot()` finds its figure this way, so Matplotlib loads only when one is drawn.
plot_registry.find_plot = lambda name: getattr(importlib.import_module("igsslab.plots"), name)

# A command's output is read this way, so that `models` need not import `tables`.
table_reader.read_table = lambda path, **options: __getattr__("read_table")(path, **options)
