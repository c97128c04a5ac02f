"""PostGIS's shapes as SQL, with many on the edges of others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from random import Random

# Float4 holds some of these exactly, and rounds the others to the same few values.
_PLANE = (0, -0.0, 1, 2, 5, -3, 0.1, 0.1 + 1e-9, 1 + 1e-12, 1 - 1e-12, 1e-50, 16777217, 16777216.5)
_LONGITUDES = (0, 90, -90, 180, -180, 179.9999, -179.9999, 179, -179, 10, 10.001, 1e-9)
_LATITUDES = (0, 90, -90, 89.9999, -89.9999, 89, -89, 45, 45.001, 1e-9)

NOT_FINITE = tuple(
    f"ST_MakePoint('{x}', '{y}')"
    for x, y in [("NaN", 1), (1, "NaN"), ("NaN", "NaN"), ("Infinity", 1), (1, "-1e300")]
)


@dataclass(frozen=True)
class Shapes:
    """A source of the shapes of one type."""

    rng: Random
    type: str

    def place(self) -> tuple[float, float]:
        rng = self.rng
        if self.type == "geometry":
            x, y = (rng.choice(_PLANE) if rng.random() < 0.5 else rng.uniform(-9, 9) for _ in "xy")
            return x, y
        longitude = rng.choice(_LONGITUDES) if rng.random() < 0.5 else rng.uniform(-180, 180)
        return longitude, rng.choice(_LATITUDES) if rng.random() < 0.4 else rng.uniform(-90, 90)

    def typed(self, text: str) -> str:
        return f"'{text}'::{self.type}"

    def point(self, dimensions: str = "") -> str:
        x, y = self.place()
        more = " 7" * len(dimensions)
        return self.typed(f"POINT {dimensions} ({x!r} {y!r}{more})")

    def empty(self) -> str:
        return self.typed(f"{self.rng.choice(['POINT', 'POLYGON', 'GEOMETRYCOLLECTION'])} EMPTY")

    def polygon(self) -> str:
        rng = self.rng
        x, y = self.place()
        if self.type == "geography":
            # PostGIS is only sure of the inside of a polygon whose corners are in general position.
            x, y = x + rng.uniform(-1, 1), y * 0.99 + rng.uniform(-0.5, 0.5)
            centre = self.typed(f"POINT({(x + 180) % 360 - 180} {y})")
            corners = f"ST_Project({centre}, {rng.choice([2e4, 9e5])}, 0.3 + n % 5 * 2 * pi() / 5)"
            ring = f"ST_MakeLine({corners}::geometry ORDER BY n)"
            return f"(SELECT ST_MakePolygon({ring})::geography FROM generate_series(0, 5) n)"
        size = rng.choice([1, 2, 6])
        square = _ring([(x, y), (x + size, y), (x + size, y + size), (x, y + size)])
        hole = _ring([(x + 0.25, y + 0.25), (x + 0.75, y + 0.25), (x + 0.5, y + 0.75)])
        triangle = _ring([(x - 4, y), (x - 1, y + 3), (x - 1, y - 3)])
        choices = [f"({square})", f"({triangle})", f"({square}, {hole})"]
        multiple = f"MULTIPOLYGON({choices[1]}, {choices[2]})"
        return self.typed(rng.choice([multiple, *(f"POLYGON{each}" for each in choices)]))

    def line(self, dimensions: str = "") -> str:
        (x, y), vertices = self.place(), []
        if self.type == "geography":
            # PostGIS can find a line from one pole to touch a line from the other.
            y *= 0.999
        for step in range(self.rng.choice([2, 2, 3])):
            # Towards the origin, so as to stay on the globe.
            shrink = 1 - step * self.rng.uniform(0.01, 0.3)
            vertices.append(f"{x * shrink + step / 7!r} {y * shrink!r}{' 7' * len(dimensions)}")
        return self.typed(f"LINESTRING {dimensions} ({', '.join(vertices)})")

    def any(self) -> str:
        rng = self.rng
        x, y = self.place()
        dimensions = rng.choice(["", "", "Z", "M", "ZM"])
        makers: list[Callable[[], str]] = [
            self.point,
            self.polygon,
            lambda: self.point(dimensions),
            lambda: self.line(dimensions),
            lambda: self.typed(f"MULTIPOINT({x!r} {y!r})"),
            lambda: self.typed(f"MULTIPOINT({x!r} {y!r}, 1 1)"),
        ]
        return self.empty() if rng.random() < 0.04 else rng.choice(makers)()

    def radius(self) -> float:
        if self.type == "geometry":
            return self.rng.choice([0, 1e-9, 0.1, 1, 2, 5, 1e9])
        return self.rng.choice([0, 1, 25, 2e4, 1e6, 1e7, 2.1e7, 1e9])


def _ring(corners: Sequence[tuple[float, float]]) -> str:
    return f"({', '.join(f'{x!r} {y!r}' for x, y in [*corners, corners[0]])})"
