"""The law of the number of survivors, when each name has its own deadline and jumps are fixed.

Two routes lead to it, and in both every term is positive. `walk` goes forward in time and carries
the number of shocks so far. `chain` goes backward and carries the number of names still exposed,
so its cost does not grow as jumps shrink. Masses below `floor` are dropped.
"""

cimport cython
from libc.math cimport exp, expm1, log, sqrt

import numpy as np


@cython.final
cdef class Poisson:
    """chance[j] and tail[j], the chance of j or more, for first <= j < stop."""

    cdef double[::1] chance, tail
    cdef Py_ssize_t first, stop
    cdef double floor

    def __init__(self, double largest_mean, double floor):
        cdef double depth = -log(floor)
        size = int(largest_mean + sqrt(2 * largest_mean * depth) + depth) + 3  # Bernstein's bound
        self.chance, self.tail, self.floor = np.empty(size), np.empty(size), floor

    cdef void fill(self, double mean) noexcept nogil:
        """Work outwards from the mode, so that no mean makes the terms underflow."""
        cdef Py_ssize_t j, mode = <Py_ssize_t>mean
        cdef double total = 0.0
        cdef double* chance = &self.chance[0]
        chance[mode], self.first, self.stop = 1.0, mode, mode + 1
        while self.first > 0 and chance[self.first] > self.floor:
            chance[self.first - 1] = chance[self.first] * self.first / mean
            self.first -= 1
        while self.stop < self.chance.shape[0] and chance[self.stop - 1] > self.floor:
            chance[self.stop] = chance[self.stop - 1] * mean / self.stop
            self.stop += 1
        for j in range(self.stop - 1, self.first - 1, -1):
            total += chance[j]
            self.tail[j] = total
        total = 1 / total
        for j in range(self.first, self.stop):
            chance[j] *= total
            self.tail[j] *= total


cdef inline void add_multiple(
    double* target, const double* source, double weight, Py_ssize_t low, Py_ssize_t high
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(low, high):
        target[k] += weight * source[k]


cdef struct Row:
    # The law of the number of survivors, jointly with one combination of shock counts.
    double* law  # zero outside low <= k < high
    Py_ssize_t low, high
    double mass, spared, killed  # the last two are the chances of the name that joins next


cdef inline void pour(Row* target, const Row* source, double weight, double floor) noexcept nogil:
    if weight * source.mass < floor:
        return
    add_multiple(target.law, source.law, weight, source.low, source.high)
    if target.mass == 0:
        target.low, target.high = source.low, source.high
    target.low, target.high = min(target.low, source.low), max(target.high, source.high)
    target.mass += weight * source.mass


cdef inline void shrink(Row* row, double weight, double floor) noexcept nogil:
    cdef Py_ssize_t k
    cdef double* law = row.law
    if weight * row.mass < floor:
        weight = 0.0
    for k in range(row.low, row.high):
        law[k] *= weight
    row.mass *= weight


cdef inline void admit(Row* row, double floor) noexcept nogil:
    """Decide one more name. Until now it was counted as a survivor."""
    cdef Py_ssize_t k, low = row.low - 1, high = row.high
    cdef double* law = row.law
    cdef double spared = row.spared, killed = row.killed
    for k in range(low, high):
        law[k] = law[k] * spared + law[k + 1] * killed
    while low + 1 < high and law[low] < floor:
        law[low] = 0.0
        low += 1
    while low + 1 < high and law[high - 1] < floor:
        high -= 1
        law[high] = 0.0
    row.low, row.high = low, high


@cython.final
cdef class Walk:
    """A row for each combination of counts. A counter's last value means "that many or more"."""

    cdef Row* rows
    cdef Py_ssize_t count, dim
    cdef unsigned char[::1] memory
    cdef double[:, ::1] laws
    cdef const Py_ssize_t[::1] sizes
    cdef Py_ssize_t[::1] strides, waiting
    cdef double[::1] reached, jumps
    cdef Poisson arrivals
    cdef double floor

    def __init__(self, Py_ssize_t dim, Py_ssize_t shocks, sizes, Poisson arrivals):
        cdef Py_ssize_t r
        self.dim, self.sizes, self.arrivals, self.floor = dim, sizes, arrivals, arrivals.floor
        self.strides = np.cumprod([1, *sizes], dtype=np.intp)
        self.count = self.strides[len(sizes)]
        self.laws = np.zeros((self.count, dim + 2))
        self.memory = np.zeros(self.count * sizeof(Row), dtype=np.uint8)
        self.rows = <Row*>&self.memory[0]
        for r in range(self.count):
            self.rows[r].law = &self.laws[r, 0]
        self.waiting, self.reached = np.zeros(shocks, dtype=np.intp), np.zeros(shocks)
        self.jumps = np.zeros(len(sizes))

    cdef void advance(self, Py_ssize_t counter, double mean) noexcept nogil:
        """Add a Poisson number of shocks to a counter."""
        cdef Py_ssize_t r, j, room, stride = self.strides[counter], size = self.sizes[counter]
        cdef Row* row
        self.arrivals.fill(mean)
        cdef Py_ssize_t first = self.arrivals.first, stop = self.arrivals.stop
        for r in range(self.count - 1, -1, -1):
            row = self.rows + r
            if row.mass == 0:
                continue
            room = size - 1 - r // stride % size
            if room == 0:
                continue
            for j in range(max(first, 1), min(stop, room)):
                pour(row + j * stride, row, self.arrivals.chance[j], self.floor)
            if room < stop:
                pour(row + room * stride, row, self.arrivals.tail[max(room, first)], self.floor)
            shrink(row, self.arrivals.chance[0] if first == 0 else 0.0, self.floor)

    cdef void forget(self, Py_ssize_t counter) noexcept nogil:
        """Sum over a counter, which frees it for another shock."""
        cdef Py_ssize_t r, shocks, stride = self.strides[counter]
        for r in range(self.count):
            shocks = r // stride % self.sizes[counter]
            if shocks > 0 and self.rows[r].mass > 0:
                pour(self.rows + r - shocks * stride, self.rows + r, 1.0, self.floor)
                shrink(self.rows + r, 0.0, self.floor)

    cdef void decide(self, double own) noexcept nogil:
        """Decide a name that has this own hazard, and takes `jumps` from each counted shock."""
        cdef Py_ssize_t counter, r, stride
        cdef double miss, hit
        cdef Row* fewer
        self.rows[0].spared, self.rows[0].killed = exp(-own), -expm1(-own)
        for counter in range(self.sizes.shape[0]):
            miss, hit = exp(-self.jumps[counter]), -expm1(-self.jumps[counter])
            stride = self.strides[counter]
            for r in range(stride, self.strides[counter + 1]):
                fewer = self.rows + r - stride
                self.rows[r].spared = fewer.spared * miss if fewer.spared > self.floor else 0.0
                self.rows[r].killed = fewer.killed + fewer.spared * hit
        for r in range(self.count):
            if self.rows[r].mass > 0:
                admit(self.rows + r, self.floor)

    cdef void start(self, const double[:, ::1] jumps) noexcept nogil:
        cdef Py_ssize_t f, name
        shrink(self.rows, 0.0, self.floor)
        self.rows[0].law[self.dim], self.rows[0].mass = 1.0, 1.0
        self.rows[0].low, self.rows[0].high = self.dim, self.dim + 1
        for f in range(jumps.shape[0]):
            self.reached[f], self.waiting[f] = 0.0, 0
            for name in range(self.dim):
                self.waiting[f] += jumps[f, name] > 0

    cdef void run(
        self, const Py_ssize_t[::1] order, const double[::1] own, const double[:, ::1] clocks,
        const double[:, ::1] jumps, const Py_ssize_t[::1] counters,
    ) noexcept nogil:
        """Leave the law in the first row."""
        cdef Py_ssize_t f, rank, name
        self.start(jumps)
        for rank in range(self.dim):
            name = order[rank]
            for f in range(jumps.shape[0]):
                if jumps[f, name] > 0:
                    self.jumps[counters[f]] = jumps[f, name]
                    if clocks[f, name] > self.reached[f]:
                        self.advance(counters[f], clocks[f, name] - self.reached[f])
                        self.reached[f] = clocks[f, name]
            self.decide(own[name])
            for f in range(jumps.shape[0]):
                if jumps[f, name] > 0:
                    self.jumps[counters[f]] = 0.0
                    self.waiting[f] -= 1
                    if self.waiting[f] == 0:
                        self.forget(counters[f])


def walk(
    const Py_ssize_t[:, ::1] order, const double[:, ::1] own, const double[:, :, ::1] clocks,
    const double[:, ::1] jumps, const Py_ssize_t[::1] counters, sizes, double floor,
):
    """One law for each case, along the first axis of `order`, `own` and `clocks`.

    `order` lists the names, earliest deadline first. By its deadline name i has the own hazard
    own[:, i], and expects clocks[:, f, i] shocks of kind f, each of which adds jumps[f, i]. Those
    are counted by counter number counters[f], which takes sizes[counters[f]] values.
    """
    cdef Py_ssize_t case, dim = own.shape[1]
    cdef double[:, ::1] out = np.empty((own.shape[0], dim + 1))
    cdef Walk state = Walk(dim, jumps.shape[0], sizes, Poisson(np.max(clocks, initial=0), floor))
    with nogil:
        for case in range(own.shape[0]):
            state.run(order[case], own[case], clocks[case], jumps, counters)
            out[case, :] = state.laws[0, : dim + 1]
    return np.asarray(out)


def add_death_rates(double[:, ::1] rates, double jump, double hazard, double floor):
    """Add to rates[m, k], for k < m, how often a shock leaves k of m names.

    The shock comes so often that it gives each name this `hazard`, however small the jump.
    """
    cdef Py_ssize_t m, k
    cdef double value, miss = exp(-jump), hit = -expm1(-jump), all_spared = 1.0
    cdef double[:, ::1] pascal = np.zeros((2, rates.shape[0] + 1))  # shifted by one column
    cdef double* last
    cdef double* row
    with nogil:
        for m in range(1, rates.shape[0]):
            last, row = &pascal[m % 2, 1], &pascal[1 - m % 2, 1]
            for k in range(m):
                value = last[k] * hit + last[k - 1] * miss
                row[k] = value if value > floor else 0.0
            row[m - 1] += all_spared
            all_spared = all_spared * miss if all_spared > floor else 0.0
            add_multiple(&rates[m, 0], row, hazard, 0, m)


cdef void step_once(
    const double* step, const Py_ssize_t* starts, Py_ssize_t size, double* law, Py_ssize_t top,
    double floor,
) noexcept nogil:
    """Multiply in place by a lower triangular matrix, whose row m is zero before starts[m]."""
    cdef Py_ssize_t m
    for m in range(top + 1):
        if law[m] < floor:
            law[m] = 0.0
        else:
            add_multiple(law, step + m * size, law[m], starts[m], m)
            law[m] *= step[m * size + m]


def first_nonzero(steps):
    return np.argmax(np.asarray(steps) > 0, axis=-1)


def powers(const double[:, ::1] step, Py_ssize_t count, double floor):
    """The laws of the number of survivors after 0, 1, ... steps, starting from all names."""
    cdef Py_ssize_t n, size = step.shape[0]
    cdef const Py_ssize_t[::1] starts = first_nonzero(step)
    cdef double[:, ::1] out = np.zeros((count, size))
    out[0, size - 1] = 1.0
    with nogil:
        for n in range(1, count):
            add_multiple(&out[n, 0], &out[n - 1, 0], 1.0, 0, size)
            step_once(&step[0, 0], &starts[0], size, &out[n, 0], size - 1, floor)
    return np.asarray(out)


cdef void step_often(
    const double* step, const Py_ssize_t* starts, Py_ssize_t size, double* law, Py_ssize_t top,
    Poisson steps, double* moved,
) noexcept nogil:
    """Take a Poisson number of steps. `moved` is room to work in."""
    cdef Py_ssize_t m, n
    cdef double floor
    for m in range(top + 1):
        moved[m], law[m] = law[m], 0.0
    for n in range(steps.stop):
        if n > 0:
            floor = steps.floor / steps.tail[max(n, steps.first)]
            step_once(step, starts, size, moved, top, floor)
        if n >= steps.first:
            add_multiple(law, moved, steps.chance[n], 0, top + 1)


cdef inline void expose(double* law, Py_ssize_t top, double own) noexcept nogil:
    """Make it `top` names. The new one is exposed unless its own hazard has killed it."""
    cdef Py_ssize_t m
    cdef double spared = exp(-own), killed = -expm1(-own)
    for m in range(top, 0, -1):
        law[m] = law[m - 1] * spared + law[m] * killed
    law[0] *= killed


def chain(
    const double[:, ::1] own, const double[:, :, ::1] means, const double[:, :, ::1] steps,
    double floor,
):
    """One law for each case, for shocks that treat all names alike. Such shocks commute.

    Names are ordered latest deadline first. Between the deadline of name i and the next, the
    matrix steps[f] acts a Poisson number of times, with mean means[:, f, i].
    """
    cdef Py_ssize_t case, f, i, size = own.shape[1] + 1
    cdef const Py_ssize_t[:, ::1] starts = first_nonzero(steps)
    cdef double[:, ::1] out = np.zeros((own.shape[0], size))
    cdef double[::1] moved = np.empty(size)
    cdef Poisson count = Poisson(np.max(means), floor)
    cdef double* law
    with nogil:
        for case in range(own.shape[0]):
            law = &out[case, 0]
            law[0] = 1.0
            for i in range(size - 1):
                expose(law, i + 1, own[case, i])
                for f in range(steps.shape[0]):
                    if means[case, f, i] > 0:
                        count.fill(means[case, f, i])
                        step_often(
                            &steps[f, 0, 0], &starts[f, 0], size, law, i + 1, count, &moved[0]
                        )
    return np.asarray(out)
