"""The papers' experiments, and the demonstration."""
