"""An observation that its noise cannot give is refused before a store is made."""

import numpy as np
import pytest
from reading_support import advised, awkward, steps
from support import make_plan

import sweep
from sweep.data.alignment.align import align
from sweep.data.observed.observations import read_observed

APOST = '[grid]\nmethod = "aPost"'
RATES, ZEROS = awkward("rates-with-count-noise"), awkward("zeros-with-lognormal-noise")
NEGATIVE = awkward("negative-count-passes-check")


def sweep_file(folder, data, noise, target="", grid=APOST):
    if isinstance(data, list):
        (folder / "seen.csv").write_text("day,n\n" + "".join(f"{day},{x}\n" for day, x in enumerate(data)))
        data = "seen.csv"
    (folder / "m.py").write_text("def f(x):\n    return [x] * 30\n")
    model = 'budget = 100\n[model]\nfunction = "m.py:f"\n[parameters]\nx = [0, 1]'
    (folder / "s.toml").write_text(f'{model}\n[target]\nfile = "{data}"\n{target}\n[calibrate]\n{noise}\n{grid}')
    return folder / "s.toml"


def notes_on(path, *outputs):
    file = make_plan(path).file
    return " ".join(note for note in align(file, read_observed(file), steps(30, *outputs))[1] if "noise" in note)


@pytest.mark.parametrize(
    ("data", "kind", "message"),
    [
        (RATES, "negative_binomial", "count-noise.csv: row 2: negative_binomial noise cannot give 0.208"),
        (ZEROS, "lognormal", "noise.csv: row 10: lognormal noise cannot give 0;"),
        (NEGATIVE, "negative_binomial", "check.csv: row 16: negative_binomial noise cannot give -240"),
    ],
)
def test_check_and_run_refuse_alike(tmp_path, cli, data, kind, message):
    path = sweep_file(tmp_path, data, f'noise = "{kind}"')
    for command in ("check", "run"):
        result = cli(command, path)
        assert result.status != 0 and message in result.err
    assert not (tmp_path / "s.zarr").exists()


@pytest.mark.parametrize(
    ("data", "noise", "target", "grid"),
    [
        ([2.31, 4.07, 8.52], 'noise = "poisson"', "", APOST),
        ([5, 9, 8], 'noise = "poisson"', "cumulative = true", APOST),
        (NEGATIVE, 'noise = "lognormal"', "", '[grid]\nmethod = "random"'),
        (NEGATIVE, 'noise = { output = "poisson" }', "", APOST),
        (NEGATIVE, "", "", f'{APOST}\nnoise = ["normal", "poisson"]'),
    ],
)
def test_noise_that_a_result_depends_on_is_checked(tmp_path, data, noise, target, grid):
    with pytest.raises(sweep.InputError, match="row .* noise cannot give"):
        notes_on(sweep_file(tmp_path, data, noise, target, grid))


@pytest.mark.parametrize(
    ("data", "grid"),
    [
        ([12.6, 48.3, 101.9], APOST),
        ((np.array([3, 8, 15, 29]) / 7).round(2).tolist(), APOST),
        ([0, 1.3, 2.6, 6.5], APOST),
        ([1, 2, 2.37, 3], APOST),
        (NEGATIVE, '[grid]\nmethod = ["random", "aFun"]'),
    ],
)
def test_scaled_or_smoothed_counts_and_unused_noise_get_a_note(tmp_path, data, grid):
    assert "poisson noise cannot give" in notes_on(sweep_file(tmp_path, data, 'noise = "poisson"', grid=grid))


@pytest.mark.parametrize(
    ("noise", "target", "grid"),
    [
        ("", "", APOST),
        ('noise = "poisson"', "until = 2025-03-14", APOST),
        ('noise = "poisson"', "", f'{APOST}\nnoise = "normal"'),
    ],
)
def test_a_value_that_no_such_noise_is_added_to_passes(tmp_path, noise, target, grid):
    assert notes_on(sweep_file(tmp_path, NEGATIVE, noise, target, grid)) == ""


def test_the_advice_can_be_pasted(tmp_path):
    def advice(key, *given, outputs=()):
        with pytest.raises(sweep.InputError) as error:
            notes_on(sweep_file(tmp_path, *given), *outputs)
        return advised(error.value, key)

    poisson, lognormal = 'noise = "poisson"', 'noise = "lognormal"'
    assert not notes_on(sweep_file(tmp_path, NEGATIVE, poisson, advice("missing", NEGATIVE, poisson)))
    assert not notes_on(sweep_file(tmp_path, ZEROS, f"{lognormal}\n{advice('error', ZEROS, lognormal)}"))
    both = advice("noise", [3, 4], poisson, "outputs.share = { value = 0.31 }", outputs=("n", "share"))
    assert both == 'noise = { n = "poisson", share = "normal" }'
