"""Colours that stay apart under the common kinds of colour blindness: Okabe and Ito's, then Paul Tol's."""

BLUE, ORANGE, GREEN, PINK, SKY, VERMILION, YELLOW = (
    "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442",
)  # fmt: skip
INK, GREY, PALE = "#1c2733", "#7b8794", "#c9d0d8"

SERIES = (BLUE, ORANGE, GREEN, PINK, SKY, "#882255", "#999933", "#332288", "#44aa99", "#661100")
"""For things of equal rank. Vermilion is kept for what is wrong."""
ON_GRID, DARK, ALARM = "#262626", PALE, VERMILION
SOURCES = {
    "grid": GREY, "generator": BLUE, "storage": GREEN, "wind": SKY, "solar": ORANGE, "fixed": "#999933",
    "reactive": "#332288",
}  # fmt: skip
CLASSES = {"critical": "#332288", "normal": BLUE, "contracted": SKY}
SCALE = ("#fde725", "#5ec962", "#21918c", "#3b528b", "#440154")
"""Viridis, from light to dark, for a quantity."""


def colour(number: int) -> str:
    """The colour of the thing with this number, from 0. Colours come round again after ten."""
    return SERIES[number % len(SERIES)]


def shade(share: float) -> str:
    """The colour of a quantity that lies this share of the way up its range."""
    place = min(max(share, 0.0), 1.0) * (len(SCALE) - 1)
    below = min(int(place), len(SCALE) - 2)
    ends = zip(bytes.fromhex(SCALE[below][1:]), bytes.fromhex(SCALE[below + 1][1:]), strict=True)
    return "#" + bytes(round(low + (high - low) * (place - below)) for low, high in ends).hex()
