"""Readers of jobs, quotes and trades, the commands that use them, and the writers of results."""
