"""The numerical settings of the finite-difference engine."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

PDE = "pde"

Boundary: TypeAlias = Literal["dirichlet", "neumann", "convexity", "exponential"]


@dataclass(frozen=True)
class Pde:
    """Places on the grid are in standard deviations of the state."""

    points: int = 113
    second_points: int = 17
    steps: int = 24
    """Up to the first date. Each later interval takes a share of this."""
    theta: float = 0.5
    rannacher_steps: int = 1
    boundary: Boundary = "convexity"
    width: float = 6.0
    concentrate_at: tuple[float, ...] = (0.0,)
    concentration: float = 0.5
    """The inverse of Xiong's alpha. Zero gives a uniform grid."""
    extrapolate: bool = True
    densities: bool = False
    """Whether to run the forward equation too, for the probability of exercise."""
