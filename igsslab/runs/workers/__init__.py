"""Where evaluations run: in this process, in threads, in processes or on a Dask cluster.

Every kind of worker is a `concurrent.futures` executor. To follow one evaluation, read in order:

- `pool.py` picks the executor that the user's `workers=` stands for. Our own is in
  `threads.py`.
- `dispatch.py` submits a batch of jobs to it, and collects the outcomes.
- `pickling.py` turns a job into a request that another process can evaluate.
- `executor.py` and `cluster.py` get large inputs to the user's own executor or Dask cluster.
- `child.py` and `child_main.py` run a request in a process that can be killed.
"""
