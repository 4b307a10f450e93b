"""A job under way: batches, the coordinator, local and Dask workers, progress and signals."""
