# An incremental logging configuration with nothing in it changes nothing.
version: 1
incremental: true
