"""StationSim as the paper's appendix describes it: an object per agent, a cKDTree per step.

It shares no code with the package. `draw(agent, index)` supplies the uniform numbers, so a test
can hand it the kernel's and expect the very same walk.
"""

import itertools
import math
import random

import numpy as np
from scipy.spatial import cKDTree

WIDTH, HEIGHT = 150, 100
ENTRANCES = [(0, 25), (0, 50), (0, 75)]
EXITS, EXIT_WIDTHS = np.array([(150.0, 20.0), (150.0, 80.0)]), [1, 2]
SPEED_MIN = 0.5
WAITING, ACTIVE, FINISHED = range(3)


def shares(values):
    values = np.array(values, dtype=float)
    total = values.sum()
    return values / total if total > 0 else np.full(len(values), 1 / len(values))


class Agent:
    def __init__(self, model, number):
        self.model, self.status, self.exit, self.left_at = model, WAITING, None, None
        self.draw = lambda index: model.draw(number, index)
        self.collisions = self.wiggles = 0
        setup = (self.draw(index) for index in itertools.count(2 * model.steps))
        x, y = ENTRANCES[int(3 * next(setup))]
        self.location = np.array([x, y + 2 * next(setup) - 1])
        self.due = int(3 * next(setup)) * model.steps / 3 - 5 * math.log(1 - next(setup))
        self.age, self.gender = 10 + int(60 * next(setup)), int(2 * next(setup))
        top = 0
        while top <= SPEED_MIN:
            radius = math.sqrt(-2 * math.log(1 - next(setup)))
            top = 1 + radius * math.cos(2 * math.pi * next(setup))
        self.speeds = np.arange(top, SPEED_MIN, -(1 - SPEED_MIN) / 3)

    def factor(self, name):
        if name == "Fd":
            return shares([1 / np.linalg.norm(gate - self.location) for gate in self.model.exits])
        if name == "Fw":
            return shares(self.model.exit_widths)
        crowds = [self.model.active_near(gate, 20) for gate in self.model.exits]
        if name == "Fc":
            return shares([1 / (len(crowd) or 0.1) for crowd in crowds])
        if name == "Fg":
            return shares([sum(a.gender == self.gender for a in crowd) for crowd in crowds])
        ages = [sum(a.age for a in crowd) / max(len(crowd), 1) for crowd in crowds]
        return shares([1 - abs(self.age - age) / 69 for age in ages])

    def choose_exit(self, chance):
        scores = np.zeros(len(self.model.exits))
        for name, weight in self.model.weights.items():
            scores += weight * self.factor(name)
        scores = scores.round(12)
        if self.model.selector == "rand":
            return np.searchsorted(shares(scores.clip(0)).cumsum(), chance, side="right")
        return scores.argmax() if self.model.selector == "max" else scores.argmin()

    def blocked(self, location):
        if not (0 <= location[0] <= WIDTH and 0 <= location[1] <= HEIGHT):
            return True
        near = self.model.active_near(location, 1)
        return any(other is not self and other.location[0] >= location[0] for other in near)

    def move(self, step):
        if WIDTH - self.location[0] > 5:
            self.exit = self.choose_exit(self.draw(2 * step))
        heading = self.model.exits[self.exit] - self.location
        heading /= np.linalg.norm(heading)
        for speed in self.speeds:
            location = self.location + speed * heading
            if not self.blocked(location):
                break
            self.collisions += 1
        else:
            side = int(3 * self.draw(2 * step + 1)) - 1
            location = self.location + np.array([0, side * min(1, self.speeds[0])])
            location = location.clip((0, 0), (WIDTH, HEIGHT))
            self.wiggles += 1
        self.location = location

    def step(self, step):
        if self.status == WAITING and step > self.due:
            self.status = ACTIVE
        elif self.status == ACTIVE:
            self.move(step)
            if np.linalg.norm(self.model.exits[self.exit] - self.location) < 1:
                self.status, self.left_at = FINISHED, step


class Station:
    def __init__(
        self, selector, weights, *, agents=50, steps=1000, seed=0, draw=None, exits=EXITS,
        exit_widths=EXIT_WIDTHS,
    ):  # fmt: skip
        generator = random.Random(seed)
        self.draw = draw or (lambda agent, index: generator.random())
        self.selector, self.weights, self.steps = selector, weights, steps
        self.exits, self.exit_widths = np.array(exits, dtype=float), exit_widths
        self.agents = [Agent(self, number) for number in range(agents)]

    def active_near(self, location, radius):
        near = (self.agents[index] for index in self.tree.query_ball_point(location, radius))
        return [agent for agent in near if agent.status == ACTIVE]

    def run(self):
        for step in range(self.steps):
            self.tree = cKDTree([agent.location for agent in self.agents])
            for agent in self.agents:
                agent.step(step)
        return self.agents
