"""Other people's models, as models that igsslab can run."""
