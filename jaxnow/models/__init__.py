"""The contract that every model keeps, and a package for each family of models.

What a new model needs is exported here. `registry` says where each built-in kind lives.
"""

from jaxnow.models.base import CannotForecast, Cell, Fit, Model, Prediction, Request, Task
from jaxnow.models.padding import pad

__all__ = ["CannotForecast", "Cell", "Fit", "Model", "Prediction", "Request", "Task", "pad"]
