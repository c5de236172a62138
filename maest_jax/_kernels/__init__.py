"""Numerical kernels, each written for one series. They know nothing of the layers above."""
