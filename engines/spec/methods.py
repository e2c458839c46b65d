"""Methods and their options. Every option defaults to None, so that an engine can refuse one that it would ignore."""

from typing import Annotated, Any, Literal

from pydantic import Field, Tag

from engines.spec.base import ANY_CASE, Count, Flag, Index, Number, Positive, Spec, by_field

RESOLUTIONS = frozenset({"steps", "time_steps", "space_steps", "points", "paths"})


class MethodTerms(Spec):
    """What every method has."""

    def options(self) -> dict[str, Any]:
        """The options that the caller set."""
        return {name: value for name, value in self.__dict__.items() if value is not None and name != "type"}

    def has_resolution(self) -> bool:
        """Whether the caller fixed the resolution, and so wants the textbook method's own number."""
        return not RESOLUTIONS.isdisjoint(self.options())


class Extrapolating(MethodTerms):
    """A method with a known order of convergence."""

    extrapolate: Flag | None = None
    """Richardson extrapolation. If absent: off at a fixed resolution, otherwise as the method sees fit."""


class AutoMethod(MethodTerms):
    """The quickest method that meets the tolerance."""

    type: Annotated[Literal["auto"], ANY_CASE] = "auto"
    """The method."""


class AnalyticMethod(MethodTerms):
    """Exact formulas only."""

    type: Annotated[Literal["analytic"], ANY_CASE] = "analytic"
    """The method."""


class ApproximationMethod(MethodTerms):
    """A quick formula; `error` is its distance from the exact value."""

    type: Annotated[Literal["approximation"], ANY_CASE] = "approximation"
    """The method."""
    formula: Annotated[Literal["turnbull_wakeman", "kirk", "continuity_correction"], ANY_CASE] | None = None
    """For arithmetic Asians, spreads and discrete barriers in turn; the one that fits the contract if absent."""


class BoundaryIntegralMethod(MethodTerms):
    """The integral equation for an American exercise boundary."""

    type: Annotated[Literal["boundary_integral"], ANY_CASE] = "boundary_integral"
    """The method."""


class BinomialMethod(Extrapolating):
    """A binomial tree."""

    type: Annotated[Literal["binomial"], ANY_CASE] = "binomial"
    """The method."""
    steps: Count | None = None
    """The number of time steps; refined to the tolerance if absent."""
    tree: Annotated[Literal["crr", "crr_exact", "jarrow_rudd", "trigeorgis", "leisen_reimer"], ANY_CASE] | None = None
    """How moves and probabilities are chosen; `crr` if absent."""


class CombinatorialMethod(Extrapolating):
    """The CRR tree's value in linear time, by counting paths."""

    type: Annotated[Literal["combinatorial"], ANY_CASE] = "combinatorial"
    """The method."""
    steps: Count | None = None
    """The number of time steps; refined to the tolerance if absent."""


TrinomialTree = Literal[
    "kamrad_ritchken", "boyle", "jarrow_rudd", "ritchken", "binomial_trinomial", "implied", "jump_diffusion",
    "range_bounded",
]  # fmt: skip


class TrinomialMethod(Extrapolating):
    """A trinomial tree."""

    type: Annotated[Literal["trinomial"], ANY_CASE] = "trinomial"
    """The method."""
    steps: Count | None = None
    """The number of time steps; refined to the tolerance if absent."""
    tree: Annotated[TrinomialTree, ANY_CASE] | None = None
    """How moves and probabilities are chosen. If absent: `kamrad_ritchken`, or the model's own tree."""
    stretch: Annotated[Number, Field(ge=1)] | None = None
    """The spacing of layers, in standard deviations of one step; √1.5 if absent."""
    barrier_adjustment: Annotated[Literal["none", "interpolate"], ANY_CASE] | None = None
    """`interpolate` corrects for a barrier between two layers (Derman–Kani); `none` if absent."""


class FiniteDifferenceMethod(Extrapolating):
    """A finite-difference grid."""

    type: Annotated[Literal["finite_difference"], ANY_CASE] = "finite_difference"
    """The method."""
    time_steps: Count | None = None
    """The number of time steps; follows `space_steps`, or is refined to the tolerance, if absent."""
    space_steps: Count | None = None
    """The number of intervals in the stock price; follows `time_steps`, or is refined to the tolerance, if absent."""
    scheme: Annotated[Literal["explicit", "implicit", "crank_nicolson", "adi"], ANY_CASE] | None = None
    """The time step. If absent: `crank_nicolson`, or `adi` for two factors."""
    solver: Annotated[Literal["lu", "sor"], ANY_CASE] | None = None
    """How each step's linear system is solved; `lu` if absent."""
    omega: Annotated[Number, Field(gt=0, lt=2)] | None = None
    """The over-relaxation factor of `sor` and `psor`, between 0 and 2; chosen if absent."""
    early_exercise: Annotated[Literal["policy_iteration", "penalty", "psor", "body_fitted"], ANY_CASE] | None = None
    """How American exercise is imposed; `policy_iteration` if absent."""
    mesh_ratio: Positive | None = None
    """Solve the heat equation on a uniform grid with δτ/δx² at most this, barrier and spot on nodes."""


class QuadratureMethod(Extrapolating):
    """Numerical integration against the transition density."""

    type: Annotated[Literal["quadrature"], ANY_CASE] = "quadrature"
    """The method."""
    points: Count | None = None
    """The number of nodes at each date; refined to the tolerance if absent."""
    rule: Annotated[Literal["gauss", "simpson", "trapezoid"], ANY_CASE] | None = None
    """The integration rule; `gauss` if absent."""


class FourierMethod(MethodTerms):
    """European payoffs from a characteristic function."""

    type: Annotated[Literal["fourier"], ANY_CASE] = "fourier"
    """The method."""


class MonteCarloMethod(Extrapolating):
    """Simulation."""

    type: Annotated[Literal["monte_carlo"], ANY_CASE] = "monte_carlo"
    """The method."""
    paths: Count | None = None
    """The number of paths; as many as the tolerance needs if absent."""
    steps: Count | None = None
    """The number of time steps on a path; the contract's own dates, or as many as its bias needs, if absent."""
    seed: Annotated[Index, Field(lt=2**63)] | None = None
    """A whole number that fixes the random numbers; 1 if absent."""
    sequence: Annotated[Literal["sobol", "faure", "pseudo", "lcg"], ANY_CASE] | None = None
    """The source of the numbers; scrambled `sobol` if absent."""
    antithetic: Flag | None = None
    """Pair each path with its mirror image; false if absent."""
    control_variate: Annotated[Literal["auto", "none", "geometric", "delta", "delta_gamma"], ANY_CASE] | None = None
    """The control variate; `auto` if absent."""
    brownian_bridge: Flag | None = None
    """Build paths by bisection, not step by step. If absent: true for `sobol` and `faure`."""
    barrier_correction: Flag | None = None
    """Allow for crossings between steps; true if absent."""
    greeks_by: Annotated[Literal["auto", "pathwise", "likelihood_ratio", "bump"], ANY_CASE] | None = None
    """How Greeks are estimated; `auto` if absent."""
    basis: Annotated[Literal["monomial", "laguerre", "chebyshev", "hermite"], ANY_CASE] | None = None
    """The regression basis for early exercise; `chebyshev` if absent."""
    degree: Count | None = None
    """The degree of that basis; chosen if absent."""


Method = Annotated[
    Annotated[AutoMethod, Tag("<auto>")]
    | Annotated[AnalyticMethod, Tag("<analytic>")]
    | Annotated[ApproximationMethod, Tag("<approximation>")]
    | Annotated[BoundaryIntegralMethod, Tag("<boundary_integral>")]
    | Annotated[BinomialMethod, Tag("<binomial>")]
    | Annotated[CombinatorialMethod, Tag("<combinatorial>")]
    | Annotated[TrinomialMethod, Tag("<trinomial>")]
    | Annotated[FiniteDifferenceMethod, Tag("<finite_difference>")]
    | Annotated[QuadratureMethod, Tag("<quadrature>")]
    | Annotated[FourierMethod, Tag("<fourier>")]
    | Annotated[MonteCarloMethod, Tag("<monte_carlo>")],
    by_field(
        "type",
        "auto, analytic, approximation, boundary_integral, binomial, combinatorial, trinomial, finite_difference, "
        "quadrature, fourier, monte_carlo",
        "auto",
    ),
]

AUTO = AutoMethod()
PLAIN_METHODS: dict[str, Method] = {
    method.type: method
    for method in (
        AnalyticMethod(), ApproximationMethod(), BoundaryIntegralMethod(), BinomialMethod(), CombinatorialMethod(),
        TrinomialMethod(), FiniteDifferenceMethod(), QuadratureMethod(), FourierMethod(), MonteCarloMethod(),
    )
}  # fmt: skip
"""Each named method with no option set, by its `type`."""
