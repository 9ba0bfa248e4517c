"""Users' files in, tidy DataFrames out.

`read.py` turns a file into a table, with the steps in `files/`. `time_series.py` turns a table into
series over time, with `time/` and `reshape.py`. Both read single cells with `notation/`.
"""
