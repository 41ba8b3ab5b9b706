from .._types import Floats, Indices

def walk(
    order: Indices,
    own: Floats,
    clocks: Floats,
    jumps: Floats,
    counters: Indices,
    sizes: Indices,
    floor: float,
) -> Floats: ...
def add_death_rates(rates: Floats, jump: float, hazard: float, floor: float) -> None: ...
def powers(step: Floats, count: int, floor: float) -> Floats: ...
def chain(own: Floats, means: Floats, steps: Floats, floor: float) -> Floats: ...
