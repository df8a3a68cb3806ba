"""Dask clusters on this machine."""

import distributed


def start_cluster(n_workers=2, threads_per_worker=1, **options):
    """Return the client of a new cluster. Its ports are free ones, since others may be running."""
    return distributed.Client(
        n_workers=n_workers,
        threads_per_worker=threads_per_worker,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        **options,
    )
