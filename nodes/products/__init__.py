"""Trades, and how they resolve into arrays of coupons and exercise dates."""
