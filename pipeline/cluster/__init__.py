"""Where blocks run: getting a Dask client, and checking that its cluster can do the work."""
