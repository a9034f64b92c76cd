//! How the demo's words are laid out.

use std::cell::Cell;

use crate::output::Output;

const WIDTH: usize = 78;
const INDENT: &str = "   ";

/// Prints numbered steps as they happen.
pub(super) struct Story<'a> {
    output: &'a Output,
    steps: Cell<u32>,
}

impl<'a> Story<'a> {
    pub(super) fn new(output: &'a Output) -> Self {
        let steps = Cell::new(0);
        Self { output, steps }
    }

    /// Prints a paragraph that comes before the steps.
    pub(super) fn preface(&self, text: &str) {
        self.output.narrate(&fill(text, ""));
    }

    pub(super) fn step(&self, title: &str) {
        self.steps.update(|steps| steps + 1);
        let number = self.steps.get();
        self.output.narrate(&format!("\n{number}. {title}"));
    }

    /// Prints a paragraph of the current step.
    pub(super) fn say(&self, text: &str) {
        self.output.narrate(&format!("\n{}", fill(text, INDENT)));
    }

    /// Prints lines as they are, set off from the story.
    pub(super) fn show(&self, lines: &str) {
        let lines = textwrap::indent(lines.trim_end(), &INDENT.repeat(2));
        self.output.narrate(&format!("\n{lines}"));
    }

    /// Leaves room for the progress lines that follow.
    pub(super) fn pause(&self) {
        self.output.narrate("");
    }
}

fn fill(text: &str, indent: &str) -> String {
    let options = textwrap::Options::new(WIDTH)
        .initial_indent(indent)
        .subsequent_indent(indent)
        // An address must stay in one piece.
        .break_words(false)
        .word_separator(textwrap::WordSeparator::AsciiSpace)
        .word_splitter(textwrap::WordSplitter::NoHyphenation);
    textwrap::fill(text, options)
}
