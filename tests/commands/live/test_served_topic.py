import signal

import pytest

import engine
from tests.commands.live.clients import create, send, wait_until
from tests.commands.live.events import loans
from tests.commands.serve.running import ask, connect, started

pytestmark = pytest.mark.xdist_group("kafka")


def test_the_server_waits_for_a_topics_first_model_and_takes_each_later_one(broker, topic, history, cli, tmp_path):
    models = f"{topic}-models"
    create(broker, topic)
    create(broker, models)
    learn = ["run", broker.url(topic), "--warm-start", history, "--out", tmp_path, "--models-topic", models]
    with started(broker.url(models), "--refresh", 0.05) as server, connect(server.port) as client:
        assert [ask(client, "/health")[0], ask(client, "/score", {})[0], ask(client, "/openapi.json")[0]] == [
            503,
            503,
            200,
        ]
        names = set()
        for _ in range(2):
            assert cli(*learn, "--until-end", "--no-report").exit_code == 0
            model = engine.load_model(tmp_path)
            wait_until(lambda name=model.name: ask(client, "/health")[1].get("model") == name)
            loan = dict.fromkeys(model.inputs) | {"credit_score": 580}
            assert ask(client, "/score", loan) == (200, model.score_one(loan))
            names.add(model.name)
            send(broker, topic, loans(model.name, 3, "2003-02-03"))
        server.send_signal(signal.SIGTERM)
        assert len(names) == 2 and server.wait(30) == 0
