//! Rebuilds a message from `ASCII_MSG` alone, by the rules in `docs/xfb.md`.

use std::net::IpAddr;

use roxmltree::Node;

use crate::bgp::testing::{prefixes, unhex};

pub fn message(ascii: Node<'_, '_>) -> Vec<u8> {
    let mut out = Vec::new();
    append(ascii, &mut out);
    out
}

pub fn child<'a, 'input>(node: Node<'a, 'input>, name: &str) -> Option<Node<'a, 'input>> {
    node.children().find(|child| child.has_tag_name(name))
}

fn number(text: &str, width: usize) -> Vec<u8> {
    text.parse::<u64>().unwrap().to_be_bytes()[8 - width..].to_vec()
}

fn address(text: &str) -> Vec<u8> {
    match text.parse().unwrap() {
        IpAddr::V4(v4) => v4.octets().into(),
        IpAddr::V6(v6) => v6.octets().into(),
    }
}

fn stated_length(node: Node<'_, '_>) -> usize {
    child(node, "LENGTH").unwrap().text().unwrap().parse().unwrap()
}

/// The octets of an AS number within `holder`, which the attribute's length tells.
fn asn_width(holder: Node<'_, '_>) -> usize {
    let attribute = holder.parent().unwrap();
    let count = |name: &str| attribute.descendants().filter(|node| node.has_tag_name(name)).count();
    match holder.tag_name().name() {
        name @ ("AS_PATH" | "AS4_PATH") => (stated_length(attribute) - 2 * count(name)) / count("AS"),
        "AGGREGATOR" | "AS4_AGGREGATOR" => stated_length(attribute) - 4,
        "LARGE_COMMUNITY" => 4,
        _ => 2,
    }
}

fn append(node: Node<'_, '_>, out: &mut Vec<u8>) {
    let parent = node.parent().unwrap();
    let text = node.text().unwrap_or("");
    let value = |name: &str, width| node.attribute(name).map(|text| number(text, width));
    let own = match (parent.tag_name().name(), node.tag_name().name()) {
        (_, "MARKER" | "OCTETS" | "DATA" | "UNKNOWN") => unhex(text),
        ("ASCII_MSG", "LENGTH") if !child(parent, "TYPE").unwrap().has_attribute("value") => vec![],
        ("ASCII_MSG", "LENGTH") | (_, "WITHDRAWN_LEN" | "PATH_ATTRIBUTES_LEN" | "SRC_AS" | "HOLD_TIME" | "VALUE") => {
            number(text, 2)
        }
        ("ASCII_MSG", "TYPE") | ("NOTIFICATION", "CODE" | "SUBCODE") | (_, "ORIGIN" | "SAFI") => {
            value("value", 1).unwrap_or_default()
        }
        (_, "AFI") => value("value", 2).unwrap(),
        (_, "VERSION") | ("CAP", "CODE" | "LENGTH") => number(text, 1),
        (_, "OPT_PAR_LEN") => match child(parent, "OPT_PAR").unwrap().attribute("extended") {
            Some(marker) => [number(marker, 1), vec![255], number(text, 2)].concat(),
            None => number(text, 1),
        },
        (_, "PARAMETER") => {
            let width = 1 + usize::from(parent.has_attribute("extended"));
            [value("code", 1).unwrap(), number(&stated_length(node).to_string(), width)].concat()
        }
        (_, "AUTHENTICATION") => [value("code", 1).unwrap(), unhex(text)].concat(),
        (_, "ROUTE_REFRESH" | "CISCO_ROUTE_REFRESH") => {
            [value("afi_value", 2), value("subtype", 1), value("safi_value", 1)].map(|v| v.unwrap_or(vec![0])).concat()
        }
        (_, "PREFIX") => {
            let route = node.attribute("octets").map_or_else(|| prefixes(&[text]), unhex);
            [value("path_id", 4).unwrap_or_default(), route].concat()
        }
        (_, "ATTRIBUTE") => {
            let flags = unhex(child(node, "FLAGS").unwrap().attribute("code").unwrap());
            let code = number(child(node, "TYPE").unwrap().attribute("value").unwrap(), 1);
            let length = number(&stated_length(node).to_string(), 1 + usize::from(flags[0] & 0x10 != 0));
            [flags, code, length].concat()
        }
        (_, "AS_PATH" | "AS4_PATH") => node.attribute("type").map_or(vec![], |kind| {
            let kinds = ["as_set", "as_sequence", "as_confed_sequence", "as_confed_set"];
            vec![1 + kinds.iter().position(|each| *each == kind).unwrap() as u8, node.children().count() as u8]
        }),
        (_, "AS") => number(text, asn_width(parent)),
        ("MP_REACH_NLRI", "NEXT_HOP") => {
            let second = child(parent, "LINK_LOCAL_NEXT_HOP").map_or(vec![], |node| address(node.text().unwrap()));
            let field = node.attribute("octets").map_or_else(|| [address(text), second].concat(), unhex);
            [vec![field.len() as u8], field, number(parent.attribute("reserved").unwrap_or("0"), 1)].concat()
        }
        (_, "NEXT_HOP" | "SRC_BGP" | "ADDR" | "ADVERTISER" | "ID") => address(text),
        (_, "MULTI_EXIT_DISC" | "LOCAL_PREF" | "ORIGINATOR_ID" | "ONLY_TO_CUSTOMER" | "DATA1" | "DATA2") => {
            number(text, 4)
        }
        (_, "AIGP") => [vec![1, 0, 11], number(text, 8)].concat(),
        (_, "NO_EXPORT") => unhex("FFFFFF01"),
        (_, "NO_ADVERTISE") => unhex("FFFFFF02"),
        (_, "NO_EXPORT_SUBCONFED") => unhex("FFFFFF03"),
        _ => vec![],
    };
    out.extend(own);
    node.children().filter(Node::is_element).for_each(|child| append(child, out));
}
