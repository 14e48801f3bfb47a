"""Options on FX rates, inflation and equities."""

from . import inflation, prices

PRODUCTS = prices.PRODUCTS | inflation.PRODUCTS
