"""Every way to give a code, and the refusals."""

import numpy as np
import pytest
from scipy import sparse

import tailwave as tw
from tailwave.blocks.codes.ldpc.parameter import as_matrix
from tailwave.engine.campaign.fingerprint import fingerprint

SHIFTS = [[0, 1, 2, -1], [2, -1, 0, 0]]
H = np.block([[np.roll(np.eye(3, dtype=int), shift, axis=1) * (shift >= 0) for shift in row] for row in SHIFTS])
QC = "4 2 3\n\n0 1 5 -1\n2 -1 0 0\n"


def alist(h, padded=False):
    sides = [[list(np.flatnonzero(line) + 1) for line in side] for side in (h.T, h)]
    weights = [list(map(len, side)) for side in sides]
    lists = [one + [0] * padded * (max(map(len, side)) - len(one)) for side in sides for one in side]
    return "".join(" ".join(map(str, line)) + "\n" for line in [h.shape[::-1], map(max, weights), *weights, *lists])


def changed(text, number, line):
    lines = text.splitlines()
    lines[number - 1] = line
    return "\n".join(lines)


def dense(code):
    matrix = as_matrix(tw.LdpcEncoder(code=code).code)
    return sparse.csr_array((np.ones(len(matrix.bits)), matrix.bits, matrix.starts), (matrix.m, matrix.n)).toarray()


@pytest.fixture
def written(tmp_path):
    def write(text, name="code.alist"):
        (tmp_path / name).write_bytes(text.encode())
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "text",
    [
        alist(H),
        "\ufeff# from 1999\r\n" + alist(H, padded=True).replace("\n", " \t\r\n") + "\r\n\r\n",
        alist(H.T),
        QC,
        QC + "\n1 1 1 1",
    ],
)
def test_text_files(written, text):
    assert np.array_equal(dense(str(written(text))), H)


@pytest.mark.parametrize("padded", [False, True])
def test_an_alist_with_an_empty_row_and_column(written, padded):
    h = np.insert(np.insert(H, 2, 0, axis=0), 5, 0, axis=1)
    assert np.array_equal(dense(written(alist(h, padded))), h)


def test_a_tall_matrix_that_could_be_meant_either_way_is_asked_about(written):
    h = np.vstack([H, H[:1]])
    with pytest.raises(tw.TailwaveError, match="may be transposed"):
        dense(written(alist(h.T)))
    assert np.array_equal(dense({"file": written(alist(h.T)), "transposed": True}), h)


def test_arrays_and_tables(tmp_path):
    np.save(tmp_path / "h.npy", H.astype(bool))
    sparse.save_npz(tmp_path / "h.npz", sparse.csc_array(H))
    tables = {"size": 3, "shifts": np.array(SHIFTS)}, f'{{"size": 3, "shifts": {SHIFTS}}}'
    for code in (tmp_path / "h.npy", tmp_path / "h.npz", H, H.tolist(), sparse.lil_matrix(H), *tables):
        assert np.array_equal(dense(code), H)


def test_punctured_columns_are_not_sent_and_are_decoded(written):
    link = tw.link("ldpc-awgn", code=written(QC + "0 1 1 1"), ebn0_db=16)
    run = tw.simulate(link, 50)
    message = run.probe("bits").samples
    assert np.array_equal(run.probe("decoder").samples, message)
    whole = tw.LdpcEncoder(code=H).codeword(message[:, None]).reshape(50, 12)
    assert np.array_equal(run.probe("encoder").samples.reshape(50, 9), whole[:, 3:])
    assert link["decoder"].name_failure(np.flatnonzero(whole[whole[:, 0].argmax(), 3:])).startswith("codeword")


@pytest.mark.parametrize(
    ("text", "refusal"),
    [
        ("", "line 1: the file ends"),
        ("9999999999 5\n", "line 1: .* 9,999,999,999 columns; the limit"),
        ("# big\n4 2 100000\n", "line 2: .* 400,000 columns; the limit"),
        ("100000 100\n30 30000\n" + "30 " * 100000, "line 3: .* 3,000,000 ones; the limit"),
        (changed(alist(H), 3, "2 2"), "line 3: .* 12 numbers, not 2"),
        (changed(alist(H), 4, "3 3 3 3 3 2"), "line 4: the rows have 17 ones"),
        (changed(alist(H), 5, "1 x"), "line 5: 'x' is not a whole number"),
        (changed(alist(H), 5, "1 7"), "line 5: column 1 lists 7"),
        (changed(alist(H), 5, "1 1"), "line 5: column 1 lists a place twice"),
        (changed(alist(H), 5, "0 4"), "line 5: column 1 lists 1 ones"),
        (changed(alist(H), 17, "1 5 8"), "line 17: row 1 and column 8 disagree"),
        ("".join(alist(H).splitlines(True)[:9]), "line 9: the file ends before column 6"),
        (alist(H) + "1 2", "line 23: the matrix is complete"),
        (changed(QC, 4, "2 -1 0"), "line 4: .* 4 numbers, not 3"),
        (changed(QC, 3, "0 1 2 -2"), "line 3: -2 is no shift"),
        (QC + "0 1 2 0", "line 5: after 2 rows, only a pattern"),
    ],
    ids=lambda value: value[:20],
)
def test_a_broken_file_is_refused_with_its_line(written, text, refusal):
    with pytest.raises(tw.TailwaveError, match=rf"block 'one' \(LdpcDecoder\): code: .*code.alist, {refusal}"):
        tw.LdpcDecoder(name="one", code=written(text))


@pytest.mark.parametrize(
    ("code", "refusal"),
    [
        ("ccsds-128", "Did you mean 'ccsds-128-64'"),
        ("missing.alist", "does not exist"),
        (3, "give a code's name"),
        (SHIFTS, r"has 2 at \[0, 2\]"),
        ([[1, 1], [1]], "differ in length"),
        (np.eye(3), "no message bits"),
        (np.zeros((2, 3)), "no ones"),
        (sparse.coo_array((5, 10**9)), "1,000,000,000 columns"),
        ({"size": 3, "shifts": [[0, 1], [0]]}, "differ in length"),
        ({"size": 3, "shifts": [[[0, 3], 1]]}, "twice"),
        ({"n": 3, "checks": [[0, 3]]}, "bit 3, but n=3"),
    ],
)
def test_what_is_no_code_is_refused(code, refusal):
    with pytest.raises(tw.TailwaveError, match=refusal):
        tw.LdpcEncoder(code=code)


def test_a_saved_graph_moves_with_its_matrix_and_a_store_knows_it_by_content(tmp_path):
    (tmp_path / "old").mkdir()
    (tmp_path / "old" / "h.qc").write_text(QC)
    link = tw.link("ldpc-awgn", code=tmp_path / "old" / "h.qc")
    tw.save(link, tmp_path / "old" / "link.json")
    folder = (tmp_path / "old").rename(tmp_path / "new")
    assert fingerprint(tw.load(folder / "link.json")) == fingerprint(link)
    (folder / "h.qc").write_text(changed(QC, 3, "0 1 1 -1"))
    assert fingerprint(tw.load(folder / "link.json")) != fingerprint(link)
    assert fingerprint(tw.link("ldpc-awgn", code=H)) != fingerprint(tw.link("ldpc-awgn", code=H[::-1]))
