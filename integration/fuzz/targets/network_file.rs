//! The network file: what is read survives being written again.

#![no_main]

use backref_fuzz::assert_printable;
use backref_proto::Network;

libfuzzer_sys::fuzz_target!(|input: &[u8]| match Network::from_bytes(input) {
    Ok(read) => assert_eq!(Network::parse(&read.to_toml()), Ok(read)),
    Err(error) => assert_printable(&error),
});
