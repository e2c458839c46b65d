"""From a position to its hedge: the holdings that neutralise it, and how they fare when rebalanced discretely."""
