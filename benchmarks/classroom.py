"""Many tabs on one server. They speak Bokeh's protocol without a browser, so no painting counts.

python benchmarks/classroom.py [TABS ...]
"""

import asyncio
import itertools
import json
import os
import random
import re
import socket
import statistics
import subprocess
import sys
import time

from tornado.httpclient import AsyncHTTPClient
from tornado.websocket import websocket_connect

import workbench as wb

EXAMPLE, RANGE = "bryson_denham", (0.08, 0.2)
LABEL = wb.example(EXAMPLE).snapshot().sliders()["l"].label
PAUSE, MOVES = 2.0, 10
READY = {"type": "event", "name": "document_ready", "values": {"type": "map"}}


def oscillators(count):
    """Each is coupled to every other, so that differentiating takes seconds."""
    names = [f"x{i}" for i in range(count)]
    pulls = {own: "+".join(f"sin({x}-{own})" for x in names if x != own) for own in names}
    return wb.ODEProblem(
        time={"end": 1},
        states={name: {"initial": i / count} for i, name in enumerate(names)},
        controls={"u": {"min": -1, "max": 1}},
        dynamics={name: f"u+({pull})/{count}" for name, pull in pulls.items()},
        objective={"running": "u^2+x0^2"},
    ).to_toml()


def models(node):
    if isinstance(node, dict) and "attributes" in node:
        yield node
    for child in node.values() if isinstance(node, dict) else node if type(node) is list else ():
        yield from models(child)


class Tab:
    def __init__(self):
        self.models, self.numbers, self.changed = [], itertools.count(), asyncio.Event()
        self.word = self.text = ""

    async def open(self, port, query):
        page = await AsyncHTTPClient().fetch(f"http://127.0.0.1:{port}/apps?{query}")
        token = re.search(r'"token":\s*"([^"]+)"', page.body.decode())[1]
        self.socket = await websocket_connect(
            f"ws://127.0.0.1:{port}/apps/ws", subprotocols=["bokeh", token], max_message_size=10**9
        )
        await self.receive()
        self.send("PULL-DOC-REQ", {})
        self.models = list(models(await self.receive()))
        self.listening = asyncio.create_task(self.listen())
        self.patch(kind="MessageSent", msg_type="bokeh_event", msg_data=READY)
        return self

    def send(self, kind, content):
        for part in ({"msgid": str(next(self.numbers)), "msgtype": kind}, {}, content):
            self.socket.write_message(json.dumps(part))

    def patch(self, **event):
        self.send("PATCH-DOC", {"events": [event]})

    def set(self, model, name, value):
        self.patch(kind="ModelChanged", model={"id": model["id"]}, attr=name, new=value)

    async def receive(self):
        header, _, content = [json.loads(await self.socket.read_message()) for _ in range(3)]
        for _ in range(2 * header.get("num_buffers", 0)):
            await self.socket.read_message()
        return content

    async def listen(self):
        while True:
            for event in (await self.receive()).get("events", ()):
                for model in models(event):  # a new status line comes with its first words
                    if "StatusLine" in model["name"] and "word" in model["attributes"]:
                        self.word = model["attributes"]["word"]
                if event.get("attr") in ("word", "text") and "StatusLine" in self.kind_of(event):
                    setattr(self, event["attr"], event["new"])
                self.models += models(event)
            self.changed.set()

    def kind_of(self, event):
        return next((m["name"] for m in self.models if m["id"] == event["model"]["id"]), "")

    async def until(self, condition):
        async with asyncio.timeout(90):
            while not condition():
                self.changed.clear()
                await self.changed.wait()

    def has(self, objective):
        found = re.match(r"J = (\S+)", self.text)
        return self.word == "solved" and found and abs(float(found[1]) / objective - 1) < 5e-6

    def move(self, value):
        self.set(
            next(m for m in self.models if m["attributes"].get("label") == LABEL), "value", value
        )

    async def answer(self, value):
        """Seconds from a move until the right objective is shown."""
        began = time.monotonic()
        self.move(value)
        await self.until(lambda: self.has(exact(value)))
        return time.monotonic() - began

    def close(self):
        self.listening.cancel()
        self.socket.close()


def exact(wall):
    return 4 / (9 * wall) if wall <= 1 / 6 else 2 + 96 * (0.25 - wall) ** 2


async def student(tab):
    """Moves the slider every two seconds, answered or not.

    Returns how long each move took to show, if only through a later one.
    """
    await asyncio.sleep(random.uniform(0, PAUSE))
    values, waits = [random.uniform(*RANGE) for _ in range(MOVES)], []

    async def wait(shown):
        began = time.monotonic()
        await tab.until(lambda: any(tab.has(exact(value)) for value in shown))
        return time.monotonic() - began

    for index, value in enumerate(values):
        tab.move(value)
        waits.append(asyncio.create_task(wait(values[index:])))
        await asyncio.sleep(PAUSE)
    return await asyncio.gather(*waits), tab.has(exact(values[-1]))


async def opened(port, count):
    tabs = [await Tab().open(port, f"example={EXAMPLE}") for _ in range(count)]
    for tab in tabs:
        await tab.until(lambda tab=tab: tab.word == "solved")
    return tabs


async def measure(port, sizes):
    print(
        "| Tabs | Median answer (ms) | Answered within 2 s | End on the right result |\n"
        + "|---" * 4
        + "|"
    )
    tabs = []
    for count in sorted(sizes):
        tabs += await opened(port, count - len(tabs))
        runs = await asyncio.gather(*map(student, tabs))
        times = [seconds for waits, _ in runs for seconds in waits]
        prompt, right = sum(t <= PAUSE for t in times), sum(bool(last) for _, last in runs)
        median = statistics.median(times) * 1e3
        print(
            f"| {count} | {median:.0f} | {prompt / len(times):.0%} | {right} of {count} |",
            flush=True,
        )

    async def answers(condition):
        times = []
        while condition(times):
            times.append(await tabs[0].answer(random.uniform(*RANGE)))
            await asyncio.sleep(0.1)
        return times

    heavy = await Tab().open(port, "view=editor")
    editor = next(model for model in heavy.models if "code" in model["attributes"])
    heavy.set(editor, "code", oscillators(2))
    await heavy.until(lambda: heavy.word == "solved")
    alone = await answers(lambda times: len(times) < 60)
    heavy.set(editor, "code", oscillators(100))
    heavy.word = ""
    beside = await answers(lambda times: heavy.word in ("", "solving") and len(times) < 400)
    print("\n| One tab's answers (ms) | Median | Slowest |\n|---|---|---|")
    for label, times in (
        ("alone", alone),
        (f"while another loads 100 oscillators ({heavy.word})", beside),
    ):
        print(f"| {label} | {statistics.median(times) * 1e3:.0f} | {max(times) * 1e3:.0f} |")
    for tab in [*tabs, heavy]:
        tab.close()


def main(sizes=(1, 15, 30, 45)):
    """Each tab moves a slider of Bryson–Denham every two seconds. Times are on the clock."""
    random.seed(0)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, "-u", "-m", "workbench", "serve", "--port", str(port)]
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=one_thread) as server:
        try:
            server.stdout.readline()
            time.sleep(1)
            asyncio.run(measure(port, sizes))
        finally:
            server.terminate()


if __name__ == "__main__":
    main(list(map(int, sys.argv[1:])) or (1, 15, 30, 45))
