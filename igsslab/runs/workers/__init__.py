"""Where evaluations run: in this process, in threads, in processes or on a Dask cluster."""
