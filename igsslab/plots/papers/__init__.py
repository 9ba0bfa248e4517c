"""Figures that only one paper needs, in a file named like that paper's notebook."""
