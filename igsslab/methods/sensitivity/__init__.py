"""Which parameters matter, by the methods of Sobol and of Morris."""
