"""Discount curves and past fixings."""
