"""What the names of a table's columns say, for the readers and the objectives alike."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

_LATITUDE = "lat+itud[eo]?|latitudine|breitengrad|breedtegraad|enlem|широта|纬度|緯度|위도|lati?"
_LONGITUDE = (
    "longt?itud[eo]?|longitudine|la?e?ngengrad|lengtegraad|boylam|долгота|经度|経度|經度|경도"
    "|longi?|lng|lon"
)
_FILLERS = ("deg", "degrees", "dd", "decimal", "wgs")
_PLANE_WORDS = "|coord|coords|coordinate|point|pos|utm|centroid|cent|center|centre|loc|geo|proj"
_PLANE_AXES = (("x", "y"), ("easting", "northing"), ("eastings", "northings"))


def words_of(name: Any) -> list[str]:
    """A column's name as words in lower case.

    >>> words_of("DestinationName"), words_of("POP2000_total")
    (['destination', 'name'], ['pop', 'total'])
    """
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", str(name))]


def latitude_and_longitude(names: Iterable[Any]) -> list[Any] | None:
    """The one column that is named like a latitude and the one named like a longitude.

    >>> latitude_and_longitude(["town", "Long", "Lat (deg)"])
    ['Lat (deg)', 'Long']
    >>> latitude_and_longitude(["INTPTLAT", "INTPTLON", "long_term_debt"])
    ['INTPTLAT', 'INTPTLON']
    """
    names = list(names)
    latitudes, longitudes = (
        [name for name in names if _ends_with(name, word)] for word in (_LATITUDE, _LONGITUDE)
    )
    if len(latitudes) == len(longitudes) == 1 and latitudes != longitudes:
        return [*latitudes, *longitudes]
    pairs = degree_pairs(names)
    return pairs[0] if len(pairs) == 1 else None


def degree_pairs(names: Iterable[Any]) -> list[list[Any]]:
    """All pairs of names that differ only in the words for latitude and longitude."""
    plain = {name: _plain(name) for name in names}
    latitudes, longitudes = (
        {re.sub(word, "|", text): name for name, text in plain.items() if re.search(word, text)}
        for word in (_LATITUDE, _LONGITUDE)
    )
    return [[name, longitudes[rest]] for rest, name in latitudes.items() if rest in longitudes]


def is_latitude_first(name: Any) -> bool | None:
    """For a name such as "lat_long" or "LngLat". None unless it has both words."""
    latitude, longitude = (re.search(word, _plain(name)) for word in (_LATITUDE, _LONGITUDE))
    if latitude is None or longitude is None:
        return None
    return latitude.start() < longitude.start()


def x_and_y(names: Iterable[Any]) -> list[Any] | None:
    """The columns that are named like the axes of a map.

    >>> x_and_y(["POINT_Y", "POINT_X"]), x_and_y(["price_x", "price_y"])
    (['POINT_X', 'POINT_Y'], None)
    """
    by_letters = {re.sub(r"[\W_]", "", _plain(name)): name for name in names}
    for word in _PLANE_WORDS.split("|"):
        for x, y in _PLANE_AXES:
            for pair in ((word + x, word + y), (x + word, y + word)):
                if set(pair) <= by_letters.keys():
                    return [by_letters[name] for name in pair]
    return None


def _ends_with(name: Any, pattern: str) -> bool:
    """Also "store_lat" and "decimalLatitude", but not "long_term_debt"."""
    words = [word for word in words_of(name) if word not in _FILLERS]
    return bool(words) and re.fullmatch(pattern, words[-1]) is not None


def _plain(name: Any) -> str:
    """In lower case and without accents."""
    letters = unicodedata.normalize("NFKD", str(name).lower())
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return unicodedata.normalize("NFC", bare)
