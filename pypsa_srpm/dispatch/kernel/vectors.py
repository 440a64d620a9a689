"""Operations on vectors. As plain loops they allocate nothing, and compile faster than NumPy's."""

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.jit.decorators import compiled


@compiled
def dot(a: Floats, b: Floats, size: int) -> float:
    """The inner product of the first `size` entries."""
    # Four sums, so that no addition waits for the one before it.
    first = second = third = fourth = 0.0
    for quarter in range(size >> 2):
        j = 4 * quarter
        first += a[j] * b[j]
        second += a[j + 1] * b[j + 1]
        third += a[j + 2] * b[j + 2]
        fourth += a[j + 3] * b[j + 3]
    for j in range(size & ~3, size):
        first += a[j] * b[j]
    return (first + second) + (third + fourth)


@compiled
def add_multiple(target: Floats, factor: float, source: Floats, size: int) -> None:
    """Add a multiple of `source` to the first `size` entries of `target`."""
    for j in range(size):
        target[j] += factor * source[j]


@compiled
def assign(target: Floats, source: Floats, size: int) -> None:
    """Copy the first `size` entries of `source` into `target`."""
    for j in range(size):
        target[j] = source[j]


@compiled
def fill(target: Floats, value: float) -> None:
    """Set every entry to `value`."""
    for j in range(len(target)):
        target[j] = value


@compiled
def sift_down(heap: Ints, key: Floats, at: int, count: int) -> None:
    """Restore a binary heap, least `key` first, in which only the entry `at` is out of place."""
    while 2 * at + 1 < count:
        child = 2 * at + 1
        child += child + 1 < count and key[heap[child + 1]] < key[heap[child]]
        if key[heap[at]] <= key[heap[child]]:
            return
        heap[at], heap[child] = heap[child], heap[at]
        at = child
