//! BackRef's signatures, bindings, wire format and chain verification.
