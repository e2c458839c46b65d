"""The seven contract families. A field that applies only beside another defaults to None, so that a stray one shows."""

from typing import Annotated, Literal

from pydantic import Field, Tag

from engines.spec.base import ANY_CASE, Count, Flag, Index, NonNegative, Number, Positive, Spec, by_field, form, shape
from engines.spec.blocks import Level, Observation, Schedule, Time

Right = Annotated[Literal["call", "put"], ANY_CASE]
Exercise = Annotated[Literal["european", "american", "bermudan"], ANY_CASE]
StrikeOrFloating = Annotated[
    Annotated[NonNegative, Tag("<number>")] | Annotated[Literal["floating"], ANY_CASE, Tag("<text>")],
    form(shape, 'a number or "floating"'),
]


class OptionTerms(Spec):
    """What vanillas and barriers share."""

    right: Right
    """A call gains when the stock rises, a put when it falls."""
    strike: NonNegative
    """In price units."""
    expiry: Time
    """Years from valuation, or a date."""
    exercise: Exercise = "european"
    """At expiry only, at any time, or at `exercise_times`."""
    exercise_times: Schedule | None = None
    """When a Bermudan may be exercised, in years or dates; expiry always counts."""
    exercise_strikes: list[NonNegative] | None = None
    """A strike for each exercise time, in price units; `strike` holds at expiry unless expiry is listed."""
    payoff: Annotated[Literal["standard", "cash_or_nothing", "asset_or_nothing", "forward"], ANY_CASE] = "standard"
    """In the money, pays the difference, `cash` or the stock; a forward pays the difference whatever its sign."""
    cash: NonNegative | None = None
    """What `cash_or_nothing` pays, in price units; 1 if absent."""


class VanillaContract(OptionTerms):
    """A call, put, digital or forward on one stock."""

    type: Annotated[Literal["vanilla"], ANY_CASE] = "vanilla"
    """The contract family."""


class ParisianTerms(Spec):
    """Makes a barrier trigger only after the stock has spent some time beyond it."""

    window: NonNegative
    """The time beyond the barrier that triggers it, in years."""
    cumulative: Flag = False
    """Whether separate spells add up; otherwise the clock restarts whenever the stock comes back."""
    elapsed: NonNegative = 0.0
    """The time on the clock at valuation, in years."""


class BarrierContract(OptionTerms):
    """An option that dies, or comes alive, when the stock touches a level."""

    type: Annotated[Literal["barrier"], ANY_CASE] = "barrier"
    """The contract family."""
    knock: Annotated[Literal["out", "in"], ANY_CASE]
    """Whether a hit ends the option or starts it."""
    lower: Level | None = None
    """Hit when the stock is at or below it; price units."""
    upper: Level | None = None
    """Hit when the stock is at or above it; price units."""
    monitoring: Observation = "continuous"
    """When the barrier is watched, in years or dates."""
    rebate: NonNegative = 0.0
    """Paid when a knock-out is hit or a knock-in never is; price units."""
    rebate_at: Annotated[Literal["hit", "expiry"], ANY_CASE] | None = None
    """When a knock-out's rebate is paid; `hit` if absent. A knock-in's is always paid at expiry."""
    knocked: Flag = False
    """True if the barrier was hit before today; a rebate due at the hit counts as paid."""
    parisian: ParisianTerms | None = None
    """Trigger on time spent beyond the barrier, not on a touch."""


class AsianContract(Spec):
    """An option on the stock's average, paid at expiry."""

    type: Annotated[Literal["asian"], ANY_CASE] = "asian"
    """The contract family."""
    right: Right
    """A call pays average − strike, or the final stock price − average when the strike floats."""
    strike: StrikeOrFloating
    """In price units, or `floating`."""
    expiry: Time
    """Years from valuation, or a date."""
    average: Annotated[Literal["arithmetic", "geometric"], ANY_CASE] = "arithmetic"
    """The kind of mean."""
    fixings: Observation
    """When the stock is recorded, in years or dates, or `continuous`."""
    past_fixings: list[Positive] | None = None
    """Prices already recorded, in price units: one for each past time in `fixings`, if it lists any."""
    averaging_start: Time | None = None
    """When a continuous average starts, in years (negative once seasoned) or as a date; 0 if absent."""
    past_average: Positive | None = None
    """A seasoned continuous average so far, of the same kind of mean; price units."""


class LookbackContract(Spec):
    """An option on the stock's maximum or minimum."""

    type: Annotated[Literal["lookback"], ANY_CASE] = "lookback"
    """The contract family."""
    right: Right
    """Fixed strike: a call pays max − strike, a put strike − min. Floating: a call stock − min, a put max − stock."""
    strike: StrikeOrFloating
    """In price units, or `floating`."""
    expiry: Time
    """Years from valuation, or a date."""
    monitoring: Observation = "continuous"
    """When the extreme and the barriers are watched, in years or dates."""
    extreme: Positive | None = None
    """The maximum or minimum observed so far, in price units; the spot if absent."""
    exercise: Annotated[Literal["european", "american"], ANY_CASE] = "european"
    """At expiry only, or at any time."""
    lower: Level | None = None
    """Knocks out at or below it; price units."""
    upper: Level | None = None
    """Knocks out at or above it; price units."""


class ConversionWindow(Spec):
    """When the holder may convert."""

    start: Time = 0.0
    """Years from valuation, or a date."""
    end: Time | None = None
    """Years from valuation, or a date; maturity if absent."""


class PutWindow(Spec):
    """When the holder may sell the bond back."""

    start: Time
    """Years from valuation, or a date."""
    end: Time | None = None
    """Years from valuation, or a date; `start` if absent."""
    price: NonNegative
    """The clean price, in money per bond; accrued interest is paid on top."""


class CallWindow(PutWindow):
    """When the issuer may redeem the bond."""

    trigger: NonNegative | None = None
    """The stock price at or above which the call is allowed; price units."""


class ConvertibleContract(Spec):
    """A bond that the holder may exchange for shares."""

    type: Annotated[Literal["convertible"], ANY_CASE] = "convertible"
    """The contract family."""
    maturity: Time
    """Years from valuation, or a date."""
    conversion_ratio: NonNegative
    """Shares per bond; 0 for a plain defaultable bond."""
    face: Positive = 100.0
    """Money per bond."""
    redemption: NonNegative | None = None
    """Paid at maturity, in money per bond; `face` if absent."""
    coupon_rate: NonNegative = 0.0
    """A fraction of `face` per year (0.05 is 5%)."""
    coupon_frequency: Count = 2
    """Coupons per year, counted back from maturity: in years, or in calendar months when maturity is a date."""
    conversion: ConversionWindow | None = None
    """When the holder may convert; at any time if absent."""
    calls: list[CallWindow] = Field(default_factory=list)
    """When, and at what price, the issuer may redeem."""
    puts: list[PutWindow] = Field(default_factory=list)
    """When, and at what price, the holder may sell back."""


class AssetBarrier(Spec):
    """A knock-out on one of the assets."""

    asset: Index
    """Its position in `market.spot`, from 0."""
    lower: Level | None = None
    """Knocks out at or below it; price units."""
    upper: Level | None = None
    """Knocks out at or above it; price units."""


MultiAssetPayoff = Literal[
    "basket", "geometric_basket", "spread", "max", "min", "multi_strike", "pyramid", "madonna", "best_of_cash",
    "binary_max",
]  # fmt: skip


class MultiAssetContract(Spec):
    """An option on 2 to 50 assets."""

    type: Annotated[Literal["multi_asset"], ANY_CASE] = "multi_asset"
    """The contract family."""
    payoff: Annotated[MultiAssetPayoff, ANY_CASE]
    """The function of the assets that the option is written on."""
    expiry: Time
    """Years from valuation, or a date."""
    right: Right = "call"
    """A call pays that function less the strike, a put the reverse; never below 0."""
    strike: Number = 0.0
    """In price units; it may be negative."""
    weights: list[Number] | None = None
    """For `basket` and `geometric_basket`: one for each asset, of any sign; equal and summing to 1 if absent."""
    strikes: list[Number] | None = None
    """For `multi_strike`, `pyramid` and `madonna`: one for each asset, in price units."""
    cash: NonNegative | None = None
    """What `binary_max` pays, in price units; 1 if absent."""
    exercise: Exercise = "european"
    """At expiry only, at any time, or at `exercise_times`."""
    exercise_times: Schedule | None = None
    """When a Bermudan may be exercised, in years or dates; expiry always counts."""
    barriers: list[AssetBarrier] = Field(default_factory=list)
    """Knock-outs on single assets."""
    monitoring: Observation = "continuous"
    """When the barriers are watched, in years or dates."""


class CompoundStage(Spec):
    """One option in a chain."""

    right: Right
    """The right to buy, or to sell, the next stage (the stock, for the last)."""
    strike: NonNegative
    """In price units."""
    expiry: Time
    """Years from valuation, or a date."""


class CompoundContract(Spec):
    """A chain of European options, each on the next, the last on the stock."""

    type: Annotated[Literal["compound"], ANY_CASE] = "compound"
    """The contract family."""
    stages: Annotated[list[CompoundStage], Field(min_length=1)]
    """By rising expiry."""


Contract = Annotated[
    Annotated[VanillaContract, Tag("<vanilla>")]
    | Annotated[BarrierContract, Tag("<barrier>")]
    | Annotated[AsianContract, Tag("<asian>")]
    | Annotated[LookbackContract, Tag("<lookback>")]
    | Annotated[ConvertibleContract, Tag("<convertible>")]
    | Annotated[MultiAssetContract, Tag("<multi_asset>")]
    | Annotated[CompoundContract, Tag("<compound>")],
    by_field("type", "vanilla, barrier, asian, lookback, convertible, multi_asset, compound"),
]
