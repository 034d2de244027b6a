"""FMUs that this project's exporter had no hand in."""

import sys

from pythonfmu import FmuBuilder

# A room under a thermostat, which takes one Euler step for each call, as OpenModelica's FMUs do.
ROOM = """
from pythonfmu import Fmi2Causality, Fmi2Slave, Real


class Room(Fmi2Slave):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        self.heat = self.heat_feedback = 5.0
        self.burner, self.draught = 1.0, 0.0
        for name in ("heat_feedback", "draught"):
            self.register_variable(Real(name, causality=Fmi2Causality.input))
        for name in ("heat", "burner"):
            self.register_variable(Real(name, causality=Fmi2Causality.output))

    def do_step(self, time, step):
        self.heat += step * (4 * self.burner - 0.3 * self.heat)
        if self.steps_to(time + step):
            self.burner = float(self.heat_feedback < 7)
        return True

    def steps_to(self, time):
        return abs(time - round(time)) < 1e-6
"""


def python_fmu(folder, name, source, **options):
    search_path = sys.path.copy()
    (folder / f"{name}.py").write_text(source)
    built = FmuBuilder.build_FMU(folder / f"{name}.py", folder, **options)
    sys.path[:] = search_path
    return built
