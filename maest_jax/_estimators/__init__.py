"""Estimators, a file each, written for one standardised series; `frame` does the rest."""
