"""Option formulas and volatility surfaces."""
