"""Optimizers: each proposes candidates and hears their scores, and never sees a model."""
