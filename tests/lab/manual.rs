//! The routers' configurations in docs/peering.md work as printed.

use crate::lab::{Lab, Plan};
use crate::network::Transport;
use crate::peering::LASTING;
use crate::routers::{Bird, ExaBgp, Frr, GoBgp, Route, Router};

const MANUAL: &str = include_str!("../../docs/peering.md");

/// The first code block under a heading.
fn example(heading: &str) -> &'static str {
    let (_, section) = MANUAL.split_once(&format!("\n## {heading}\n")).unwrap();
    let block = section.split("```").nth(1).unwrap();
    block.split_once('\n').unwrap().1
}

fn sends_both_families<R: Router>(heading: &str, collector_connects: bool) {
    let mut lab = Lab::start(Plan { router_asn: 64500, collector_connects, ..Plan::over(Transport::V4) });
    lab.session.verbatim_config = Some(example(heading));
    let mut router = R::start(&lab.session);
    for prefix in LASTING {
        router.announce(Route::to(prefix));
    }
    lab.expect_all(&LASTING, "NANN");
    lab.finish();
}

lab_tests! {
    bird: sends_both_families::<Bird>("BIRD 2", true);
    frr: sends_both_families::<Frr>("FRR", true);
    gobgp: sends_both_families::<GoBgp>("GoBGP", true);
    exabgp: sends_both_families::<ExaBgp>("ExaBGP", false);
}
