//! A BackRef relay's evidence log.
