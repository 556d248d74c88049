"""What the names of a table's columns say, for the readers and the objectives alike."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Any

_LATITUDE = "lat+itud[eo]?|latitudine|breitengrad|breedtegraad|enlem|широта|纬度|緯度|위도|lati?"
_LONGITUDE = (
    "longt?itud[eo]?|longitudine|la?e?ngengrad|lengtegraad|boylam|долгота|经度|経度|經度|경도"
    "|longi?|lng|lon"
)
_FILLERS = ("deg", "degrees", "dd", "decimal", "wgs")
_PLANE_WORDS = "|coord|coords|coordinate|point|pos|utm|centroid|cent|center|centre|loc|geo|proj"
_PLANE_AXES = (("x", "y"), ("easting", "northing"), ("eastings", "northings"))
# The names of an edge's tail, each with those that its head may then have.
_ENDPOINT_NAMES = {
    "source": ["target", "destination"],
    "src": ["dst", "dest", "tgt", "trg"],
    "from": ["to"],
    "origin": ["destination", "dest"],
    "sender": ["receiver", "recipient"],
    "follower": ["followee", "followed", "following"],
    ":start": [":end"],  # Neo4j's :START_ID and :END_ID
    "parent": ["child"],
    "citing": ["cited"],
}


def matcher(pattern: str) -> Callable[[str | None], bool]:
    """A test of whether a whole name or cell fits. None, the name without a header, never does."""
    compiled = re.compile(pattern)
    return lambda text: text is not None and compiled.fullmatch(text) is not None


is_id_name = matcher(
    r"(?i:|#|id|idx|index|key|uuid|no\.?|nr\.?|row|unnamed: \d+|.*[ _.-]id|id[ _].*"
    r"|(user|item|node|sample|row|product|customer|object|feature|geo|geoname|site|station|store"
    r"|doc|movie|record|patient|subject|case|person|image|place|global|osm|uni|ogc_f|[fgou])id"
    r"|(object|geo)id_?\d+|(zip|post|postal)[ _]?code|zip|(.*[ _])?fips)|.*[a-z]I[dD]"
)
# These head row numbers that a program made up.
is_serial_name = matcher(r"(?i)|unnamed: \d+|(object|ogc_f|[fgo])_?id")
is_class_name = matcher(
    r"(?i)(.*[ _.])?(class|label|category|cluster)|labels|target|species"
    r"|outcome|diagnosis|digit|fold|split|type|group"
)
is_embedding_name = matcher(r"(?i).*(emb|vec|feat).*")
_is_label_name = matcher(r"(?i)(.*[ _]|file|user)?name|label|item|title|word|file|class|target")


def is_key_name(name: str) -> bool:
    return is_id_name(name) or _is_label_name(name)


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


def endpoint_positions(names: Sequence[str]) -> tuple[int, int] | None:
    """Where a header has a pair such as source and target, or FromNodeId and ToNodeId."""
    filler = r"\(.*\)$|(?!^:)[\W_]|node|vertex|(id|name)(?=$|\()"
    stems = [re.sub(filler, "", name.lower()) for name in names]
    pairs = ((tail, head) for tail, heads in _ENDPOINT_NAMES.items() for head in heads)
    found = next((pair for pair in pairs if set(pair) <= set(stems)), None)
    return found and (stems.index(found[0]), stems.index(found[1]))


def are_pair_names(first: str, second: str) -> bool:
    """Whether two words read like a header, such as node1 and node2, or set and element."""
    one, two = (re.sub(r"[\W_]", "", name.lower()) for name in (first, second))
    numbered = len(one) > 2 and one[:-1] == two[:-1] and one[-1] + two[-1] in ("12", "ab")
    roles = "set|element|member|group|user|item|friend|node|neighbou?r|tag|topic|doc|document|word"
    is_role = matcher(f"(?i)({roles})s?")
    return numbered or all(is_key_name(name) or is_role(name) for name in (first, second))


def is_pair_header(row: Sequence[str]) -> bool:
    """Whether a row is plainly the header of pairs, which "node1 node2" is not."""
    is_named = len(row) > 1 and are_pair_names(*row[:2]) and not row[0][-1:].isdecimal()
    return is_named or endpoint_positions(row) is not None


def _ends_with(name: Any, pattern: str) -> bool:
    """Also "store_lat" and "decimalLatitude", but not "long_term_debt"."""
    words = [word for word in words_of(name) if word not in _FILLERS]
    return bool(words) and re.fullmatch(pattern, words[-1]) is not None


def _plain(name: Any) -> str:
    """In lower case and without accents."""
    letters = unicodedata.normalize("NFKD", str(name).lower())
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return unicodedata.normalize("NFC", bare)
