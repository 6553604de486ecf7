"""No update is left behind in Panel's queue."""

import asyncio
from types import SimpleNamespace

from bokeh.document import Document
from panel.io import document as io

from workbench.dashboards.state import outbox


def test_an_update_that_is_queued_as_the_sender_ends_is_sent():
    document, sent = Document(), []

    def queue(text):
        io.schedule_write_events(document, [connection], [text])

    class Connection:
        _socket = property(lambda self: self)
        protocol = property(lambda self: self)

        def create(self, _, events):
            parts = {"header_json": "", "metadata_json": "", "content_json": events[0]}
            return SimpleNamespace(**parts, _buffers=[])

        async def send(self, text_data):
            sent.extend(text_data.split())
            if text_data == "solving":
                queue("solved")

    async def serve():
        queue("solving")
        for _ in range(10):
            await asyncio.sleep(0)

    connection = Connection()
    outbox.mend()
    outbox.mend()
    asyncio.run(serve())
    assert sent == ["solving", "solved"]
