"""Benchmarks. `python -m benchmarks [section ...]` prints the tables of docs/benchmarks.md."""
