"""Slow and plain versions of the engines: named people, every contact, and a binary heap."""

import heapq
import itertools
import math

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import expm_multiply

from epifate.models.course import Curves, Generations


class PlainSimulation:
    """Shares only the model's description with the engines."""

    def __init__(self, model, seed):
        self.model, self.random, self.pools = model, np.random.default_rng(seed), {}
        self.group = np.repeat(np.arange(model.population.sizes.size), model.population.sizes)
        self.members = [np.flatnonzero(self.group == g) for g in range(self.group[-1] + 1)]

    def summaries(self, runs, time):
        """The same columns as `summaries_of` takes from a result of `simulate`."""
        rows = []
        for _ in range(runs):
            people, infection, onset, removal, vaccinated = np.array(self.run()).T
            over = np.where(np.isfinite(removal), removal, infection)
            first_group = np.sum(self.group[people.astype(int)] == 0)
            counts = [np.sum(moments <= time) for moments in (infection, onset, removal)]
            rows.append([len(people), over.max(), first_group, vaccinated.sum(), *counts])
        return dict(zip(SUMMARIES, np.array(rows).T, strict=True))

    def run(self):
        model, random = self.model, self.random
        introduced = self._introductions()
        vaccinated, chance = self._vaccinate(introduced)
        neighbours = self._graph() if model.network else None
        waiting, cases = [(0.0, person) for person in introduced], {}
        heapq.heapify(waiting)
        while waiting:
            time, person = heapq.heappop(waiting)
            if person in cases:
                continue
            onset, removal, contacts = (
                self._along_edges(person, neighbours) if neighbours else self._mixing(person)
            )
            cases[person] = person, time, time + onset, time + removal, vaccinated[person]
            if random.random() < math.prod(1 - each.isolation for each in self._active(time)):
                for age, target in contacts:
                    factor = math.prod(each.transmission for each in self._active(time + age))
                    if random.random() * self.boost < factor * chance[target]:
                        heapq.heappush(waiting, (time + age, target))
        return list(cases.values())

    @property
    def boost(self):
        return math.prod(max(each.transmission, 1) for each in self.model.interventions)

    def _active(self, time):
        return [each for each in self.model.interventions if each.start <= time < each.end]

    def _draw(self, law):
        if not self.pools.get(id(law)):
            self.pools[id(law)] = law.ppf(self.random.random(2000)).tolist()
        return self.pools[id(law)].pop()

    def _introductions(self):
        model = self.model
        if isinstance(model.introductions, int):
            return self.random.permutation(model.size)[: model.introductions].tolist()
        counts = [model.introductions.get(label, 0) for label in model.population.labels]
        return [p for people, n in zip(self.members, counts, strict=True) for p in people[:n]]

    def _vaccinate(self, introduced):
        vaccine, size = self.model.vaccine, self.model.size
        vaccinated, chance = np.zeros(size, bool), np.ones(size)
        for group, people in enumerate(self.members if self.model.vaccination else ()):
            others = [p for p in self.random.permutation(people) if p not in introduced]
            for person in others[: round(vaccine.coverage[group] * len(people))]:
                vaccinated[person], efficacy = True, vaccine.efficacy[group]
                chance[person] = 1 - efficacy if vaccine.leaky else self.random.random() >= efficacy
        return vaccinated, chance

    def _graph(self):
        network, size = self.model.network, self.model.size
        if graph := network.graph:
            weights = np.ones(graph.sources.size) if graph.weights is None else graph.weights
            edges = zip(graph.sources, graph.targets, weights, strict=True)
            self.degree = np.r_[graph.degrees, np.zeros(size - graph.people, int)]
        else:
            self.degree = self.random.choice(network.degrees, size, p=network.shares)
            ends = self.random.permutation(np.repeat(np.arange(size), self.degree)).tolist()
            edges = zip(ends[::2], ends[1::2], itertools.repeat(1.0))
        neighbours = [[] for _ in range(size)]
        for one, other, weight in edges:
            neighbours[one].append((other, weight))
            neighbours[other].append((one, weight))
        return neighbours

    def _curve(self, course):
        """Onset, removal, and the infectivity as a function given by its corners."""
        if isinstance(course, Curves):
            rates = course.rates[self.random.choice(len(course.rates), p=course.chances)]
            first, last = np.flatnonzero(rates)[[0, -1]]
            ends = course.ages[max(first - 1, 0)], course.ages[min(last + 1, len(rates) - 1)]
            return *ends, course.ages, rates
        onset, period = self._draw(course.latent), self._draw(course.infectious)
        heights = np.array(course.profile or (1.0, 1.0))
        # Past this, an endless period has reached every neighbour.
        span = min(period, 60.0) if period == math.inf else period
        return (
            onset,
            onset + period,
            onset + span * np.arange(len(heights)) / (len(heights) - 1),
            heights,
        )

    def _ages(self, ages, heights, rate):
        top = heights.max()
        count = self.random.poisson(rate * top * (ages[-1] - ages[0]) * self.boost)
        drawn = ages[0] + (ages[-1] - ages[0]) * self.random.random(count)
        return drawn[self.random.random(count) * top < np.interp(drawn, ages, heights)].tolist()

    def _along_edges(self, person, neighbours):
        network = self.model.network
        kinds = network.classes[np.searchsorted(network.degrees, self.degree)]
        onset, removal, *curve = self._curve(network.courses[kinds[person]])
        contacts = [
            (age, target)
            for target, weight in neighbours[person]
            for age in self._ages(*curve, network.rates[kinds[person], kinds[target]] * weight)
        ]
        return onset, removal, contacts

    def _mixing(self, person):
        mixing, random, group = self.model.mixing, self.random, self.group[person]
        course, onset, removal, contacts = mixing.courses[group], 0.0, 0.0, []
        spread = course.factor_variance
        means = mixing.means[group] * (random.gamma(1 / spread, spread) if spread else 1.0)
        if not isinstance(course, Generations):
            onset, removal, *curve = self._curve(course)
            means = means / (1 if isinstance(course, Curves) else course.infectious.expectation)
        for target, (mean, people) in enumerate(zip(means, self.members, strict=True)):
            if not isinstance(course, Generations):
                ages = self._ages(*curve, mean)
            elif course.offspring:
                count = random.choice(len(course.offspring), p=course.offspring)
                ages = [self._draw(course.delays[0]) for _ in range(count)]
            else:
                count = random.poisson(mean * self.boost)
                ages = [self._draw(course.delays[target]) for _ in range(count)]
            contacts += [(age, people[int(random.random() * len(people))]) for age in ages]
        return onset, removal, contacts


SUMMARIES = ("size", "duration", "first group", "vaccinated", "infected", "onsets", "removals")


def summaries_of(runs):
    """From a result with one output time."""
    runs = runs.isel(time=0)
    found = {"size": runs.final_size, "duration": runs.duration, "infected": runs.infected}
    if "final_size_by_group" in runs:
        found["first group"] = runs.final_size_by_group[:, 0]
    if "final_size_vaccinated" in runs:
        found["vaccinated"] = runs.final_size_vaccinated
    if "removed" in runs:
        found |= {"onsets": runs.infectious + runs.removed, "removals": runs.removed}
    return {name: values.values for name, values in found.items()}


def master_equation(states, moves, start, periods):
    """The law over `states` after `periods` of `(length, factor)`.

    `moves(state, factor)` yields the states that may follow, each with its rate.
    """
    place = {state: index for index, state in enumerate(states)}
    law = np.array([start.get(state, 0.0) for state in states])
    for length, factor in periods:
        generator = np.zeros((len(states), len(states)))
        for state in states:
            for following, rate in moves(state, factor):
                if rate:
                    generator[place[state], place[following]] += rate
                    generator[place[state], place[state]] -= rate
        law = law @ linalg.expm(generator * length)
    return np.maximum(law, 0)


def sir_master_equation(size, first, beta, gamma, time, shape, start=None):
    """The joint law of the numbers of infections and of removals so far."""
    infections, removals = np.indices(shape)
    infectious = np.maximum(first + infections - removals, 0)
    infect = (beta * (size - first - infections) * infectious / size).ravel()
    remove = (gamma * infectious).ravel()
    within = (remove * (removals.ravel() < shape[1] - 1))[:-1]
    bands = [-infect - remove, within, infect[: -shape[1]]]
    generator = sparse.diags_array(bands, offsets=[0, -1, -shape[1]]).tocsr()
    start = np.eye(1, infect.size)[0] if start is None else start.ravel()
    return expm_multiply(generator * time, start).reshape(shape)
