import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from PIL import Image

from gpupro import InputError
from gpupro.io import read, read_vectors

X = np.random.default_rng(0).normal(size=(36, 9)).astype(np.float32)
IDS = [f"d{row}" for row in range(36)]


def save(path, rows, ids, **more):
    table = pd.DataFrame({"id": ids, "embedding": rows.tolist(), **more})
    if path.suffix == ".npy":
        np.save(path, rows)
    elif path.suffix == ".parquet":
        table.assign(embedding=list(rows)).to_parquet(path)
    else:
        path.write_text("".join(json.dumps(row) + "\n" for row in table.to_dict("records")))


@pytest.mark.parametrize("suffix", ["parquet", "jsonl", "npy"])
def test_shards_are_joined_in_natural_order(tmp_path, suffix):
    for shard in range(12):
        rows = slice(3 * shard, 3 * shard + 3)
        tokens = [[7] * (shard + 1)] * 3 if shard < 5 else [[1], [2, 3], []]
        save(
            tmp_path / f"part-{shard}.{suffix}", X[rows], IDS[rows], tokens=tokens, score=shard / 2
        )
    (tmp_path / "_SUCCESS").touch()
    (tmp_path / "README.md").write_text("Some vectors")
    if suffix != "npy":
        save(tmp_path / f"part-12.{suffix}", X[:0], [])
    for source in (tmp_path, tmp_path / f"part-*.{suffix}"):
        vectors = read(source)
        np.testing.assert_array_equal(vectors.values, X)
        assert vectors.labels == (None if suffix == "npy" else IDS)
        assert "12 shards" in vectors.summary
    assert suffix == "jsonl" or vectors.values.dtype == np.float32


def test_columns_are_matched_by_name_and_types_are_widened(tmp_path, write):
    write('{"id": 1, "a": 1, "b": 2}', "0.jsonl")
    write('{"b": 0.5, "a": 3, "id": "x"}', "1.jsonl")
    vectors = read_vectors(tmp_path)
    assert (vectors.labels, vectors.values.tolist()) == (["1", "x"], [[1, 2], [3, 0.5]])


def test_a_file_may_hold_one_vector(tmp_path):
    for row in range(3):
        np.save(tmp_path / f"{row}.npy", X[row])
    vectors = read_vectors(tmp_path)
    np.testing.assert_array_equal(vectors.values, X[:3])
    assert vectors.labels[2].endswith("2.npy")


@pytest.mark.parametrize(
    ("suffix", "second", "cause"),
    [
        ("npy", (X[3:6, :8], IDS[3:6], {}), r"a.npy has the shape \(3, 9\), and .*b.npy \(3, 8\)"),
        ("parquet", (X[3:6, :8], IDS[3:6], {}), "b.parquet.*8 numbers, against 9.*a.parquet"),
        ("jsonl", (X[3:6], IDS[3:6], {"year": 1}), "a.jsonl and .*b.jsonl has 'year'"),
        ("parquet", (X[3:6], IDS[2:5], {}), "row 1 of .*b.parquet.*'d2'.*row 3 of .*a.parquet"),
    ],
)
def test_shards_that_disagree_are_named(tmp_path, suffix, second, cause):
    save(tmp_path / f"a.{suffix}", X[:3], IDS[:3])
    save(tmp_path / f"b.{suffix}", *second[:2], **second[2])
    with pytest.raises(InputError, match=cause):
        read_vectors(tmp_path)


def test_a_folder_of_two_formats_needs_a_choice(tmp_path):
    save(tmp_path / "a.npy", X[:3], IDS[:3])
    save(tmp_path / "a.parquet", X[:5], IDS[:5])
    with pytest.raises(InputError, match="format='parquet' or npy"):
        read_vectors(tmp_path)
    assert len(read_vectors(tmp_path, format="npy").values) == 3
    with pytest.raises(InputError, match="fits it as a pattern"):
        read_vectors(tmp_path / "*.jsonl")


def test_embeddings_are_found_inside_records(tmp_path, write):
    records = [
        {"key": name, "meta": {"year": 2000 + row}, "out": {"title": x[:4], "body": x[4:]}}
        for row, (name, x) in enumerate(zip(IDS, X.tolist(), strict=True))
    ]
    pq.write_table(pa.Table.from_pylist(records), tmp_path / "a.parquet")
    for path in (tmp_path / "a.parquet", write(json.dumps(records), "a.json")):
        with pytest.raises(InputError, match=r"'out\.title', 'out\.body'"):
            read(path)
        vectors = read(path, columns="out.body", label_column="meta.year")
        np.testing.assert_array_equal(vectors.values, X[:, 4:])
        assert vectors.labels[:2] == [2000, 2001]
    answers = [{"id": 7, "body": {"data": [{"embedding": [1, 2], "index": 0}]}}]
    assert read(write(json.dumps(answers))).values.tolist() == [[1, 2]]


def test_records_beside_features_stay_closed(write):
    records = [{"x": 0.5, "y": 2.5, "meta": {"year": 2020, "tags": [1, 2]}}]
    assert read_vectors(write(json.dumps(records))).values.tolist() == [[0.5, 2.5]]


@pytest.mark.parametrize("filtered", [0, 1, 2])
def test_row_numbers_that_pandas_stores_in_one_shard_are_left_out(tmp_path, filtered):
    for shard in range(3):
        rows = slice(12 * shard, 12 * shard + 12)
        index = [0, 5, *range(7, 17)] if shard == filtered else None
        table = pd.DataFrame({"id": IDS[rows], "embedding": list(X[rows])}, index)
        table.to_parquet(tmp_path / f"{shard}.parquet")
    vectors = read_vectors(tmp_path)
    assert vectors.labels == IDS
    assert np.array_equal(vectors.values, X)


def test_a_figure_beside_the_shards_does_not_make_them_photos(tmp_path):
    save(tmp_path / "all.parquet", X, IDS)
    Image.new("RGB", (8, 8)).save(tmp_path / "map.png")
    assert read_vectors(tmp_path).labels == IDS
