"""Blood coagulation: our reconstruction of the model in the abstraction paper."""
