"""A NETCONF client whose EXI is EXIficient's. Run by netconf.rs in a collector's directory: CHECK PORT ROUTES JVM..."""

import subprocess
import sys
from pathlib import Path

import paramiko
from lxml import etree

PORT, ROUTES = map(int, sys.argv[2:4])
SCHEMAS = Path(__file__).resolve().parents[2] / "schema"
BASE = "urn:ietf:params:xml:ns:netconf:base:1.0"
EXI = "urn:ietf:params:xml:ns:netconf:exi:1.0"
XFB = "urn:ietf:params:xml:ns:xfb-0.1"
CAPABILITY = "urn:ietf:params:netconf:capability:exi:1.0"
ALIGNMENTS = ["bit-packed", "byte-aligned", "pre-compression", "compressed"]
FIDELITY = ["comments", "dtd", "lexical-values", "pis", "prefixes"]
NETCONF_XSD = SCHEMAS / "netconf.xsd"
BASE_SCHEMA = [f"schema={NETCONF_XSD}", "schema-id=base:1.1"]
MODES = {"none": [], "builtin": ["schema="], "base:1.1": BASE_SCHEMA, "dynamic": BASE_SCHEMA}
HEADER = ["header=options", "header=schema-id"]
GET_RIB = '<get><filter><rib xmlns=""/></filter></get>'
GET_SCHEMAS = "<get><filter><netconf-state><schemas/></netconf-state></filter></get>"
ENABLE = f'<enable-schema-encoding xmlns="{EXI}"><identifier>%s</identifier></enable-schema-encoding>'
DISABLE = f'<disable-schema-encoding xmlns="{EXI}"><exi-schema-id>%s</exi-schema-id></disable-schema-encoding>'


def exificient(verb, data, options):
    jvm.stdin.write("\t".join([verb, str(len(data)), *options]).encode() + b"\n" + data)
    jvm.stdin.flush()
    status, length, _ = jvm.stdout.readline().split()
    output = jvm.stdout.read(int(length))
    assert status == b"ok", (output, options, data[:80])
    return output


def texts(reply, name):
    return [element.text for element in reply.iter("{*}" + name)]


class Client:
    def __init__(self, parameters="", version="1.1"):
        transport = paramiko.Transport(("127.0.0.1", PORT))
        transport.connect(username="me", pkey=key)
        self.channel = transport.open_session()
        self.channel.settimeout(40)
        self.channel.invoke_subsystem("netconf")
        self.input, self.is_chunked, self.options, self.count = self.channel.makefile("rb"), False, None, 0
        self.capabilities = texts(self.next(), "capability")
        self.send(f'<hello xmlns="{BASE}"><capabilities><capability>urn:ietf:params:netconf:base:{version}</capability>'
                  f"<capability>{CAPABILITY}{parameters}</capability></capabilities></hello>".encode())
        self.is_chunked, self.linked = version == "1.1", []

    def send(self, data):
        self.channel.sendall(b"\n#%d\n%b\n##\n" % (len(data), data) if self.is_chunked else data + b"]]>]]>")

    def next(self):
        self.raw = b""
        while not self.is_chunked and not self.raw.endswith(b"]]>]]>"):
            self.raw += self.input.read(1) or sys.exit("closed")
        while self.is_chunked and (size := (self.input.readline(), self.input.readline())[1][1:-1]) != b"#":
            self.raw += self.input.read(int(size))
        if self.options is None:
            return etree.fromstring(self.raw.removesuffix(b"]]>]]>"))
        return etree.fromstring(exificient("decode", self.raw, self.options))

    def rpc(self, body, attributes=""):
        self.count += 1
        text = f'<rpc xmlns="{BASE}" message-id="{self.count}" {attributes}>{body}</rpc>'.encode()
        self.send(text if self.options is None else exificient("encode", text, self.options))

    def reply(self):
        while (reply := self.next()).get("link-id"):
            self.linked.append(reply)
        return reply

    def ask(self, body):
        self.rpc(body)
        return self.reply()

    def switch(self, body, options):
        reply = self.ask(body)
        assert texts(reply, "ok"), etree.tostring(reply)
        self.options = options

    def start(self, alignment, mode, fidelity="", more=()):
        body = f'<start-exi xmlns="{EXI}"><alignment>{alignment}</alignment>{fidelity}<schema>{mode}</schema></start-exi>'
        self.switch(body, [f"alignment={alignment}", *MODES[mode], *more])

    def refused(self, body, tag):
        reply = self.ask(body)
        assert texts(reply, "error-tag") == [tag], etree.tostring(reply)
        assert texts(self.ask(GET_SCHEMAS), "identifier")

    def wait_for(self, prefix):
        """Has netconf.rs announce it, and gives the reply that brings it."""
        print("announce", prefix, flush=True)
        while prefix not in texts(reply := self.next(), "PREFIX"):
            self.linked.append(reply)
        self.linked.append(reply)
        return reply


def live():
    client = Client("?compression=500&amp;schemas=dynamic")
    assert f"{CAPABILITY}?compression=1000000&schemas=dynamic" in client.capabilities
    routes, text_size = texts(client.ask(GET_RIB), "prefix"), len(client.raw)
    client.rpc("<subscribe/>", 'link-id="100"')
    client.linked.append(client.next())
    client.wait_for("203.0.113.0/26")

    client.switch("<start-exi><alignment>compressed</alignment></start-exi>", ["alignment=compressed", *BASE_SCHEMA, *HEADER])
    assert len(routes) == ROUTES and set(texts(client.ask(GET_RIB), "prefix")) == {*routes, "203.0.113.0/26"}
    assert len(client.raw) * 5 < text_size
    client.wait_for("203.0.113.64/26")

    schemas = client.ask(GET_SCHEMAS).iter("{*}schema")
    assert [texts(it, "identifier") for it in schemas if it.findtext(f"{{{EXI}}}exi-useable") == "true"] == [["xfb"]]
    Path("xfb.xsd").write_text(client.ask("<get-schema><identifier>xfb</identifier></get-schema>")[0].text)
    Path("both.xsd").write_text(
        f'<schema xmlns="http://www.w3.org/2001/XMLSchema"><import namespace="{BASE}" schemaLocation="{NETCONF_XSD}"/>'
        f'<import namespace="{XFB}" schemaLocation="xfb.xsd"/></schema>')
    client.refused(ENABLE % "xfbmon", "invalid-value")
    [number] = texts(client.ask(ENABLE % "xfb"), "exi-schema-id")
    before = client.options
    client.options = ["alignment=compressed", f"schema={Path('both.xsd').resolve()}", f"schema-id={number}", *HEADER]
    assert texts(client.ask(GET_SCHEMAS), "exi-schema-id") == [number]
    assert not texts(Client().ask(GET_SCHEMAS), "exi-schema-id")
    assert texts(client.wait_for("203.0.113.128/26"), "AS") == ["64500", "64501"]

    client.switch(DISABLE % number, before)
    client.refused(DISABLE % number, "invalid-value")
    client.switch("<stop-exi/>", None)
    client.wait_for("203.0.113.192/26")
    assert [int(it.get("link-id")) for it in client.linked] == list(range(100, 100 + len(client.linked)))


def modes():
    client = Client()
    routes = texts(client.ask(GET_RIB), "prefix")
    as_elements = "<fidelity>" + "".join(f"<{it}/>" for it in FIDELITY) + "</fidelity>"
    as_list = "".join(f"<fidelity>{it}</fidelity>" for it in FIDELITY)
    preserved = [f"preserve={it}" for it in FIDELITY]
    for alignment in ALIGNMENTS:
        for mode in MODES:
            for fidelity, more in [("", []), ("", HEADER), (as_elements, preserved), (as_list, preserved)]:
                client.start(alignment, mode, fidelity, more)
                page = client.ask("<get-list><target>/rib/peer/route</target></get-list>")
                assert texts(page, "prefix") == routes[:25] and page.get("message-id") == str(client.count)
        assert texts(client.ask(GET_RIB), "prefix") == routes
        fragments = [client.ask('<get-block><source>operational</source><filter><rib/></filter></get-block>')]
        while ids := [value for name, value in fragments[-1].items() if name.endswith("set-id")]:
            fragments.append(client.ask(f'<get-block set-id="{ids[0]}"/>'))
        assert len(fragments) > 1 and [prefix for it in fragments for prefix in texts(it, "prefix")] == routes

        # Each fragment is in the encoding of its place, before or after the reply to stop-exi.
        client.linked = []
        client.rpc(GET_RIB, 'link-id="1"')
        client.switch("<stop-exi/>", None)
        while not client.linked or client.linked[-1].get("next-message-id"):
            client.linked.append(client.next())
        assert [prefix for it in client.linked for prefix in texts(it, "prefix")] == routes


def refusals():
    start = "<start-exi>%s</start-exi>"
    Client(version="1.0").refused(start % "", "operation-not-supported")
    Client("?compression=0").refused(start % "", "invalid-value")
    Client("?schemas=builtin").refused(start % "<schema>base:1.1</schema>", "invalid-value")
    client = Client()
    client.switch("<stop-exi/>", None)
    for _ in ["in text", "in EXI"]:
        for wrong in ["<alignment>x</alignment>", "<fidelity><x/></fidelity>", "<fidelity>x</fidelity>", "<schema/>"]:
            client.refused(start % wrong, "invalid-value")
        client.refused(ENABLE % "xfb", "operation-failed")
        client.start("compressed", "none")
    sound = exificient("encode", f'<rpc xmlns="{BASE}" message-id="1"><get/></rpc>'.encode(), client.options)
    foreign = exificient("encode", b"<rpc/>", [f"schema={NETCONF_XSD}", "schema-id=7", *HEADER])
    for message in [b"<rpc/>", b"\0", sound[:len(sound) // 2], foreign]:
        client.send(message)
        assert texts(client.reply(), "error-tag") == ["malformed-message"], message
    for body in ["<a/>" * 100_000, "x" * 300_000, "<a>" * 1000 + "</a>" * 1000]:
        client.refused(f"<get>{body}</get>", "too-big")


key = paramiko.ECDSAKey.generate()
Path("authorized_keys").write_text(f"{key.get_name()} {key.get_base64()}\n")
with subprocess.Popen(sys.argv[4:], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as jvm:
    globals()[sys.argv[1]]()
