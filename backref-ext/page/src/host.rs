//! The whole boundary with `web/worker.js`: one function out, and three in.

// WebAssembly's imports and exports are foreign functions.
#![allow(unsafe_code)]

use std::io::{self, Read};

use backref_proto::Timestamp;
use serde::{Deserialize, Serialize};

#[link(wasm_import_module = "host")]
unsafe extern "C" {
    /// Copies at most `length` bytes of a blob to `to`. Returns how many, or -1 if it cannot.
    fn read_blob(blob: u32, offset: f64, to: *mut u8, length: usize) -> isize;
    /// Copies the answer, which is JSON.
    fn take_answer(from: *const u8, length: usize);
    safe fn utc_offset(unix_time: f64) -> i32;
}

/// The blob that holds the question, as JSON.
const QUESTION: u32 = 0;

/// Answers one question. A panic traps, and the page then says that nothing was checked.
#[unsafe(no_mangle)]
extern "C" fn backref_check() {
    let mut question = Vec::new();
    (Reader::new(QUESTION).read_to_end(&mut question)).expect("the question is in memory");
    let question = serde_json::from_slice(&question).expect("the page wrote the question");
    let answer = serde_json::to_vec(&crate::answer(question)).expect("it has only string keys");
    // SAFETY: the host reads only these bytes, and only during the call.
    unsafe { take_answer(answer.as_ptr(), answer.len()) }
}

pub(crate) fn offset_at(time: Timestamp) -> i32 {
    utc_offset(time.unix().into())
}

/// A file that the browser holds. It is read on demand, so its size costs nothing.
#[derive(Deserialize, Serialize)]
pub(crate) struct File {
    blob: u32,
    pub(crate) name: String,
}

impl File {
    pub(crate) fn open(&self) -> impl Read {
        Reader::new(self.blob)
    }
}

struct Reader {
    blob: u32,
    offset: f64,
}

impl Reader {
    fn new(blob: u32) -> Self {
        Self { blob, offset: 0.0 }
    }
}

impl Read for Reader {
    fn read(&mut self, to: &mut [u8]) -> io::Result<usize> {
        // SAFETY: the host writes only within `to`, and only during the call.
        let count = unsafe { read_blob(self.blob, self.offset, to.as_mut_ptr(), to.len()) };
        let count = usize::try_from(count).map_err(|_| io::ErrorKind::Other)?;
        self.offset += count as f64;
        Ok(count)
    }
}
