"""The request and result types, as they go over the wire."""
