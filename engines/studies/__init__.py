"""Convergence studies: one contract priced by several methods at many resolutions, each against one reference."""
