"""Failures get noticed: by `homog status`, and through [notify]."""

import json
import logging
import shutil
import socketserver
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler

import pytest

from homog.archive import open_result
from homog.config import Schedule
from homog.errors import HomogError, HomogWarning
from homog.routine.health import troubles
from homog.routine.stages import Observer
from homog.service import run_network, update_network


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        self.send_response(200 if self.path == "/SECRET" else 404)
        self.end_headers()

    def log_message(self, *arguments):
        pass


class Mailbox(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                mail = b"".join(iter(self.rfile.readline, b".\r\n"))
                self.server.received.append(message_from_bytes(mail, policy=policy.default))
            self.wfile.write(b"221 bye\r\n" if line.upper().startswith(b"QUIT") else b"250 fine\r\n")


@contextmanager
def serving(handler):
    with socketserver.TCPServer(("127.0.0.1", 0), handler) as server:
        server.received, server.address = [], f"127.0.0.1:{server.server_address[1]}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def hook(site, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with serving(Webhook) as server:
        site.configure(f'[notify]\nurls = ["http://{server.address}/SECRET"]')
        yield server


def check(command, site):
    done = command("status", site.config, "--check")
    return done.exit_code, done.stdout


def test_a_failed_run_is_listed_checked_and_told_until_one_succeeds(site, command, hook):
    assert check(command, site)[0] == 0
    site.archive.write_bytes(site.archive.read_bytes()[:999])
    with pytest.raises(HomogError):
        run_network(site.job())
    assert check(command, site)[0] == 1
    assert "cut short" in check(command, site)[1]
    (message,) = hook.received
    assert (message["title"], "cut short" in message["message"]) == ("homog net: run failed", True)

    site.serve(site.records)
    update_network(site.job())
    assert check(command, site)[0] == 0
    assert "cut short" in command("status", site.config).stdout
    attempts = json.loads(command("status", site.config, "--attempts", "--json").stdout)
    assert [(a["command"], a["state"]) for a in attempts] == [("run", "done"), ("run", "failed"), ("update", "done")]


@pytest.mark.parametrize(("name", "text"), [("net.toml", "\n[methd]"), ("net.decisions.toml", "[[decision")])
def test_a_fault_in_the_config_is_a_failed_attempt_too(site, command, hook, name, text):
    with (site.folder / name).open("a") as file:
        file.write(text)
    with pytest.raises(HomogError):
        command("update", site.config)
    assert name in hook.received[0]["message"]
    assert command("status", site.workspace.folder, "--check").exit_code == 1


def test_a_killed_attempt_is_seen_and_the_next_one_tells_of_it(site, command, hook):
    killed = site.folder / "killed"

    def copy_as_a_kill_would_leave_it(stage, done):
        if stage == "Reading":
            assert check(command, site)[0] == 0
            shutil.copytree(site.workspace.folder, killed)

    site.serve(site.with_new_months(1))
    update_network(site.job(), observer=Observer(copy_as_a_kill_would_leave_it))
    done = command("status", killed, "--check")
    assert (done.exit_code, "died at the stage 'Reading'" in done.stdout) == (1, True)
    for _ in range(2):
        update_network(site.job(workspace=killed))
    assert [message["title"] for message in hook.received] == ["homog net: update was interrupted"]


def test_held_runs_and_departing_stations_are_told_once_and_no_secret_is_kept(site, command, hook, caplog):
    caplog.set_level(logging.DEBUG)
    for months in (4, 5, 2):
        site.serve(site.with_new_months(months, failing=site.ids[3]))
        outcome = update_network(site.job())
    departure, held = hook.received
    assert f"{site.ids[3]} tmax: +" in departure["message"]
    assert (held["title"], outcome.held_by[0] in held["message"]) == (f"homog net: run {outcome.run.id} is held", True)
    assert check(command, site)[0] == 1
    assert "SECRET" not in caplog.text + str(open_result(outcome.run.result_path).attrs) + repr(site.job())
    assert not [file for file in site.workspace.folder.rglob("*") if file.is_file() and b"SECRET" in file.read_bytes()]


def test_mail_arrives_and_an_address_that_fails_is_named_by_its_number(site, command, hook, monkeypatch):
    with serving(Mailbox) as mailbox:
        monkeypatch.setenv("MAIL", f"mailto://{mailbox.address}?from=homog@example.org&to=duty@example.org")
        urls = ["${MAIL}", f"http://{hook.address}/SECRET2", "nonsense://SECRET", "${UNSET_IN_THIS_TEST}"]
        site.configure(f"[notify]\nurls = {json.dumps(urls)}")
        with pytest.warns(HomogWarning) as heard, pytest.raises(HomogError, match="nowhere is not a folder"):
            command("run", site.config, "--source", site.folder / "nowhere")
        with pytest.raises(HomogError, match=r"no\. 2 got no message"):
            command("status", site.config, "--test-notify")
    assert [mail["Subject"] for mail in mailbox.received] == ["homog net: run failed", "homog net: a test"]
    assert "nowhere is not a folder" in mailbox.received[0].get_body().get_content()
    assert [str(warning.message)[:17] for warning in heard] == [f"notify.urls no. {n}" for n in (2, 3, 4)]
    assert not any("SECRET" in str(warning.message) for warning in heard)


def test_a_schedule_is_overdue_once_its_time_and_the_grace_have_passed(site):
    now = datetime.now(UTC)
    due = now + timedelta(hours=2)
    daily = f"{due.minute} {due.hour} * * *"
    for key, name in (("cron", "run"), ("update_cron", "update")):
        schedule = Schedule(**{key: daily})
        assert list(troubles(site.workspace, schedule, due + timedelta(hours=5))) == []
        (trouble,) = troubles(site.workspace, schedule, due + timedelta(hours=7))
        assert f"The {name} that was due at {due:%Y-%m-%d %H:%M} UTC is overdue" in trouble
