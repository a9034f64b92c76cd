//! Why a description cannot be read.

use std::fmt;

/// What is wrong with a description, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {message}")]
pub struct SyntaxError {
    line: usize,
    message: String,
    unsupported: bool,
}

impl SyntaxError {
    pub(super) fn new(line: usize, message: impl fmt::Display) -> Self {
        Self {
            line,
            message: message.to_string(),
            unsupported: false,
        }
    }

    pub(super) fn unsupported(line: usize, message: impl fmt::Display) -> Self {
        Self {
            unsupported: true,
            ..Self::new(line, message)
        }
    }

    /// Whether the line is sound, but asks for something of Chutney's that is not offered here.
    pub fn is_unsupported(&self) -> bool {
        self.unsupported
    }

    /// The line at fault, counted from 1.
    pub fn line(&self) -> usize {
        self.line
    }
}
