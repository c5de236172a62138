"""`maest check`: whether this machine's devices give the right numbers, and how fast."""
