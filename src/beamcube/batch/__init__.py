"""Production runs: the job, its work units, the Zarr store and clusters."""
