"""Term structure models."""
