"""Asians and lookbacks on grids: in one dimension where they reduce to it, else with a state for the path."""
