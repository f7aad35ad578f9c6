"""What `npmle` returns for censored-origin data."""

from dataclasses import dataclass
from typing import NamedTuple

from censoro.classical.estimate import CurveEstimate
from censoro.data import CensoredOriginData


class Curves(NamedTuple):
    """What each estimator finds."""

    origin: CurveEstimate
    duration: CurveEstimate
    log_likelihood: float
    violation: float  # of the optimality conditions


@dataclass(frozen=True, eq=False, repr=False)
class OriginEstimate:
    """Maximum likelihood curves of a censored origin and of the duration that follows it.

    Attributes:
        data: The data that were fitted.
        method: "joint", "two-step" or "modified".
        lattice: The step of the time scale that the fit used; None in continuous time.
        origin: The curve of the origin's calendar time.
        duration: The curve of the time from the origin to the end.
        log_likelihood: That of origins and ends together. It compares "joint" with "two-step" on
            one lattice. Under "modified" it is that method's approximation.
        converged: Whether the optimality conditions hold. For "joint" the maximum is a local one.
    """

    data: CensoredOriginData
    method: str
    lattice: float | None
    origin: CurveEstimate
    duration: CurveEstimate
    log_likelihood: float
    converged: bool

    def __repr__(self) -> str:
        scale = f" on a lattice of step {self.lattice:g}" if self.lattice else ""
        state = "a local maximum" if self.method == "joint" else "converged"
        lines = (
            f"NPMLE, {self.method}{scale}: log likelihood {self.log_likelihood:.3f}, "
            f"{state if self.converged else 'NOT CONVERGED'}; 95% intervals",
            repr(self.data),
            "Origin",
            self.origin._printed(),
            "Duration",
            self.duration._printed(),
        )
        return "\n".join(lines)
