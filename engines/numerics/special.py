"""exp, log and the normal law, free of calls and branches so that loops over them use vector instructions."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from engines.numerics.jit import inline

EPSILON = 2.220446049250313e-16
ROOT_HALF = 0.7071067811865476
INVERSE_ROOT_TWO_PI = 0.3989422804014327

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Chebyshev fits, highest power first: (exp(r) − 1 − r)/r² for |r| ≤ ln(2)/2, and (1 + 2x)·erfcx(x) in (x − 4)/(x + 4).
_EXP = (
    2.510038319586702e-08, 2.7620085455018414e-07, 2.7557268464831627e-06, 2.4801521302241082e-05,
    0.00019841269863050506, 0.001388888891720967, 0.008333333333330063, 0.041666666666624136, 0.16666666666666669,
    0.5000000000000001,
)  # fmt: skip
_ERFCX = (
    9.655408225482863e-10, 1.5712153638319064e-09, -1.2544825403855518e-08, -1.6357383982124768e-08,
    1.0683442926744586e-07, 7.111912428010423e-08, -8.218020654813044e-07, 2.980596055322769e-07,
    5.707239573693257e-06, -1.1225140354449658e-05, -2.439811794207995e-05, 0.0001506231178516207,
    -0.00019925700412184815, -0.0007577737141838885, 0.005031970032548695, -0.01619773397992426, 0.0371675155318432,
    -0.06633036582050367, 0.09373283499865172, -0.10103906603585294, 0.0680970542546862, 0.015379652102610162,
    -0.1396211168405625, 1.2329951186255526,
)  # fmt: skip
_ATANH = (1 / 21, 1 / 19, 1 / 17, 1 / 15, 1 / 13, 1 / 11, 1 / 9, 1 / 7, 1 / 5, 1 / 3)


def _bitcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


def _float_from_bits(typing_context: Any, bits: Any) -> Any:
    return types.float64(types.int64), _bitcast


def _bits_of_float(typing_context: Any, value: Any) -> Any:
    return types.int64(types.float64), _bitcast


def _polynomial(typing_context: Any, coefficients: Any, x: Any) -> Any:
    """polynomial(coefficients, x), highest power first: Horner's rule in x², on the even and odd powers side by side.

    It is written out term by term, because LLVM will not unroll a long loop, and then cannot vectorise the caller's.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms, at = [builder.extract_value(arguments[0], i) for i in range(len(coefficients))], arguments[1]

        def multiply_add(first: Any, second: Any, third: Any) -> Any:
            return builder.fadd(builder.fmul(first, second, flags=("contract",)), third, flags=("contract",))

        square, chains = builder.fmul(at, at), terms[:2]
        for term in terms[2:]:
            chains = [chains[1], multiply_add(chains[0], square, term)]
        return multiply_add(chains[0], at, chains[1])

    return types.float64(coefficients, types.float64), generate


float_from_bits = intrinsic(_float_from_bits)
bits_of_float = intrinsic(_bits_of_float)
polynomial = intrinsic(_polynomial)


@inline
def exp(x: float) -> float:
    """e^x to about one unit in the last place; 0 below −708, and held at e^709 above that."""
    held = min(max(x, -708.0), 709.0)
    twos = np.floor(held * 1.4426950408889634 + 0.5)
    rest = held - twos * _LN2_HIGH - twos * _LN2_LOW
    # Adding 2^52 leaves the biased exponent in the low bits, which spares a float-to-integer conversion.
    scale = float_from_bits(bits_of_float(twos + 4503599627371519.0) << 52)
    value: float = (1.0 + (rest + rest * rest * polynomial(_EXP, rest))) * scale
    return 0.0 if x < -708.0 else value


@inline
def log(x: float) -> float:
    """ln x for a positive, finite, normal x, to about one unit in the last place."""
    bits = bits_of_float(x)
    twos = (bits - 0x3FE6A09E667F3BCD) >> 52
    excess = float_from_bits(bits - (twos << 52)) - 1.0
    s = excess / (excess + 2.0)
    value: float = twos * _LN2_HIGH + (2.0 * s + (2.0 * s * s * s * polynomial(_ATANH, s * s) + twos * _LN2_LOW))
    return value


@inline
def erfcx(x: float) -> float:
    """e^(x²)·erfc(x) for x ≥ 0."""
    x = min(x, 1e150)
    shared = 1.0 / ((x + 4.0) * (1.0 + 2.0 * x))
    fitted: float = polynomial(_ERFCX, (x - 4.0) * (1.0 + 2.0 * x) * shared)
    return fitted * (x + 4.0) * shared


@inline
def normal_pdf(x: float) -> float:
    """The standard normal density."""
    return INVERSE_ROOT_TWO_PI * exp(-0.5 * x * x)


@inline
def normal_cdf(x: float) -> float:
    """The standard normal distribution; its relative error in the lower tail is about (4 + x²)·EPSILON."""
    tail = 0.5 * exp(-0.5 * x * x) * erfcx(abs(x) * ROOT_HALF)
    return tail if x < 0.0 else 1.0 - tail
