"""The version of igsslab, in a module that any part can import without importing the rest."""

__version__ = "0.2.0"
