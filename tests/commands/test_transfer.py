import orjson
import polars as pl
import pytest

pytest.importorskip("jax", reason="the 'transfer' extra is not installed")


@pytest.fixture
def folder(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sizes = "--source-loans", 1000, "--target-loans", 150, "--held-out-loans", 300
    assert cli("transfer", "simulate", "--out", ".", "--features", "smaller", *sizes).exit_code == 0
    return tmp_path


def fit(cli, *arguments):
    result = cli("transfer", "fit", *arguments, "--epochs", 8, "--json")
    assert result.exit_code == 0, result.stderr
    return orjson.loads(result.stdout)


def test_from_shift_scores_to_a_plot(cli, folder):
    shift = cli("transfer", "shift", "source.csv", "target.csv").stdout
    assert "Only in the source: burden, liquidity, sector, spread." in shift
    assert "likely to help" in shift
    assert "Stored the transfer network" in cli("transfer", "fit", "source.csv", "target.csv", "--epochs", 8).stdout
    result = cli(
        "transfer",
        "predict",
        "transfer.safetensors",
        "held_out.csv",
        "--quantiles",
        "0.975,0.1",
        "--page",
        "p.html",
        "--json",
    )
    summary, loans = orjson.loads(result.stdout), pl.read_csv("lgd.csv")
    assert loans.columns[:6] == ["row", "lgd", "q10", "q97.5", "no_loss", "total_loss"]
    assert (loans["q10"] < loans["q97.5"]).all()
    assert summary["mse"] == pytest.approx(((loans["lgd"] - pl.read_csv("held_out.csv")["lgd"]) ** 2).mean())
    assert 0.8 < summary["coverage_90"] < 0.99
    assert "Observed" in (folder / "p.html").read_text()


def test_a_source_can_be_pretrained_once_and_shared_without_its_loans(cli, folder):
    fit(cli, "source.csv", "--out", "source.safetensors")
    later = fit(cli, "source.safetensors", "target.csv", "--no-fallback")
    at_once = fit(cli, "source.csv", "target.csv", "--pretrain-on", "all", "--no-fallback")
    assert later["validation_loss"] == at_once["validation_loss"]
    assert later["validation_loss"] != fit(cli, "source.csv", "target.csv", "--no-fallback")["validation_loss"]


def test_zero_shot_needs_no_losses_in_the_target(cli, folder):
    pl.read_csv("target.csv").drop("lgd").rename(str.upper).write_csv("new.csv")
    result = fit(cli, "source.csv", "new.csv", "--regime", "zero-shot")
    assert (result["regime"], len(result["features"])) == ("zero-shot", 6)
    assert "Wrote 150 loans" in cli("transfer", "predict", "transfer.safetensors", "new.csv").stdout


def test_the_point_head_gives_one_figure(cli, folder):
    assert fit(cli, "source.csv", "target.csv", "--head", "point")["validation_loss"]["transfer"] < 0.09
    assert cli("transfer", "predict", "transfer.safetensors", "held_out.csv").exit_code == 0
    assert pl.read_csv("lgd.csv").columns == ["row", "lgd"]
    assert (
        "no distribution"
        in cli("transfer", "predict", "transfer.safetensors", "held_out.csv", "--page", "p.html").stderr
    )


def test_a_column_may_be_named_for_one_table_only(cli, folder):
    scores = orjson.loads(cli("transfer", "shift", "source.csv", "target.csv", "--ignore", "spread", "--json").stdout)
    assert scores["source_only"] == ["burden", "liquidity", "sector"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["shift", "source.csv", "target.csv", "--ignore", "spred"], "Did you mean 'spread'"),
        (["fit", "source.csv", "--regime", "transfer"], "needs a source and a target"),
        (["fit", "source.csv", "target.csv", "--width", "12"], "--width cannot be"),
        (["predict", "source.csv", "target.csv"], "source.csv is damaged, or is not"),
        (["predict", "model", "target.csv", "--quantiles", "95"], "--quantiles cannot be"),
        (["fit", "source.csv", "--out", "source.csv"], "would overwrite"),
        (["simulate", "--out", "."], "already there"),
    ],
)
def test_mistakes_are_named(cli, folder, arguments, message):
    result = cli("transfer", *arguments)
    assert result.exit_code == 2
    assert message in result.stderr
