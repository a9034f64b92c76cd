//! A description's values.

use super::kind::Kind;

#[derive(Clone, Debug)]
pub(super) enum Value {
    None,
    /// `True` and `False` too, as in Python.
    Number(usize),
    Text(String),
    /// A member of `NodeBackend`.
    Backend {
        arti: bool,
    },
    Node(Box<Kind>),
    List(Vec<Value>),
}

impl Value {
    /// The bytes of text that it holds. Doubling a value line after line must not fill memory.
    pub(super) fn size(&self) -> usize {
        match self {
            Self::Text(text) => text.len(),
            Self::Node(kind) => {
                let lists = kind.whitelist.iter().flatten().chain(&kind.families);
                (lists.chain([&kind.tag, &kind.extra_torrc]).map(String::len)).sum()
            }
            Self::List(items) => items.iter().map(|item| 1 + item.size()).sum(),
            _ => 0,
        }
    }
}

/// `name=value` in a call of `Node`.
pub(super) struct Keyword {
    pub(super) name: String,
    pub(super) value: Value,
    pub(super) line: usize,
}
