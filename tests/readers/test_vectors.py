import numpy as np
import pytest

import pdegp_jax as pg

TSI = (
    'TITLE="C:\\run 1\\a.vec" VARIABLES="X {0}", "Y {0}", "U {1}", "V {1}", "CHC", '
    'DATASETAUXDATA Application="PIV" ZONE I=2, J=2, F=POINT\n'
    "1.0, -1.0, 0.5, 0.25, 1\n2.0, -1.0, 0.0, -0.0, -1\n1.0, -2.0, 9.99e9, 9.99e9, 0\n"
    "2.0, -2.0, 1.5, -2.0, 1\n"
)
GRID = ["1 1 0.5 0.25", "2 1 9 9", "1 2 nan nan", "2 2 1.5 -2"]


@pytest.fixture
def read(tmp_path):
    def of_text(text, **options):
        (tmp_path / "file.txt").write_text(text, encoding="utf-8")
        return pg.read_table(tmp_path / "file.txt", **options)

    return of_text


@pytest.mark.parametrize(
    ("units", "length", "speed"),
    [(("mm", "m/s"), 1e-3, 1), (("m", "mm/s"), 1, 1e-3), (("pixel",) * 2, 1, 1)],
)
def test_tsi_has_its_units_and_flags(read, units, length, speed, caplog):
    table = read(TSI.format(*units))
    expected = [[1, -1, 0.5, 1, 0], [1, -1, 0.25, 0, 1], [2, -2, 1.5, 1, 0], [2, -2, -2, 0, 1]]
    np.testing.assert_allclose(table, np.multiply(expected, [length, length, speed, 1, 1]))
    assert "2 of 4 vectors are flagged" in caplog.text
    assert ("pixels" in caplog.text) == (units[0] == "pixel")


def test_a_short_tsi_file_is_pointed_out(read, caplog):
    read(TSI.format("mm", "m/s").replace("J=2", "J=3"))
    assert "announces 6 vectors, but there are 4" in caplog.text


@pytest.mark.parametrize(
    ("header", "flags"),
    [
        ("# x\ty\tu\tv\tflags\tmask\n", ["0 0", "0 1", "1 0", "0 0"]),
        ("# x y u v flags mask\n", ["0 0", "2.0e+00 0", "1 0", "0 0"]),
        ("", ["0", "1", "1", "0"]),
        ("", ["7.5 0", "1.1 1", "1.0 1", "3.2 0"]),
    ],
)
def test_openpiv_leaves_out_what_it_flagged(read, header, flags):
    text = header + "".join(f"{row} {flag}\n" for row, flag in zip(GRID, flags, strict=True))
    text = text.replace(" ", "\t") if "\t" in header else text
    assert read(text, vector=True)["u"].tolist() == [0.5, 0.25, 1.5, -2]
    if header:
        assert read(text)["u"].tolist() == [0.5, 1.5]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("x,y,vx (cm/s),vy\n1,2,30,40", {}, {"u": [0.3, 0.4], "dx": [1, 0], "dy": [0, 1]}),
        ("x,y,a,b,err_b\n1,2,3,4,0.5", {"vector": ["a", "b"]}, {"u": [3, 4], "sigma": [0, 0.5]}),
        ("x,y,By,Bx\n1,2,3,4", {"vector": "By,Bx"}, {"u": [3, 4], "dy": [1, 0]}),
        ("x,y,u,v,w\n1,2,3,,5", {"vector": True}, {"u": [3, 5], "z": [0, 0], "dz": [0, 1]}),
        ("x,z,u,w\n1,2,3,4", {"vector": True}, {"u": [3, 4], "dz": [0, 1]}),
        ("x,y,ExRe,ExIm,Ez_re,Ez_im\n1,2,3,4,5,6", {}, {"u": [3 + 4j, 5 + 6j], "dz": [0, 1]}),
        ("x,y,u (knots),p,q\n1,2,36,3,4", {"beam": ["p", "q"]}, {"u": [18.52], "dy": [0.8]}),
    ],
)
def test_any_table_may_hold_vectors(read, text, options, expected):
    table = read(text + "\n", **options)
    for name, values in expected.items():
        np.testing.assert_allclose(table[name], values)


def test_a_constant_coordinate_without_a_component_is_a_plane(read):
    text = "x,y,z,vx,vy\n1,2,7,3,4\n2,3,7,3,4\n"
    assert list(read(text)) == ["x", "y", "u", "dx", "dy"]
    assert read(text, dim=3)["z"].tolist() == [7] * 4


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x,y,Ex,Ey,Hx,Hy\n1,2,3,4,5,6", {"vector": True}, "Ex,Ey or Hx,Hy"),
        ("x,y,a,b\n1,2,3,4", {"vector": True}, "Name them with `vector`"),
        ("x,y,a,b\n1,2,3,4", {"vector": ["a", "a"]}, "different columns"),
        ("x,y,a,b\n1,2,3,4", {"vector": ["a"]}, "which component"),
        ("x,y,vx (m/s),vy (V/m)\n1,2,3,4", {}, "one unit"),
        ("x,y,u,p,q\n1,2,3,0,0", {"beam": ["p", "q"]}, "Line 2.*no length"),
        ("x,y,a,b\n1,2,3,4", {"vector": True, "gradient": ["a", "b"]}, "not both"),
        ("\n".join(f"{row} 1" for row in GRID), {"vector": True}, "valid vector or an invalid"),
    ],
)
def test_what_is_unclear_is_refused(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text + "\n", **options)


def test_the_soap_film(measured):
    table = pg.read_table(measured / "piv_raw.vec")
    assert (len(table), table.attrs["dropped"]) == (2 * 3616, 2 * 353)
    np.testing.assert_allclose(table["x"].max(), 0.01968624)
