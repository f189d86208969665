"""Tests sixteen points against a face at once, for kernels.

It is written in LLVM's vectors, which suit any processor. Left to itself, the compiler spends most
of so short a loop on its scalar ends.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from farfield.aliases import Floats32
from farfield.jit import inlined

LANES = 16
_SLACK = 1e-5
"""Of a face's size, so that no ray slips between two neighbours."""
_FLOATS = ir.VectorType(ir.FloatType(), LANES)


def _covered(
    _typing: Any, points: Any, at: Any, plane: Any, setup: Any, lane: Any, stride: Any
) -> Any:
    """A bit for each point from `at` on that a face shades. Its u, v and w lie `plane` apart.

    `setup` has, from `lane` on and `stride` apart: the u, v and w of the face's corner; how the
    share of each of its two edges grows with u and with v; the edges' w; and the most that the
    shares add up to.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def field(first: int, index: int) -> Any:
            array = context.make_array(signature.args[first])(context, builder, arguments[first])
            start, step = arguments[first + 1 : first + 3]
            return builder.gep(
                array.data, [builder.add(start, builder.mul(step, step.type(index)))]
            )

        def spread(value: Any) -> Any:
            single = builder.insert_element(_FLOATS(ir.Undefined), value, ir.IntType(32)(0))
            return builder.shuffle_vector(
                single, single, ir.VectorType(ir.IntType(32), LANES)(None)
            )

        def plus_product(total: Any, one: Any, other: Any) -> Any:
            fused = ("contract",)
            return builder.fadd(total, builder.fmul(one, other, flags=fused), flags=fused)

        places = (builder.bitcast(field(0, index), _FLOATS.as_pointer()) for index in range(3))
        u, v, w = (builder.load(each, align=4) for each in places)
        face = (spread(builder.load(field(3, index))) for index in range(10))
        u0, v0, w0, b_u, b_v, c_u, c_v, w1, w2, halves = face
        u, v = builder.fsub(u, u0), builder.fsub(v, v0)
        b, c = (plus_product(builder.fmul(x, u), y, v) for x, y in ((b_u, b_v), (c_u, c_v)))
        low, high, slack = (_FLOATS([each] * LANES) for each in (-_SLACK, 1 + _SLACK, _SLACK))
        shaded = builder.fcmp_ordered(">", plus_product(plus_product(w0, b, w1), c, w2), w)
        limits = (
            (low, b),
            (low, c),
            (b, high),
            (c, high),
            (builder.fadd(b, c), builder.fadd(halves, slack)),
        )
        for less, more in limits:
            shaded = builder.and_(shaded, builder.fcmp_ordered("<=", less, more))
        return builder.bitcast(shaded, ir.IntType(LANES))

    return types.uint16(points, types.intp, types.intp, setup, types.intp, types.intp), build


_in_vectors: Any = intrinsic(_covered)


@inlined
def covered(points: Floats32, at: int, plane: int, setup: Floats32, lane: int, stride: int) -> int:
    """As a kernel of this module, it makes the cache notice changes here."""
    return _in_vectors(points, at, plane, setup, lane, stride)  # type: ignore[no-any-return]
