"""The release of Pricebound."""

VERSION = "1.0.0"
