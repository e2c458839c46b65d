"""Durable background work. A job is a numbered list of items, which DBOS workflows compute in pieces."""
