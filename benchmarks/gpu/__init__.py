"""What XLA's GPU compiler makes of the package, counted without a GPU."""
