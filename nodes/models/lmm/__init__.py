"""The shifted lognormal market model: its dynamics, its steps in time and its formulas."""
