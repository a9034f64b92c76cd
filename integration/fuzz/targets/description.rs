//! Network descriptions in Chutney's syntax: an error names a line that the file has.

#![no_main]

use backref_fuzz::assert_printable;
use backref_net::Description;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let text = String::from_utf8_lossy(input);
    if let Err(error) = text.parse::<Description>() {
        assert_printable(&error);
        assert!(
            (1..=text.split(['\n', '\r']).count()).contains(&error.line()),
            "{error}"
        );
    }
});
