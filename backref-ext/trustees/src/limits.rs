//! The limits that errors name.

/// The most slots that one request may cover: a day of ten-minute slots.
pub(crate) const MAX_SLOTS: usize = 144;

/// The most characters in a requester's name, a reason or a host.
pub(crate) const MAX_TEXT: usize = 1000;
