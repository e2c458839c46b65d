"""From market data to parameters: implied and historical volatility, a local-volatility surface, a default barrier."""
