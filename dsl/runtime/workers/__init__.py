"""This package distributes jobs on one model among the processes of an executor or a Dask cluster."""
