"""Users' files in, tidy DataFrames out."""
