//! What the server says of itself: capabilities, and the schemas and state of RFC 6022.

use super::{
    MONITORING, OPERATIONS, Server, TREE,
    error::{RpcError, Tag},
};
use crate::query::Node;

pub const BASE_1_0: &str = "urn:ietf:params:netconf:base:1.0";
pub const BASE_1_1: &str = "urn:ietf:params:netconf:base:1.1";

pub struct Schema {
    pub identifier: &'static str,
    pub version: &'static str,
    pub format: &'static str,
    pub namespace: &'static str,
    pub text: &'static str,
}

static SCHEMAS: [Schema; 3] = [
    Schema {
        identifier: "xfbmon",
        version: "2026-12-21",
        format: "yang",
        namespace: TREE,
        text: include_str!("../../../schema/xfbmon.yang"),
    },
    Schema {
        identifier: "xfbmon-netconf",
        version: "2026-12-21",
        format: "yang",
        namespace: OPERATIONS,
        text: include_str!("../../../schema/xfbmon-netconf.yang"),
    },
    Schema {
        identifier: "xfb",
        version: "0.1",
        format: "xsd",
        namespace: "urn:ietf:params:xml:ns:xfb-0.1",
        text: include_str!("../../../schema/xfb.xsd"),
    },
];

/// The parameters that name a schema.
pub struct SchemaName {
    pub identifier: String,
    pub version: Option<String>,
    pub format: Option<String>,
}

impl SchemaName {
    pub fn find(&self) -> Result<&'static Schema, RpcError> {
        let is_meant = |schema: &&Schema| {
            schema.identifier == self.identifier
                && self.version.as_ref().is_none_or(|version| version == schema.version)
                && self.format.as_ref().is_none_or(|format| format.rsplit(':').next() == Some(schema.format))
        };
        SCHEMAS
            .iter()
            .find(is_meant)
            .ok_or_else(|| Tag::InvalidValue.because("there is no such schema; /netconf-state/schemas lists them"))
    }
}

pub fn capabilities() -> Node {
    let modules = SCHEMAS.iter().filter(|schema| schema.format == "yang");
    Node::new("capabilities")
        .texts("capability", [BASE_1_0, BASE_1_1])
        .texts(
            "capability",
            ["get-block", "linked-replies", "get-list"]
                .map(|it| format!("urn:xfbmon:params:netconf:capability:{it}:1.0")),
        )
        .text("capability", format_args!("{MONITORING}?module=ietf-netconf-monitoring&revision=2010-10-04"))
        .texts(
            "capability",
            modules.map(|it| format!("{}?module={}&revision={}", it.namespace, it.identifier, it.version)),
        )
}

/// The children of `netconf-state`.
pub fn records(server: &Server) -> Vec<Node> {
    let schema = |schema: &Schema| {
        let keys = Node::new("schema")
            .text("identifier", schema.identifier)
            .text("version", schema.version)
            .text("format", schema.format);
        keys.text("namespace", schema.namespace).text("location", "NETCONF")
    };
    let datastores = Node::new("datastores").with([Node::new("datastore").text("name", "running")]);
    vec![capabilities(), datastores, Node::new("schemas").with(SCHEMAS.iter().map(schema)), server.sessions.record()]
}
