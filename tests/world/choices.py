"""Things that can be done, each with the arguments that make sense at the moment."""

from itertools import product


def each(**values):
    """Every combination, as arguments."""
    return [dict(zip(values, chosen, strict=True)) for chosen in product(*values.values())]


class Menu(dict):
    """Functions by name. Each has a `weight`, and `options`, which lists its arguments for a state."""

    def item(self, weight, options=lambda state: [{}]):
        def register(function):
            function.weight, function.options = weight, options
            self[function.__name__] = function
            return function

        return register

    def draw(self, state, random):
        while True:
            (function,) = random.choices(list(self.values()), [function.weight for function in self.values()])
            if options := function.options(state):
                return function.__name__, random.choice(options)


STEPS = Menu()
