//! The sample complaints, and what each must give.

use std::path::Path;

use serde_json::Value;

use super::*;

/// A sample, with the options to read it with, and its events or the option that its error names.
pub(crate) struct Sample {
    pub(crate) name: String,
    pub(crate) text: String,
    pub(crate) options: Options,
    /// An event leaves out the members that are not to be compared.
    pub(crate) expected: Result<Vec<Value>, String>,
}

impl Sample {
    /// Whether `result` is what it must give, apart from events of other addresses than the relay's.
    pub(crate) fn is_given_by(&self, result: &Result<Complaint, Error>) -> bool {
        let ours = &self.options.sources;
        let is_ours = |it: &&Event| {
            ours.is_empty()
                || it
                    .source_ip
                    .is_some_and(|ip| ours.iter().any(|it| it.contains(&ip)))
        };
        let events = Vec::from_iter(result.iter().flat_map(|it| &it.events).filter(is_ours));
        let is_alike = |(event, expected): (&&Event, &Value)| {
            let mut given = serde_json::to_value(event).unwrap();
            given["time"] = format!("{:.0}", event.time).into();
            (expected.as_object().unwrap().iter()).all(|(name, value)| given[name] == *value)
        };
        match (&self.expected, result) {
            (Ok(expected), _) => {
                events.len() == expected.len() && events.iter().zip(expected).all(is_alike)
            }
            (Err(option), Err(error)) => error.to_string().contains(option),
            (Err(option), Ok(_)) => option.is_empty() && events.is_empty(),
        }
    }
}

/// One for each format that a log or a report may be in.
pub(crate) fn samples() -> Vec<Sample> {
    samples_in("")
}

/// Other layouts of the same facts, and traps.
pub(crate) fn more_samples() -> Vec<Sample> {
    samples_in("more")
}

fn samples_in(folder: &str) -> Vec<Sample> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/complaint/samples")
        .join(folder);
    let load = |name: &str| std::fs::read_to_string(folder.join(name)).unwrap();
    let cases: Vec<Value> = serde_json::from_str(&load("expected.json")).unwrap();
    let sample = |case: &Value| {
        let args = case["args"].as_array().unwrap();
        let arg = |name| args.iter().skip_while(|arg| *arg != name).nth(1)?.as_str();
        let mut options = options(arg("--year").map(|year| year.parse().unwrap()), arg("--tz"));
        options
            .sources
            .extend(arg("--source").map(|ip| read_prefix(ip).unwrap()));
        let name = case["file"].as_str().unwrap();
        Sample {
            name: name.into(),
            text: load(name),
            options,
            expected: (case["events"].as_array().cloned())
                .ok_or_else(|| case["error_names"].as_str().unwrap().into()),
        }
    };
    cases.iter().map(sample).collect()
}
