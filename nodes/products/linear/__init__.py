"""Products that curves alone can value."""

from .futures import FUTURE
from .fx_forwards import FX_FORWARD
from .styled import BASIS_SWAP, FLOATING_BOND, LEGS, XCCY_SWAP
from .swaps import FRA, SWAP

PRODUCTS = {
    "swap": SWAP,
    "fra": FRA,
    "future": FUTURE,
    "basis_swap": BASIS_SWAP,
    "xccy_swap": XCCY_SWAP,
    "fx_forward": FX_FORWARD,
    "floating_bond": FLOATING_BOND,
    "legs": LEGS,
}
