"""One-factor grids for vanillas, barriers and compound options."""
