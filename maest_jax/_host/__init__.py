"""For people with data: NumPy and frames in, float64 on every core or device, NumPy out."""
