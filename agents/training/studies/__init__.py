"""Many runs at once, on local cores or on Dask."""
