//! Decodes one UPDATE: `cargo run --example decode_message`.

use std::error::Error;

use xfbmon::bgp::{Context, Message};

const UPDATE: &[u8] = b"\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\x00\x33\x02\x00\x00\x00\x18\
    \x40\x01\x01\x00\x40\x02\x0A\x02\x02\x00\x00\xFB\xF0\x00\x00\xFB\xF4\x40\x03\x04\xC0\x00\x02\x01\x18\xC6\x33\x64";

fn main() -> Result<(), Box<dyn Error>> {
    // The context is what the session negotiated. The bytes don't say it.
    let Message::Update(update) = Message::parse(UPDATE, Context::FOUR_BYTE)? else {
        return Err("not an UPDATE".into());
    };
    let routes = update.routes();
    if let Some(fault) = &routes.fault {
        println!("malformed: {fault}");
    }
    println!("path {}", routes.attributes.path());
    for section in routes.sections.iter().filter(|section| section.announces) {
        for prefix in section.iter().filter_map(|route| route.prefix()) {
            println!("announces {prefix} in {}", section.family);
        }
    }
    Ok(())
}
