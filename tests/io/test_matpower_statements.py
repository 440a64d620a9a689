"""Statements in a .m file give what MATLAB would compute, or are refused with their line."""

import numpy as np
import pytest

from pypsa_srpm import InputError, from_matpower
from pypsa_srpm.io.matpower.m_file import read_m

START = "mpc.a = [1 2 3; 4 5 6];\n"
FEEDER = """function mpc = feeder
mpc.baseMVA = 30/3;
mpc.bus = [
1 3   0  0 0 0 1 1 0 sqrt(121) 1 1.1 0.9;
2 1 500 80 0 0 1 1 0 11 1 1.1 0.9;
];
mpc.gen = [1 0 0 2 -2 1 5 1 2 0];
mpc.branch = [1 2 0.4 0.7 0 0 0 0 0 0 1 -360 360];
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);  % it's the base
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""
RESULTS = {
    "mpc.x = [1 -2, 1 - 2, 1-2, +3];": [[1, -2, -1, -1, 3]],
    "mpc.x = [-2^2, 2^-1, 2^3^2, 8/2/2, 1+2*3, 2*-3];": [[-4, 0.5, 64, 2, 7, -6]],
    "k = 2; mpc.x = [k (1) (k -1) 1./k];": [[2, 1, 1, 0.5]],
    "mpc.x = mpc.a(end, 1:end-1)'; % it's turned": [[4], [5]],
    "mpc.x = [mpc.a(2, 3:-2:1); 0 1] .* [1; 2];": [[6, 4], [0, 2]],
    "mpc.x = mpc.a; mpc.a(1, :) = 0;": [[1, 2, 3], [4, 5, 6]],
    "mpc.x = mpc.a; mpc.x(:, 1) = [7 8]; mpc.x(1, :) = [];": [[8, 5, 6]],
    "mpc.x = mpc.a(mpc.a(:, 1) > 1 & ~isinf(mpc.a(:, 2)), find([0 1 1]));": [[5, 6]],
    "mpc.x = 2; mpc.x = mpc.x * sin(acos(0.8));": [[1.2]],
    "define_constants; mpc.x = [PMAX RATE_A ANGMIN PF PC1 COST];": [[9, 6, 12, 14, 11, 5]],
    "[PD, ~, GS] = idx_bus; mpc.x = [PD GS];": [[1, 3]],
    "mpc.x = 1;\nif 0\n y = f(a(end)', 'end');\n if 1, mpc.x = 2; end\nend\nend": [[1]],
    "if 0, mpc.x = 1; elseif 1, mpc.x = 2; else mpc.x = 3; end": [[2]],
    "if [1 0], mpc.x = 1; else mpc.x = 3; end; disp('done')": [[3]],
}
REFUSED = {
    "for k = 1:2, mpc.a(k, 1) = 0; end": "savecase",
    "eval('mpc.a = 0');": "savecase",
    "mpc = 5;": "savecase",
    "mcp.a = 5;": "savecase",
    "mpc.a += 1;": "savecase",
    "mpc.x = mpc.a * mpc.a;": "savecase",
    "mpc.x = 1 / mpc.a;": "savecase",
    "mpc.x = 3i;": "savecase",
    "mpc.a(:, PD) = 0;": "savecase",
    "if 1, mpc.x = 1;": "cut short",
    "return; mpc.x = 1;": "savecase",
    "mpc.x = sqrt(-1);": "not a real number",
    "mpc.a(3, 1) = 0;": "from 1 to 2",
    "mpc.a(:, 1:2) = [1 2];": "does not fit",
    "mpc.x = 1:1e12;": "limit",
    "k = 1:1e5; mpc.x = k' + k;": "limit",
    "k = 0 * (1:1e5) + 1; mpc.a(k, k) = 0;": "limit",
    "mpc.x = " + "(" * 2000: "nested",
}


def test_a_case_converts_its_units(tmp_path, caplog):
    (tmp_path / "feeder.m").write_text(FEEDER)
    n = from_matpower(tmp_path / "feeder.m")
    assert n.loads["p_set"].tolist() == pytest.approx([0.5])
    assert n.lines[["r", "x"]].iloc[0].tolist() == pytest.approx([0.4, 0.7])
    assert not caplog.text


@pytest.mark.parametrize("code", RESULTS)
def test_statements_mean_what_they_do_in_matlab(code):
    assert read_m(f"{START}{code}".encode())["x"] == pytest.approx(np.array(RESULTS[code]))


@pytest.mark.parametrize("code", REFUSED, ids=lambda code: code[:40])
def test_any_other_statement_is_refused_with_its_line(code):
    with pytest.raises(InputError, match=f"line [23]: .*{REFUSED[code]}"):
        read_m(f"{START}{code}".encode())
