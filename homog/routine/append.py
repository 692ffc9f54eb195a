"""An earlier home of `homog.pipeline.update`."""

from homog.pipeline import update

__all__ = ["update"]
