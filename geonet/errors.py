"""The failures that a user can mend. Each message names the cause and the cure."""


class GeonetError(Exception):
    """Base of every error that geonet raises on purpose."""

    exit_status = 2


class InputError(GeonetError, ValueError):
    """A file, field or option is wrong."""


class InfeasibleError(GeonetError):
    """The input is well formed, but no answer meets its demands."""

    exit_status = 3


class UnreachableError(InfeasibleError):
    """Required vertices cannot be joined. Callers turn `vertices` into their own names."""

    def __init__(self, vertices: list[int]) -> None:
        super().__init__(f"{len(vertices)} required vertices cannot be reached")
        self.vertices = vertices
