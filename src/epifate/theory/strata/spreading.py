"""When each place takes off, in the limit of large places that seldom meet.

Each place is then one individual of a second, slower epidemic. It sends chains of infection to the
others as a Poisson process whose rate follows its wave. A chain that lands at the time `s` and
survives adds `W exp(r(t - s))` to the infected there, and the sum of those sets that wave's delay.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from epifate.arrays import Bools, Floats, Ints
from epifate.jit import allocating, inlined

# Later chains along one link add their mean, as they are many and each adds little.
_CHAINS = 12


class Links(NamedTuple):
    """The links out of place `i` are those from `starts[i]` up to `starts[i + 1]`.

    Along each go `shares` of the place's exports. `lasting` of those survive, with the mean `W`
    of `sizes`. `sent[place, point]` are the exports so far at the times `clock`, and after the last
    of them they go on at the rate `steady`.
    """

    starts: Ints
    targets: Ints
    shares: Floats
    lasting: Floats
    sizes: Floats
    rates: Floats
    takes_off: Bools
    clock: Floats
    sent: Floats
    steady: Floats


@inlined
def _time_of(links: Links, place: int, sent: float) -> float:
    """When a place has made so many exports, on its own clock."""
    row, clock = links.sent[place], links.clock[place]
    if sent <= row[0]:
        return float(clock[0] + math.log(sent / row[0]) / links.rates[place])
    if sent >= row[-1]:
        rate = links.steady[place]
        return float(clock[-1] + (sent - row[-1]) / rate) if rate > 0 else math.inf
    k = np.searchsorted(row, sent)
    part = (sent - row[k - 1]) / (row[k] - row[k - 1])
    return float(clock[k - 1] + part * (clock[k] - clock[k - 1]))


@inlined
def _sent_by(links: Links, place: int, time: float) -> float:
    row, clock = links.sent[place], links.clock[place]
    if time <= clock[0]:
        return float(row[0] * math.exp(links.rates[place] * (time - clock[0])))
    k = min(np.searchsorted(clock, time), clock.size - 1)
    part = min((time - clock[k - 1]) / (clock[k] - clock[k - 1]), 1.0)
    return float(row[k - 1] + part * (row[k] - row[k - 1]))


@inlined
def _later_chains(links: Links, place: int, time: float, rate: float) -> float:
    """The exports after `time`, each discounted to that time at `rate`."""
    row, clock = links.sent[place], links.clock[place]
    total, before, since = 0.0, _sent_by(links, place, time), time
    for k in range(np.searchsorted(clock, time), clock.size):
        weight = math.exp(-rate * ((clock[k] + since) / 2 - time))
        total += (row[k] - before) * weight
        before, since = row[k], clock[k]
        if (row[-1] - before) * weight < 1e-3 * total:
            break
    return total


@inlined
def _joined(one: float, other: float, rate: float) -> float:
    """The delay of the sum of two exponentials with these delays."""
    return min(one, other) - math.log1p(math.exp(-rate * abs(one - other))) / rate


@allocating
def spread(links: Links, delays: Floats, arrivals: Floats, random: np.random.Generator) -> None:
    """Fill `[draw, place]`, which have values only where infection starts, and else `inf`."""
    for draw in range(len(delays)):
        delay, arrival = delays[draw], arrivals[draw]
        begun = np.where(delay < math.inf, 0.0, math.inf)
        is_done = np.zeros(delay.size, np.bool_)
        waiting = [(delay[place], place) for place in range(delay.size) if delay[place] < math.inf]
        heapq.heapify(waiting)
        while waiting:
            place = heapq.heappop(waiting)[1]
            if is_done[place]:
                continue
            is_done[place] = True
            before = _sent_by(links, place, begun[place] - delay[place])
            for link in range(links.starts[place], links.starts[place + 1]):
                target, share, lasting = (
                    links.targets[link],
                    links.shares[link],
                    links.lasting[link],
                )
                sent = before + random.standard_exponential() / share
                time = _time_of(links, place, sent)
                arrival[target] = min(arrival[target], delay[place] + time)
                if time == math.inf or is_done[target] or not links.takes_off[target]:
                    continue
                rate, own = links.rates[target], delay[target]
                for chain in range(_CHAINS):
                    if chain or random.random() >= lasting:
                        sent += random.standard_exponential() / (share * lasting)
                        time = _time_of(links, place, sent)
                    if time == math.inf:
                        break
                    size = links.sizes[link] * random.standard_exponential()
                    if chain == _CHAINS - 1:
                        later = _later_chains(links, place, time, rate)
                        size += links.sizes[link] * share * lasting * later
                    begun[target] = min(begun[target], delay[place] + time)
                    own = _joined(own, delay[place] + time - math.log(size) / rate, rate)
                if own < delay[target]:
                    delay[target] = own
                    heapq.heappush(waiting, (own, target))
