"""How the market formula values a rate that is not paid in its natural way."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Method: TypeAlias = Literal["replication", "discrete", "closed_form", "hull", "adjusted_forward", "adjusted_vol"]
AnnuityMapping: TypeAlias = Literal[
    "linear", "linear_plain", "standard", "exact_yield", "parallel", "non_parallel", "cash_settled"
]


@dataclass(frozen=True)
class Convexity:
    method: Method = "replication"
    mapping: AnnuityMapping = "linear"
    mean_reversion: float = 0.0
    cutoff: float = 8.0
    """Where replication ends, in standard deviations at the smile's vol there."""
    highest_strike: float | None = None
    strikes: int = 50
    """On each side of the money, in discrete replication."""
    spread_width: float = 1e-4
    """Between the two options that stand for a digital."""


@dataclass(frozen=True)
class DiscreteConvexity(Convexity):
    """Discrete replication, whose engine also reports the portfolio."""
