"""Monte Carlo studies: a design, cut into tiles that run anywhere and merge in order."""
