//! What the fuzz targets share: genuine messages, and a way to damage them.

mod edits;
mod vectors;

pub use edits::edited;
pub use vectors::{Repeat, Vectors};

/// Panics if an error message is empty or could drive a terminal.
pub fn assert_printable(error: &dyn std::fmt::Display) {
    let text = error.to_string();
    let is_code = |c: char| c.is_control() && c != '\n';
    assert!(!text.is_empty() && !text.contains(is_code), "{text:?}");
}
