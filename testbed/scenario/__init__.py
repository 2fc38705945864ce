"""Schemas and readers of what users write."""
