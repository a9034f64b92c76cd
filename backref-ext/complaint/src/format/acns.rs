//! ACNS copyright notices: XML, usually at the end of a letter. `Port` is the source's.
//!
//! ```text
//! <Infringement><Source><TimeStamp>…</TimeStamp><IP_Address>…</IP_Address><Port>…</Port></Source>…
//! ```

use quick_xml::Reader;
use quick_xml::events::Event;

use crate::Error;
use crate::fields::{Field, Record};
use crate::findings::Findings;
use crate::format_name::Format;
use crate::limits::MAX_DEPTH;
use crate::ours::Ours;
use crate::scope::Place;
use crate::text::split_line;

const ROOT: &str = "Infringement";
/// The children of `Source` that are read.
const VALUES: [&str; 3] = ["TimeStamp", "IP_Address", "Port"];

/// Where the notice starts in `line`. The root element may have a namespace prefix.
fn start(line: &str) -> Option<usize> {
    line.match_indices('<').map(|(at, _)| at).find(|at| {
        let name = line[at + 1..]
            .split([' ', '\t', '>', '<'])
            .next()
            .unwrap_or_default();
        !name.starts_with('/') && name.rsplit(':').next() == Some(ROOT)
    })
}

/// Reads the notice that starts in the first line of `text`, if one does, and returns what follows it.
pub(crate) fn read<'t>(
    text: &'t str,
    place: Place,
    findings: &mut Findings,
) -> Result<Option<&'t str>, Error> {
    let Some(at) = start(split_line(text).0) else {
        return Ok(None);
    };
    let xml = &text[at..];
    let mut reader = Reader::from_str(xml);
    // Titles are pasted in unescaped.
    reader.config_mut().allow_dangling_amp = true;
    let mut path: Vec<String> = Vec::new();
    let mut values: [String; 3] = Default::default();
    let mut sources = Vec::new();
    let closed = loop {
        let content = match reader.read_event() {
            Ok(Event::Start(_)) if path.len() == MAX_DEPTH => return Err(Error::TooDeep),
            Ok(Event::Start(element)) => {
                path.push(element.local_name().as_ref().to_owned());
                continue;
            }
            Ok(Event::End(_)) => {
                if path.pop().is_some_and(|name| name == "Source") && path.len() == 1 {
                    sources.push(std::mem::take(&mut values));
                }
                if path.is_empty() {
                    break true;
                }
                continue;
            }
            Ok(Event::Text(content)) => content.into_inner(),
            Ok(Event::CData(content)) => content.into_inner(),
            Ok(Event::GeneralRef(reference)) => reference
                .resolve_char_ref()
                .ok()
                .flatten()
                .unwrap_or('&')
                .to_string()
                .into(),
            Ok(Event::Eof) | Err(_) => break false,
            Ok(_) => continue,
        };
        if let [_, parent, name] = &path[..]
            && parent == "Source"
            && let Some(slot) = VALUES.iter().position(|wanted| wanted == name)
        {
            values[slot].push_str(&content);
        }
    };
    if sources.is_empty() {
        findings.warn(place, || {
            "starts an ACNS notice that has no readable <Source>".into()
        });
    } else if !closed {
        findings.warn(place, || "starts an ACNS notice that is damaged after its <Source>; some text after it may not have been read".into());
    }
    let read = xml.ceil_char_boundary((reader.buffer_position() as usize).max(1));
    // The whole notice says what is complained of. One with several sources is not kept so often.
    let notice = (sources.len() == 1).then(|| &xml[..read]);
    for values in &sources {
        let names = ["time", "source address", "source port"].into_iter();
        let fields = Vec::from_iter(names.zip(values).map(|(name, it)| Field::new(name, it)));
        if let Some(reading) = Record::new(Format::Acns, &fields).read(&Ours::UNKNOWN) {
            findings.keep(place, notice.unwrap_or(&values.join(" ")), reading)?;
        }
    }
    Ok(Some(&xml[read..]))
}
