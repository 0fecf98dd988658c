"""Hydra's sweeps, deletions and flags do what they do in Hydra, or are refused in true words."""

from datetime import date
from pathlib import Path

import pytest
import yaml
from commands import SMALL, assert_same_results

import simstudy
from simstudy.study.compose.studies import compose_all, compose_study

TINY = [*SMALL, "replications=2", "schemes=pan", "draws=9"]


def write(**files):
    for name, text in files.items():
        path = Path(name.replace("__", "/") + ".yaml")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)


def only_scenario(*words):
    [scenario] = compose_study(["scenario=example1", *words]).scenarios.values()
    return scenario


@pytest.mark.parametrize(
    ("word", "values"),
    [
        ("grid.beta3=25,50", [25, 50]),
        ("+grid.beta3=choice(1,2)", [1, 2]),
        ("scenario.grid.beta3=0,0.5", [0, 0.5]),
        ("grid.beta3=range(5,25,5)", [5, 10, 15, 20]),
        ("grid.beta3=range(3)", [0, 1, 2]),
        ("grid.beta3=range(0,0.9,0.3)", [0, 0.3, 0.6]),
        ("grid.beta3=range(0.4,0,-0.1)", [0.4, 0.3, 0.2, 0.1]),
        ("grid.beta3=sort(3,1,2)", [1, 2, 3]),
        ("grid.beta3=sort(range(50,10,-15))", [20, 35, 50]),
        ("grid.beta3=sort(range(0.1,0.9,0.3),reverse=true)", [0.7, 0.4, 0.1]),
        ("grid.beta3=range(10,40,10),100,choice(1,10)", [10, 20, 30, 100, 1]),
    ],
)
def test_a_sweep_of_a_grid_key_is_an_axis(word, values):
    assert only_scenario(word).grid["beta3"] == values
    [study] = compose_all(["scenario=example1", word], multirun=True)
    assert study.study().scenarios["example1"].grid["beta3"] == values
    assert study.config.out == Path("results/example1")


@pytest.mark.slow
def test_other_sweeps_give_a_study_each_and_go_on_together(cli):
    cli(*TINY, "errors=normal,gamma", "-m", "seed=1,2", "grid.n=8,12")
    assert sorted(path.name for path in Path("study").iterdir()) == [
        f"errors={law},seed={seed}" for law in ("gamma", "normal") for seed in (1, 2)
    ]
    assert "holds the studies of a sweep" in cli.error("run", "out=study")
    assert "such as study/errors=gamma,seed=1" in cli.error("status", "study")
    again = ["-m", "out=study", "seed=2,1", "errors=gamma,normal", "replications=3"]
    cli("run", *again, "n_jobs=1", "report=false")
    cli(*TINY, "errors=gamma", "seed=2", "replications=3", "out=alone")
    assert_same_results("study/errors=gamma,seed=2", "alone")


def test_every_study_of_a_sweep_is_checked_before_any_runs(cli):
    assert "unknown errors 'gama'" in cli.error(*TINY, "-m", "errors=normal,gama")
    assert not Path("study").exists()


def test_swept_values_that_a_folder_cannot_spell_stay_apart():
    words = ["scenario=example1", "scenario.mean='x1/2','x1*2','X1',x1", "out=here"]
    folders = [study.config.out for study in compose_all(words, multirun=True)]
    assert {folder.parent for folder in folders} == {Path("here")}
    assert len({folder.name.lower() for folder in folders}) == 4


@pytest.mark.parametrize("multirun", [False, True])
def test_commas_that_made_a_list_or_text_still_do(multirun):
    words = ["scenario=example1,example3", "executor=slurm", "executor.partition=short,long"]
    [study] = compose_all([*words, "out=a,b", "formula=y ~ poly(x1, 2) + (1 | id)"], multirun)
    config = study.config
    assert config.scenario == ["example1", "example3"]
    assert (config.executor.partition, config.out) == ("short,long", Path("a,b"))


def test_a_deleted_key_is_gone_or_back_at_its_default():
    write(
        plan="scenario: example1\nerrors: gamma\ndraws: 9\ngrid: {n: 7}\nmethods: {a: pan, b: sf}"
    )
    study = compose_study(["study=plan.yaml", "~errors", "~draws=9", "~grid.n", "~methods.a"])
    scenario = study.scenarios["example1"]
    assert (scenario.errors.law, scenario.grid["n"]) == ("normal", [50, 75])
    assert study.config.draws == 500
    assert list(study.methods) == ["pan", "sim", "sf", "b"]
    assert only_scenario("~errors") == only_scenario()
    without_slope = only_scenario("~scenario.groups.id.effects.x1")
    assert list(without_slope.groups["id"].effects) == ["intercept"]
    assert without_slope.null_at is None


def test_null_chooses_nothing_from_a_group():
    write(plan="scenario: example1\nerrors: gamma")
    study = compose_study(["study=plan.yaml", "errors=null"])
    assert study.scenarios["example1"].errors.law == "normal"


def test_hydras_own_interpolations_work():
    study = compose_study(["scenario=example1", "seed=7", "out=${now:%Y}/${seed}"])
    assert study.config.out == Path(f"{date.today().year}/7")


def test_formulas_labels_and_estimands_need_no_inner_quotes():
    formula = "y ~ poly(x1, 2) + (1 | id)"
    words = [f"methods.a.formula={formula}", f"scenario.formula={formula}", "labels.a=τ², small"]
    words += ["estimands.var(1 | id)=intercept_variance^1", "estimands.x2=0.5"]
    study = compose_study(["scenario=example1", *words])
    scenario = study.scenarios["example1"]
    assert study.methods["a"].formula == scenario.formula == formula
    assert scenario.labels["a"] == "τ², small"
    assert scenario.estimands["var(1 | id)"] == "intercept_variance^1"
    assert scenario.estimands["x2"] == 0.5


@pytest.mark.parametrize(
    ("line", "message"),
    [("grid.n: 9", "nest the keys"), ("formula: y ~ x", "spell out"), ("study: paper", "inherit")],
)
def test_the_command_lines_spelling_in_a_file_is_explained(cli, line, message):
    write(plan=f"scenario: example1\n{line}")
    assert message in cli.error("run", "study=plan.yaml")


def test_the_printed_config_is_a_study_file_and_runs_nothing(cli):
    Path("mine.py").write_text("open('loaded', 'w').close()")
    printed = yaml.safe_load(cli("run", "study=paper", "methods.a=mine.py:a", "--cfg", "job"))
    assert (printed["replications"], printed["scenario"][0]) == (5000, "example1")
    assert [path.name for path in Path().iterdir()] == ["mine.py"]

    words = [*TINY, "errors=t", "errors.df=3", "scenario.mean=x1", "shard=1/1"]
    write(printed=cli(*words, "--cfg=job", "--resolve"))
    cli(*words, "out=typed")
    cli("run", "study=printed.yaml")
    assert_same_results("study", "typed")


def test_a_config_dir_adds_groups_and_comes_before_ours(cli):
    write(
        conf__scenario__base="defaults: [example4, _self_]\nrows: 3 + n_i",
        conf__scenario__mine="defaults: [base, _self_]\ngrid: {n: 9}",
        conf__errors__gamma="law: gamma\nshape: 7",
        conf__study__plan="# @package _global_\nscenario: [mine]\ndraws: 19",
        conf__experiment__short="# @package _global_\nreplications: 2",
    )
    words = ["study=plan", "errors=gamma", "+experiment=short"]
    [composition] = compose_all(words, config_dir=Path("conf"))
    study = composition.study()
    mine = study.scenarios["mine"]
    assert (mine.rows, mine.grid["n"], mine.errors.shape) == ("3 + n_i", [9], 7)
    assert (study.config.draws, study.config.replications) == (19, 2)
    assert "did you mean 'mine'" in cli.error("run", "--config-dir", "conf", "scenario=mien")
    cli("run", "--config-dir", "conf", "scenario=mine", *TINY[4:])
    assert set(simstudy.load_results("study")["n"]) == {9}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("errors=normal,gamma", "add -m"),
        ("schemes=pan,sf", "put [ ] around them"),
        ("grid.n=interval(1,9)", "not over interval()"),
        ("-m errors=glob(*)", "not over interval(), glob()"),
        ("scenario@other=example1", "leave out the @ part"),
        ("scenario.mean=x1^2", "only in quotes"),
        ("grid.n=range(9,1)", "has no values"),
        ("grid.n=range(1,9,0)", "never ends"),
        ("grid.n=range(1e12)", "the limit is 100,000"),
        ("-m seed=range(99) draws=range(1,99)", "9,702 studies"),
        ("grid.n=[range(5,9)]", "leave out the [ ]"),
        ("grid.n=[1,range(5,9)]", "leave out the [ ]"),
        ("grid.n=1,interval(5,9)", "not over interval()"),
        ("~estimands.x1", "write ~scenario.estimands.x1"),
        ("~methods.wald", "methods.wald is not set"),
        ("~scenario.meen", "did you mean 'scenario.mean'"),
        ("~draws=3", "it is 9, not 3"),
        ("~scenario", "nothing to run"),
        ("hydra.run.dir=x", "out=FOLDER"),
        ("-m hydra/launcher=submitit_slurm", "executor=slurm"),
        ("--config-name mine", "study=FILE.yaml"),
        ("--info", "--cfg job"),
        ("--cfg hydra", "takes only job"),
        ("--config-dir nowhere", "holds no group"),
        ("--seed=3", "unrecognized flag --seed=3"),
    ],
)
def test_what_is_not_supported_is_refused_with_the_cure(cli, words, message):
    assert message in cli.error(*TINY, *words.split())
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("text", "word", "message"),
    [
        ("hydra: {run: {dir: x}}", "seed=1", "the key hydra .* has no effect"),
        ("errors: {law: t, ar1: 0.5}", "errors=gamma", "errors.ar1 is not used"),
        ("executor: {name: local, cpus: 4}", "seed=1", "executor.cpus is not used"),
        ("grid: {n: 7}", "scenario.grid.n=9", "no effect, since the study sets grid.n"),
        ("errors: t", "scenario.errors.law=gamma", "no effect, since the study sets errors.law"),
        ("executor: slurm", "n_jobs=4", "set executor.cpus instead"),
    ],
)
def test_a_setting_that_is_not_used_gets_a_warning(text, word, message):
    write(plan=f"scenario: example1\n{text}")
    with pytest.warns(UserWarning, match=message):
        compose_study(["study=plan.yaml", word])
