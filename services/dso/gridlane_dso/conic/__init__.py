"""From a Pyomo model to a solved cone program. Nothing here knows of feeders."""
