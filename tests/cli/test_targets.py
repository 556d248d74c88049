"""Other files are matched with FILE's columns by name."""

from pathlib import Path

import pytest

# A pick covers only its own columns, so it is worth their weights.
MATRIX = "name,t1,t2,t3,t4\nA,1,0,0,0\nB,0,1,0,0\nC,0,0,1,1\n"
VECTORS = "id,a,b\nx,1,2\ny,3,1\nz,0,5\n"
ONE_PICK = "-k 1 --tau 0 --json"


def write(**texts):
    for name, text in texts.items():
        Path(f"{name}.csv").write_text(text)


@pytest.mark.parametrize(
    "flags",
    [
        "--objective coverage --weights",
        "--objective coverage --element-weights",
        "--objective facility-location --metric precomputed --weights",
        "--objective probabilistic-coverage --weights",
    ],
)
@pytest.mark.parametrize(
    "weights", ["t,w\nt2,100\nt4,2\nt1,1\nt3,3\n", "t,w\n1,100\n3,2\n0,1\n2,3\n", "1\n100\n3\n2\n"]
)
def test_the_columns_of_a_matrix_go_by_name_or_by_position(run, flags, weights):
    write(matrix=MATRIX, weights=weights)
    outcome = run(f"select matrix.csv {ONE_PICK} {flags} weights.csv")
    assert (outcome.json["selected"], outcome.json["value"]) == (["B"], pytest.approx(100))
    assert "order" not in outcome.err


def test_the_columns_of_a_square_matrix_go_by_the_labels_of_its_rows(run):
    write(matrix="name,a,b,c\nA,1,0,0\nB,0,1,0\nC,0,0,1\n", weights="name,w\nC,100\nA,1\nB,2\n")
    line = "select matrix.csv --objective facility-location --metric precomputed"
    result = run(f"{line} --weights weights.csv {ONE_PICK}").json
    assert (result["selected"], result["value"]) == (["C"], 100)


def test_weights_for_other_targets_are_not_taken_for_labels(refused):
    write(matrix=MATRIX, weights="t,w\nu,1\nv,2\n")
    message = refused(f"select matrix.csv --objective coverage --weights weights.csv {ONE_PICK}")
    assert "names none of the items: column 't'" in message


def test_groups_name_the_columns_of_a_matrix(run):
    write(matrix=MATRIX, groups="t,group\nt3,x\nt1,y\nt4,x\nt2,y\n")
    line = "attack matrix.csv --objective coverage --fair-to groups.csv --items C,A --tau 0 --json"
    assert run(line).json["terms"] == {"x": 1, "y": 0.5}


@pytest.mark.parametrize("flag", ["--query", "--avoid", "--target-vectors"])
def test_other_vectors_give_their_features_by_name(run, flag):
    write(items=VECTORS, plain="id,a,b\nq,0,5\n", turned="id,B,count,a\nq,5,70,0\n")
    line = f"select items.csv --objective facility-location {ONE_PICK} {flag}"
    plain, turned = run(f"{line} plain.csv").json, run(f"{line} turned.csv").json
    assert turned["selected"] == plain["selected"] == (["y"] if flag == "--avoid" else ["z"])
    assert turned["value"] == plain["value"]


def test_other_vectors_with_other_names_go_by_their_order(run, refused):
    write(items=VECTORS, renamed="id,c,d\nq,0,5\n", mixed="id,b,c\nq,0,5\n")
    line = f"select items.csv --objective exemplar {ONE_PICK} --target-vectors"
    assert "its 'b' would stand for 'a'" in refused(f"{line} mixed.csv")
    for source in ("renamed.csv", "mixed.csv --as-is"):
        assert run(f"{line} {source}").json["selected"] == ["z"]


def test_target_vectors_have_their_weights_and_groups(run):
    write(items=VECTORS, targets="id,w,b,a,side\np,2,5,0,1\nq,1,0,3,2\n")
    line = "attack items.csv --objective facility-location --metric dot --items z --tau 0 --json"
    line += " --target-vectors targets.csv --weight-column w"
    assert run(line).json["value"] == 2 * 25
    assert run(f"{line} --fair-to side").json["terms"] == pytest.approx({"1": 1, "2": 0})


@pytest.mark.parametrize("names", [["Neustadt", "Neustadt", "Dorf", "Au"], ["", "", "", ""]])
def test_the_demand_has_its_groups_by_row(run, names):
    rows = ["1,0,west", "12,0,east", ",,north", "14,0,east"]
    demand = "".join(f"{name},{row}\n" for name, row in zip(names, rows, strict=True))
    write(sites="name,x,y\nS,0,0\nT,10,0\n", demand=f"name,x,y,region\n{demand}")
    line = "attack sites.csv --demand demand.csv --fair-to region --skip-missing --items S,T"
    assert run(f"{line} --tau 0 --json").json["terms"] == pytest.approx({"west": 1, "east": 3})


def test_a_refusal_names_the_flag_as_it_was_given(refused):
    line = f"select points.npy --objective exemplar {ONE_PICK}"
    assert "--undirected has no effect" in refused(f"{line} --undirected")
    assert "--no-reverse has no effect" in refused(f"{line} --no-reverse")
