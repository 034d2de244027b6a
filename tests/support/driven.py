"""An FMU driven by hand through FMPy."""

import shutil
from contextlib import contextmanager

import fmpy
from fmpy.simulation import instantiate_fmu


class Driven:
    def __init__(self, path, kind="CoSimulation"):
        self.folder = fmpy.extract(str(path))
        self.description = fmpy.read_model_description(self.folder)
        self.variables = {variable.name: variable for variable in self.description.modelVariables}
        self.messages = []
        self.fmu = instantiate_fmu(self.folder, self.description, kind, logger=self._hear)

    def _hear(self, *arguments):
        self.messages.append(arguments[-1].decode())

    def start(self, time=0.0, **parameters):
        self.set(**parameters)
        if self.description.fmiVersion == "2.0":
            self.fmu.setupExperiment(startTime=time)
            self.fmu.enterInitializationMode()
        else:
            self.fmu.enterInitializationMode(startTime=time)
        self.fmu.exitInitializationMode()
        return self

    def set(self, **values):
        for name, value in values.items():
            variable = self.variables[name]
            value = value if variable.type in ("Real", "Float64") else int(value)
            getattr(self.fmu, f"set{variable.type}")([variable.valueReference], [value])

    def get(self, name):
        variable = self.variables[name]
        return getattr(self.fmu, f"get{variable.type}")([variable.valueReference])[0]

    def outputs(self):
        return {
            name: self.get(name) for name, v in self.variables.items() if v.causality == "output"
        }

    def feed(self, signals, samples, period=0.1):
        for k in samples:
            self.set(**{name: values[k] for name, values in signals.items()})
            self.fmu.doStep(k * period, period)
        return self.outputs()


@contextmanager
def driven(path, **options):
    fmu = Driven(path, **options)
    try:
        yield fmu
    finally:
        fmu.fmu.freeInstance()
        shutil.rmtree(fmu.folder)
