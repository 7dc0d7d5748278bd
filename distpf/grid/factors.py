"""How a transform's length is factored, and what that costs."""

from functools import cache


@cache
def radices(n: int) -> tuple[int, ...]:
    """Odd primes, then fours, and perhaps a last two."""
    twos = (n & -n).bit_length() - 1
    odd, rest, prime = [], n >> twos, 3
    while rest > 1:
        prime = prime if prime * prime <= rest else rest
        if rest % prime:
            prime += 2
        else:
            odd.append(prime)
            rest //= prime
    return (*odd, *[4] * (twos // 2), *[2] * (twos % 2))


@cache
def padded_length(n: int) -> int:
    """n itself; or, if that has a large prime factor, the length of the convolution that stands in."""
    longer = min((odd << ((2 * n - 2) // odd).bit_length() for odd in (1, 3, 5, 9)), key=_work)
    return longer if 2.5 * _work(longer) < _work(n) else n


def cost(n: int) -> float:
    """A cell's share of one transform, in passes of radix 4."""
    length = padded_length(n)
    return 3 + (1 if length == n else 2.5) * _work(length) / n


def is_awkward(n: int) -> bool:
    """Whether a large prime factor makes it over twice as costly as a power of 2 nearby."""
    return cost(n) > 2 * cost(1 << n.bit_length())


def _work(n: int) -> float:
    return n * sum(max(1.0, radix / 4) for radix in radices(n))
