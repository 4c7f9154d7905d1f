"""A client of RIS Live's API at HOST:PORT. ris_live.rs announces routes when it prints."""

import json
import sys

from websockets.sync.client import connect

with connect(f"ws://{sys.argv[1]}/v1/ws/?client=test", proxy=None) as socket:

    def send(kind, data=None):
        socket.send(json.dumps({"type": kind, "data": data}))

    def receive(kind):
        message = json.loads(socket.recv(timeout=45))
        assert message["type"] == kind, message
        return message["data"]

    def expect(prefix):
        data = receive("ris_message")
        assert data["announcements"][0]["prefixes"] == [prefix], data
        assert data["peer_asn"] == "64500", data
        return data["position"]

    send("request_rrc_list")
    assert receive("ris_rrc_list") == ["test"]
    send("ris_subscribe", {"prefix": "nonsense"})
    assert "nonsense" in receive("ris_error")["message"]
    assert socket.ping().wait(45)

    wish, options = {"prefix": "198.51.100.0/24"}, {"acknowledge": True}
    send("ris_subscribe", {"prefix": "192.0.2.0/24"})
    send("ris_subscribe", {**wish, "socketOptions": options})
    assert receive("ris_subscribe_ok") == {
        "subscription": wish,
        "socketOptions": options,
    }
    print("is subscribed", flush=True)
    position = expect("198.51.100.0/24")
    expect("192.0.2.0/24")

    send("ris_unsubscribe", wish)
    send("ping")
    receive("pong")
    print("has changed", flush=True)
    expect("192.0.2.0/24")

    send("ris_unsubscribe", {"prefix": "192.0.2.0/24"})
    send("ris_subscribe", {**wish, "after": position})
    assert expect("198.51.100.0/24") != position
