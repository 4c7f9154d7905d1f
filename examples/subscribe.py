#!/usr/bin/env python3
"""Prints each route that a collector hears, and resumes after a lost connection.

Usage: subscribe.py [HOST:PORT [POSITION]]
"""

import socket
import sys
import time
import xml.etree.ElementTree as ET
from collections.abc import Iterator


def responses(address: str, resume: dict[str, str]) -> Iterator[ET.Element]:
    """Yields the whole responses of one connection."""
    request = ET.Element("Request", MajorVersion="1", MinorVersion="0")
    subscribe = ET.SubElement(request, "Subscribe")
    messages = ET.SubElement(subscribe, "Messages", resume, MajorVersion="1", MinorVersion="1")
    ET.SubElement(messages, "Filter", type="update")
    host, _, port = address.rpartition(":")
    # Heartbeats come every 2 s, so a long silence means a dead link.
    with socket.create_connection((host.strip("[]"), int(port)), timeout=30) as link:
        link.sendall(ET.tostring(request))
        for line in link.makefile("rb"):
            if line.endswith(b"\n"):  # A fragment is dropped; it will come again.
                yield ET.fromstring(line)
    raise ConnectionError("the connection was closed")


def follow(address: str, resume: dict[str, str]) -> Iterator[ET.Element]:
    """Yields each BGP_MESSAGE and Gap once, in order."""
    while True:
        try:
            for response in responses(address, resume):
                messages = response.find("Subscribe/Messages")
                if messages is None or "ErrorCode" in response.attrib:
                    sys.exit(f"refused: {response.get('ErrorMsg')}")
                yield from messages
                resume = {"After": response.attrib["Position"], "Journal": messages.attrib["Journal"]}
        except OSError as error:
            print(f"{error}; reconnecting", file=sys.stderr)
            time.sleep(0.5)


def main(address: str = "127.0.0.1:50004", after: str = "") -> None:
    for item in follow(address, {"After": after} if after else {}):
        if item.tag == "Gap":
            print(f"missed the positions {item.get('From')} to {item.get('To')}", file=sys.stderr)
        for prefix in item.iterfind(".//{*}PREFIX"):
            print(item.get("seq"), item.findtext(".//{*}SRC_ADDR"), prefix.get("label"), prefix.text, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
