"""Many jobs at once: from a table or from files, on local cores or on Dask, into a folder that can be resumed."""
