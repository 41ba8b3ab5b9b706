# The pairwise quadrant likelihood. A pair has a grid of 16 by 16 thresholds, the last of
# each being infinite. Every family here has pairs of the form C(u, v) = u v exp(min(a, b)),
# where a depends on u alone and b on v alone: the pair's two "excesses".

cdef enum:
    GRID = 16

cdef extern from *:
    """
    /* The least probability of a quadrant: one stray row must not veto a model. */
    #define QUADRANT_FLOOR 1e-12
    /* Differences of excesses below this count as ties, at which the gradient is shared. */
    #define EXCESS_TIE 1e-14
    """
    const double QUADRANT_FLOOR, EXCESS_TIE


cdef inline vec quadrant_term(vec count, vec probability, vec* ratio) noexcept nogil:
    """-count log(probability); `ratio` receives count / probability."""
    cdef vec floored = v_max(probability, splat(0.0)) + QUADRANT_FLOOR
    ratio[0] = count / floored
    return count * minus_log_scaled(floored, 0.0)


cdef double pair_loss(const double* below, const double* excess, double* gradient) noexcept nogil:
    """Minus one pair's log-likelihood, and its gradient in both excesses.

    below[i, j] counts the rows at or below thresholds i and j.
    """
    cdef double rows = below[GRID * GRID - 1]
    cdef const double* second = below + (GRID - 1) * GRID
    cdef double lift[2 * GRID]
    cdef double first, u
    cdef Py_ssize_t i, j
    cdef vec both, v, joint, slope, gap, part, towards_first, loss = splat(0.0)
    cdef vec ratio[4]
    for j in range(2 * GRID // LANES):
        store(lift + j * LANES, exp_minus(0.0 - load(excess + j * LANES)))
        store(gradient + j * LANES, splat(0.0))
    if rows == 0:
        return 0.0
    for i in range(GRID - 1):
        first = below[i * GRID + GRID - 1]
        u = first / rows
        towards_first = splat(0.0)
        for j in range(GRID // LANES):
            both = load(below + i * GRID + j * LANES)
            v = load(second + j * LANES) * (1.0 / rows)
            joint = u * v * v_min(splat(lift[i]), load(lift + GRID + j * LANES))
            loss = loss + (
                quadrant_term(both, joint, ratio)
                + quadrant_term(first - both, u - joint, ratio + 1)
                + quadrant_term(load(second + j * LANES) - both, v - joint, ratio + 2)
                + quadrant_term(
                    (rows - first) - load(second + j * LANES) + both, (1.0 - u) - v + joint,
                    ratio + 3,
                )
            )
            slope = joint * ((ratio[1] + ratio[2]) - (ratio[0] + ratio[3]))
            gap = load(excess + GRID + j * LANES) - excess[i]
            part = choose(
                less(splat(EXCESS_TIE), gap), slope,
                choose(less(gap, splat(-EXCESS_TIE)), splat(0.0), 0.5 * slope),
            )
            towards_first = towards_first + part
            store(gradient + GRID + j * LANES, load(gradient + GRID + j * LANES) + (slope - part))
        gradient[i] = sum_lanes(towards_first)
    return sum_lanes(loss)


def quadrant_loss(const double[:, :, ::1] below, const double[:, :, ::1] excess, gradient):
    """The sum of `pair_loss` over pairs. `excess` and `gradient` are pairs by 2 by 16."""
    cdef Py_ssize_t p, pairs = below.shape[0]
    cdef double* slopes = vector_of(gradient, pairs * 2 * GRID)
    cdef double loss = 0.0
    if below.size != pairs * GRID * GRID or excess.size != pairs * 2 * GRID:
        raise ValueError("counts and excesses do not match")
    with nogil:
        for p in range(pairs):
            loss += pair_loss(&below[p, 0, 0], &excess[p, 0, 0], slopes + p * 2 * GRID)
    return loss
