"""Methods that turn resolved trades and a market into values."""
