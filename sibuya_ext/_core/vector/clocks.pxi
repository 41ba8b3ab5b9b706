# Integrated rates that are quadratic between knots, and their generalised inverses.

from libc.float cimport DBL_MAX

cdef enum:
    # A short clock is searched knot by knot; a long one by bisection.
    FEW_PIECES = 8


cdef struct Pieces:
    # Piece j starts at time start[j] and value level[j], with rate[j] growing by slope[j].
    const double* start
    const double* level
    const double* rate
    const double* slope
    Py_ssize_t count
    bint sloped


cdef struct Piece:
    vec start, level, rate, slope


cdef inline Piece find_piece(const Pieces* clock, const double* edges, vec x) noexcept nogil:
    """The last piece whose edge lies below x, or else the first."""
    cdef Piece piece
    cdef Py_ssize_t j
    cdef mask beyond
    if clock.count > FEW_PIECES:
        return bisect_piece(clock, edges, x)
    piece.start, piece.level = splat(0.0), splat(0.0)
    piece.rate, piece.slope = splat(clock.rate[0]), splat(clock.slope[0])
    for j in range(1, clock.count):
        beyond = less(splat(edges[j]), x)
        piece.start = choose(beyond, splat(clock.start[j]), piece.start)
        piece.level = choose(beyond, splat(clock.level[j]), piece.level)
        piece.rate = choose(beyond, splat(clock.rate[j]), piece.rate)
        piece.slope = choose(beyond, splat(clock.slope[j]), piece.slope)
    return piece


cdef inline Piece bisect_piece(const Pieces* clock, const double* edges, vec x) noexcept nogil:
    cdef Piece piece
    cdef Py_ssize_t half, left = clock.count
    cdef vec probe, found = splat(0.0)
    while left > 1:
        half = left >> 1
        probe = found + <double>half
        found = choose(less(gather(edges, as_index(probe)), x), probe, found)
        left -= half
    cdef word index = as_index(found)
    piece.start, piece.level = gather(clock.start, index), gather(clock.level, index)
    piece.rate = gather(clock.rate, index)
    piece.slope = gather(clock.slope, index) if clock.sloped else splat(0.0)
    return piece


cdef inline vec clock_value(const Pieces* clock, vec t) noexcept nogil:
    cdef Piece piece = find_piece(clock, clock.start, t)
    cdef vec elapsed = t - piece.start
    cdef vec mean_rate = piece.rate + 0.5 * piece.slope * v_min(splat(DBL_MAX), elapsed)
    # A stopped clock stays where it is, even at infinity.
    return piece.level + mean_rate * choose(less(splat(0.0), mean_rate), elapsed, splat(0.0))


cdef inline vec clock_inverse(const Pieces* clock, vec y) noexcept nogil:
    cdef Piece piece = find_piece(clock, clock.level, y)
    cdef vec rest = y - piece.level
    cdef vec growth, mean_rate = piece.rate
    if clock.sloped:
        # This form of the quadratic's root neither cancels nor divides by the slope.
        growth = 2.0 * piece.slope * v_min(rest, splat(1e200))
        mean_rate = 0.5 * (piece.rate + v_sqrt(piece.rate * piece.rate + growth))
    return choose(less(splat(0.0), rest), piece.start + rest / mean_rate, splat(0.0))


cdef class Clocks:
    """Several clocks. `pieces` has the rows start, level, rate and slope; `offsets` cuts it."""

    cdef const double[:, ::1] pieces
    cdef const Py_ssize_t[::1] offsets

    def __init__(self, const double[:, ::1] pieces, const Py_ssize_t[::1] offsets):
        self.pieces, self.offsets = pieces, offsets

    cdef Pieces clock(self, Py_ssize_t number) noexcept nogil:
        cdef Py_ssize_t j, first = self.offsets[number]
        cdef Pieces clock = Pieces(
            &self.pieces[0, first], &self.pieces[1, first], &self.pieces[2, first],
            &self.pieces[3, first], self.offsets[number + 1] - first, False,
        )
        for j in range(clock.count):
            clock.sloped |= clock.slope[j] > 0
        return clock

    def apply(self, cnp.ndarray x not None, bint inverse):
        """Row i of x through clock i or its inverse; a lone clock takes any shape. No NaN."""
        cdef Py_ssize_t number, count = self.offsets.shape[0] - 1
        cdef Py_ssize_t size = cnp.PyArray_SIZE(x), length = size // count
        if cnp.PyArray_TYPE(x) != cnp.NPY_DOUBLE or not cnp.PyArray_ISCARRAY_RO(x):
            raise ValueError("the core needs a contiguous float64 array")
        out = np.empty_like(x)
        cdef const double* source = <double*>cnp.PyArray_DATA(x)
        cdef double* target = vector_of(out, length * count)
        with nogil:
            for number in range(count):
                run_clock(
                    self.clock(number), source + number * length, target + number * length,
                    length, inverse,
                )
        return out


cdef void run_clock(
    Pieces clock, const double* x, double* out, Py_ssize_t count, bint inverse
) noexcept nogil:
    cdef Py_ssize_t v, left
    cdef vec values
    cdef double factor
    if clock.count == 1 and not clock.sloped and 1e-300 < clock.rate[0] < 1e300:
        factor = 1.0 / clock.rate[0] if inverse else clock.rate[0]
        for v in range(count):
            out[v] = x[v] * factor
        return
    for v in range(vectors(count)):
        left = count - v * LANES
        values = load_some(x + v * LANES, 1, left)
        values = clock_inverse(&clock, values) if inverse else clock_value(&clock, values)
        store_some(out + v * LANES, 1, left, values)
