"""Vectors and matrices of size three, as tuples. A kernel keeps them in registers, where arrays would cost it dear."""

import math
from typing import TypeAlias

from ..arrays import Floats
from ..jit import summing_kernel

Vector: TypeAlias = tuple[float, float, float]
Matrix: TypeAlias = tuple[Vector, Vector, Vector]

ORIGIN = (0.0, 0.0, 0.0)
ZERO = (ORIGIN, ORIGIN, ORIGIN)
IDENTITY = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


@summing_kernel
def vector_at(array: Floats, i: int) -> Vector:
    return array[i, 0], array[i, 1], array[i, 2]


@summing_kernel
def matrix_at(array: Floats, i: int) -> Matrix:
    return (
        (array[i, 0, 0], array[i, 0, 1], array[i, 0, 2]),
        (array[i, 1, 0], array[i, 1, 1], array[i, 1, 2]),
        (array[i, 2, 0], array[i, 2, 1], array[i, 2, 2]),
    )


@summing_kernel
def put_vector(array: Floats, i: int, v: Vector) -> None:
    array[i, 0], array[i, 1], array[i, 2] = v


@summing_kernel
def put_matrix(array: Floats, i: int, a: Matrix) -> None:
    array[i, 0, 0], array[i, 0, 1], array[i, 0, 2] = a[0]
    array[i, 1, 0], array[i, 1, 1], array[i, 1, 2] = a[1]
    array[i, 2, 0], array[i, 2, 1], array[i, 2, 2] = a[2]


@summing_kernel
def dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@summing_kernel
def times(u: Vector, v: Vector) -> Vector:
    """Element by element."""
    return u[0] * v[0], u[1] * v[1], u[2] * v[2]


@summing_kernel
def plus(u: Vector, weight: float, v: Vector) -> Vector:
    """u + weight v"""
    return u[0] + weight * v[0], u[1] + weight * v[1], u[2] + weight * v[2]


@summing_kernel
def added(a: Matrix, weight: float, b: Matrix) -> Matrix:
    """a + weight b"""
    return plus(a[0], weight, b[0]), plus(a[1], weight, b[1]), plus(a[2], weight, b[2])


@summing_kernel
def outer(u: Vector, v: Vector) -> Matrix:
    return times((u[0], u[0], u[0]), v), times((u[1], u[1], u[1]), v), times((u[2], u[2], u[2]), v)


@summing_kernel
def entrywise(a: Matrix, b: Matrix) -> Matrix:
    return times(a[0], b[0]), times(a[1], b[1]), times(a[2], b[2])


@summing_kernel
def applied(a: Matrix, v: Vector) -> Vector:
    return dot(a[0], v), dot(a[1], v), dot(a[2], v)


@summing_kernel
def gram(a: Matrix, b: Matrix) -> Matrix:
    """a b'"""
    return applied(b, a[0]), applied(b, a[1]), applied(b, a[2])


@summing_kernel
def sandwich(a: Matrix, symmetric: Matrix) -> Matrix:
    """a symmetric a'"""
    return gram(gram(a, symmetric), a)


@summing_kernel
def upper_root(a: Matrix) -> Matrix:
    """Cholesky's upper triangle u, with u'u = a."""
    u00 = math.sqrt(a[0][0])
    u01, u02 = a[0][1] / u00, a[0][2] / u00
    u11 = math.sqrt(a[1][1] - u01 * u01)
    u12 = (a[1][2] - u01 * u02) / u11
    return (u00, u01, u02), (0.0, u11, u12), (0.0, 0.0, math.sqrt(a[2][2] - u02 * u02 - u12 * u12))


@summing_kernel
def solved(upper: Matrix, v: Vector) -> Vector:
    """x with upper' x = v."""
    x0 = v[0] * (1 / upper[0][0])
    x1 = (v[1] - upper[0][1] * x0) * (1 / upper[1][1])
    return x0, x1, (v[2] - upper[0][2] * x0 - upper[1][2] * x1) * (1 / upper[2][2])
