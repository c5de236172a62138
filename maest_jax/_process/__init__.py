"""The ARMA process with known parameters: moments, likelihood, simulation and prediction."""
