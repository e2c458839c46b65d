"""Monte Carlo and quasi-Monte Carlo."""
