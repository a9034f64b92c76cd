#![allow(warnings)]
include!(concat!(env!("OUT_DIR"), "/crate/src/lib.rs"));
