//! The standard load against xfbmon and against BIRD, in one run: `cargo bench --bench collector`.
//!
//! To compare another collector, implement [`Contender`] and add it to `ENTRIES`. To try another
//! load, build another [`Scenario`]. `XFBMON_BENCH_ROUNDS` sets the number of rounds.

#[path = "../../tests/support/mod.rs"]
mod support;

mod bird;
mod report;
mod scenario;
mod xfbmon;

use bird::Bird;
use scenario::{Contender, Measurement, Scenario};
use xfbmon::Xfbmon;

const DEFAULT_ROUNDS: usize = 3;

const BIRD: &str = "BIRD, MRT dump";
const ARCHIVE_OFF: &str = "xfbmon, archive off";
const ARCHIVE_ON: &str = "xfbmon, archive on";

type Start = fn(&Scenario) -> Box<dyn Contender>;

const ENTRIES: [(&str, Start); 3] = [
    (BIRD, |scenario| Box::new(Bird::start(scenario))),
    (ARCHIVE_OFF, |_| Box::new(Xfbmon::start("formats = []"))),
    (ARCHIVE_ON, |_| Box::new(Xfbmon::start("formats = ['xfb']"))),
];

fn main() {
    // `cargo test --all-targets` runs this too, without the flag and without optimisation.
    if !std::env::args().any(|argument| argument == "--bench") {
        return;
    }
    let rounds = std::env::var("XFBMON_BENCH_ROUNDS").map_or(DEFAULT_ROUNDS, |text| {
        let rounds = text.parse().ok().filter(|&rounds| rounds > 0);
        rounds.expect("XFBMON_BENCH_ROUNDS must be a positive number")
    });
    println!("{}\n{}", report::machine(), bird::version());
    let scenario = Scenario::standard();
    println!("{}\n", scenario.description);

    // Contenders take turns, so that a busy spell of the machine falls on all of them.
    let mut samples = ENTRIES.map(|(name, _)| (name, Vec::new()));
    for round in 1..=rounds {
        for ((name, start), (_, samples)) in ENTRIES.iter().zip(&mut samples) {
            let measurement = scenario.run(start(&scenario));
            println!("round {round}, {name}: {measurement}");
            samples.push(measurement);
        }
    }

    let results = samples.map(|(name, samples)| (name, Measurement::median(&samples)));
    println!("\nMedians of {rounds}:\n\n{}", report::table(&results));
    let of = |wanted| results.iter().find(|(name, _)| *name == wanted).unwrap().1;
    let (bird, off, on) = (of(BIRD), of(ARCHIVE_OFF), of(ARCHIVE_ON));
    report::goal("CPU, archive off against BIRD", off.cpu / bird.cpu, 1.0);
    report::goal("peak memory, archive off against BIRD", off.memory / bird.memory, 1.0);
    report::goal("wall time, archive on against off", on.wall / off.wall, 1.5);
}
