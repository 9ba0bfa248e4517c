"""The paper's method: genetic programming of one equation for each stock."""
