"""The spatial SEIR model of the calibration paper."""
