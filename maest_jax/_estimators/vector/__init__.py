"""Estimators of the vector MA, each written for one standardised series of shape (T, k)."""
