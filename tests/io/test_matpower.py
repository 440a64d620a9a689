import numpy as np
import pandas as pd
import pytest
import scipy.io

from pypsa_srpm import InputError, from_matpower
from pypsa_srpm.io import size_limits
from pypsa_srpm.io.matpower import mat_file
from tests.public import public

MATRICES = {
    "bus": [
        [1, 3, 0, 0, 0, 0, 1, 1, 0, 0, 1, 1.1, 0.9],
        [2, 1, 90, 0, 4, 0, 1, 1, 0, 0, 1, 1.1, 0.9],
        [7, 2, 60, 0, 0, 0, 1, 1, 0, 0, 1, 1.1, 0.9],
        [9, 4, 33, 0, 0, 0, 1, 1, 0, 0, 1, 1.1, 0.9],
    ],
    "gen": [
        [7, 30, 0, 0, 0, 1, 100, 1, 40, 10],
        [1, 99, 0, 0, 0, 1, 100, 0, 500, 0],
        [1, 0, 0, 0, 0, 1, 100, 1, 100, 0],
    ],
    "branch": [
        [1, 2, 0.01, 0.1, 0, 0, 0, 0, 0, 0, 1, -360, 360],
        [2, 7, 0.02, 0.2, 0, 0, 0, 0, 0.95, 3, 1, -360, 360],
        [1, 7, 0.03, 0.3, 0, 80, 0, 0, 1.05, 0, 1, -360, 360],
        [1, 7, 0.01, 0.1, 0, 80, 0, 0, 0, 0, 0, -360, 360],
        [1, 9, 0.01, 0.1, 0, 80, 0, 0, 0, 0, 1, -360, 360],
    ],
    "gencost": [
        [2, 70, 0, 3, 0.5, 20, 100, 0, 0, 0],
        [2, 0, 0, 2, 15, 3, 0, 0, 0, 0],
        [1, 0, 0, 3, 20, 300, 50, 600, 100, 1900],
    ],
    "dcline": [[1, 2, 1, 10, 0, 0, 0, 1, 1, -20, 20, 0, 0, 0, 0, 1, 0.1]],
}
TEXT = "function mpc = small\n% Zürich's 50% case\nmpc.version = '2';\nmpc.baseMVA = 50;\n"
for name, rows in MATRICES.items():
    TEXT += f"mpc.{name} = [\n" + "".join("\t".join(map(str, r)) + ";\n" for r in rows) + "];\n"
TEXT += "mpc.genfuel = {'ng'; 'coal'; '50% {hydro}'};\n"


@pytest.fixture
def read(tmp_path):
    def read(text=TEXT, encoding="utf-8"):
        (tmp_path / "small.m").write_bytes(text.encode(encoding))
        return from_matpower(tmp_path / "small.m")

    return read


def assert_same(n, other):
    for kind in ("buses", "loads", "generators", "lines", "transformers", "links"):
        pd.testing.assert_frame_equal(getattr(n, kind), getattr(other, kind))


def flows(n):
    n.lpf()
    return pd.concat([n.lines_t["p0"].iloc[0], n.transformers_t["p0"].iloc[0]])


def test_flows_follow_matpowers_equations(read):
    incidence = np.array([[-1, 0], [1, -1], [0, -1]])  # of buses 2 and 7
    b = 50 / np.array([0.1, 0.2 * 0.95, 0.3 * 1.05])
    shifted = -b * np.radians([0, 3, 0])
    injection = np.array([-90 - 4 + (10 - 1 - 0.1 * 10), 30 - 60]) - incidence.T @ shifted
    angles = np.linalg.solve(incidence.T * b @ incidence, injection)

    ours = flows(read())[["branch 1", "branch 2", "branch 3"]]
    assert ours.tolist() == pytest.approx(b * (incidence @ angles) + shifted, abs=1e-9)


def test_unrated_branches_are_no_limit_and_idle_rows_no_help(read):
    assert read().srpm.assess().metrics.at["eue", "value"] == pytest.approx(90 + 4 + 60 + 1 - 140)


def test_costs_limits_and_resistances(read):
    n = read()
    n.calculate_dependent_values()
    costs = n.generators[["stand_by_cost", "marginal_cost", "marginal_cost_quadratic"]]

    assert costs.to_numpy().tolist() == [[100, 20, 0.5], [3, 15, 0], [-100, 20, 0]]
    assert n.generators.loc["gen 1", ["p_min_pu", "committable"]].tolist() == [0.25, True]
    assert n.generators["carrier"].tolist() == ["ng", "coal", "50% {hydro}"]
    assert 50 * n.lines.at["branch 1", "r_pu"] == pytest.approx(0.01)
    assert 50 * n.transformers.at["branch 3", "r_pu"] == pytest.approx(0.03)
    assert n.links[["bus0", "p_nom", "p_min_pu", "efficiency"]].to_numpy().tolist() == [
        ["1", 20, 0, 0.9],
        ["2", 20, 0, 0.9],
    ]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT, "utf-8-sig"),
        (TEXT, "utf-16"),
        (TEXT.replace("\n", "\r\n"), "cp1252"),
        (TEXT.replace("\t", ", ").replace(";\n", " % ];\n"), "utf-8"),
        (TEXT.replace("\t90\t", " ... more\n 9.0D+1 ").replace("mpc", "s") + "end\n", "utf-8"),
        (TEXT.replace("function mpc", "function [mpc]"), "utf-8"),
        (TEXT + "%{\nmpc.baseMVA = 1;\n%}\n", "utf-8"),
    ],
    ids=["bom", "utf-16", "windows", "commas", "continued", "brackets", "block comment"],
)
@pytest.mark.slow
def test_spelling_does_not_matter(read, text, encoding):
    assert_same(read(text, encoding), read())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mpc.genfuel", "mpc = scale_load(2, mpc);\nmpc.genfuel", "line 31.*savecase"),
        ("= 50;", "= 50 2;", "line 4"),
        ("];\nmpc.gen ", "] / kilo;\nmpc.gen ", "line 10"),
        ("\t90\t", "\t90kW\t", "line 7"),
        ("\t90\t", "\t", "line 7.*12 values"),
        ("\t1.1\t", "\t1,1\t", "line 6.*commas"),
        ("\t90\t", "\tNaN\t", "bus row 2: PD"),
        ("mpc.version", "mpc.baseMVA", "second time"),
        ("\n9\t4", "\n7\t4", "bus row 4: BUS_I is repeated"),
        ("\n7\t30", "\n8\t30", "gen 1: GEN_BUS"),
        ("\t40\t10", "\t10\t40", "gen 1: PMIN exceeds"),
        ("\t70\t0\t3", "\t70\t0\t4", "gencost 1.*second degree"),
        ("\t70\t0\t3", "\t70\t0\t9", "gencost 1: NCOST"),
        ("mpc.branch", "mpc.other", "no branch"),
        (TEXT[-90:], "", "cut short"),
    ],
    ids=range(15),
)
def test_what_could_be_misread_is_refused(read, old, new, message):
    with pytest.raises(InputError, match=rf"small\.m: .*{message}"):
        read(TEXT.replace(old, new))


@pytest.mark.parametrize("as_struct", [True, False])
@pytest.mark.slow
def test_a_mat_file_gives_the_same_network(read, tmp_path, as_struct):
    fuels = np.array(["ng", "coal", "50% {hydro}"], dtype=object)
    case = {"baseMVA": 50, "version": "2", "genfuel": fuels, **MATRICES}
    scipy.io.savemat(tmp_path / "a.mat", {"mpc": case} if as_struct else case, do_compression=True)

    assert_same(from_matpower(tmp_path / "a.mat"), read())


def test_an_ambiguous_or_damaged_mat_file_is_refused(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"summer": MATRICES, "winter": MATRICES})
    with pytest.raises(InputError, match="2 cases"):
        from_matpower(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="damaged"):
        from_matpower(path)


def test_size_is_limited(read, tmp_path, monkeypatch):
    with (tmp_path / "huge.m").open("wb") as file:
        file.truncate(size_limits.MAX_GRID_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit"):
        from_matpower(tmp_path / "huge.m")

    monkeypatch.setattr(mat_file, "MAX_GRID_FILE_BYTES", 50_000)
    scipy.io.savemat(tmp_path / "a.mat", {"bus": np.zeros((1_000, 13))}, do_compression=True)
    with pytest.raises(InputError, match="unpacks"):
        from_matpower(tmp_path / "a.mat")

    monkeypatch.setattr(size_limits, "MAX_GRID_TABLE_ROWS", 4)
    with pytest.raises(InputError, match="line 21: the matrix has 5 rows"):
        read()


@pytest.mark.parametrize(
    "case", ["case5_pjm", "case73_ieee_rts", "case118_ieee", "case500_goc", "case2000_goc"]
)
@pytest.mark.slow
def test_pglib_cases_load_and_run(case):
    path = public(f"pglib/pglib_opf_{case}.m")
    published = pd.read_csv(public("pglib/dc_objectives.csv"), index_col=0).loc[path.stem]
    rows = path.read_text("utf-8").split("mpc.bus = [")[1].split("];")[0]
    demand = np.loadtxt(rows.replace(";", "").splitlines())[:, [2, 4]].sum()
    n = from_matpower(path)

    assert len(n.buses) == published["buses"]
    assert len(n.lines) + len(n.transformers) == published["branches"]
    assert n.loads["p_set"].sum() == pytest.approx(demand)
    assert n.srpm.assess().objective == 0


@pytest.mark.slow
def test_the_five_bus_case_has_its_published_cost():
    n = from_matpower(public("pglib/pglib_opf_case5_pjm.m"))
    n.generators["p_set"] = np.nan
    n.optimize()

    assert n.objective == pytest.approx(17_480, abs=0.5)
