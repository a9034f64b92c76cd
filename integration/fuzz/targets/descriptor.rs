//! Descriptor lines and whitelists: what is read survives being written again.

#![no_main]

use backref_fuzz::{Vectors, assert_printable, edited};
use backref_proto::{DescriptorLines, Whitelist, fold_host};

const WHITELIST: &str = ".edu:80-90 [2001:db8::]/32:1,2 10.0.0.0/8 ::ffff:192.0.2.0/120 \
    bücher.example *:22 7.2.0.192.in-addr.arpa";

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&[suite, choice], script)) = input.split_first_chunk() else {
        return;
    };
    let vectors = Vectors::pick(suite);
    let text =
        |genuine: &str| String::from_utf8_lossy(&edited(genuine.as_bytes(), script)).into_owned();
    match choice % 3 {
        0 => descriptor(vectors, &text(&vectors.descriptor(2))),
        1 => whitelist(&text(WHITELIST)),
        _ => whitelist(&String::from_utf8_lossy(script)),
    }
});

fn descriptor(vectors: &Vectors, text: &str) {
    match DescriptorLines::parse(&vectors.network, text) {
        Ok(Some(read)) => {
            let again = format!("router r\n{}router-signature\n", read.encode());
            assert_eq!(
                DescriptorLines::parse(&vectors.network, &again),
                Ok(Some(read))
            );
        }
        Ok(None) => {}
        Err(error) => assert_printable(&error),
    }
}

fn whitelist(text: &str) {
    let list = match text.parse::<Whitelist>() {
        Ok(read) => {
            assert_eq!(read.to_string().parse().as_ref(), Ok(&read));
            read
        }
        Err(error) => {
            assert_printable(&error);
            WHITELIST.parse().unwrap()
        }
    };
    // The same words as hosts that a client might ask for.
    for host in text.split(' ').take(8) {
        let folded = fold_host(host);
        assert_eq!(list.allows(host, 80), list.allows(&folded, 80));
        assert_eq!(list.allows_resolve(host), list.allows_resolve(&folded));
    }
}
