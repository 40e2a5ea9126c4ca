//! The elements of an XML file, one at a time, because a tree of them would take many times the file's size.

use std::borrow::Cow;
use std::fmt::Display;

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion, escape};

use meshbed_config::document::{Problem, Source};

const MAX_DEPTH: usize = 128;

pub(crate) struct Element<'a> {
    source: &'a Source,
    tag: BytesStart<'a>,
    offset: usize,
    /// 0 for the root.
    pub depth: usize,
    /// What it holds before its first child.
    pub text: String,
}

impl Element<'_> {
    /// Without its prefix.
    pub(crate) fn name(&self) -> &str {
        self.tag.local_name().into_inner()
    }

    pub(crate) fn attribute(&self, name: &str) -> Result<Option<Cow<'_, str>>, Problem> {
        // Looking for repeated attributes would take quadratic time.
        for attribute in self.tag.attributes().with_checks(false) {
            let attribute = attribute.map_err(|error| self.problem(invalid(error)))?;
            if attribute.key.0 == name {
                let value = attribute.normalized_value(XmlVersion::default());
                return value.map(Some).map_err(|error| self.problem(invalid(error)));
            }
        }
        Ok(None)
    }

    pub(crate) fn require(&self, name: &str) -> Result<Cow<'_, str>, Problem> {
        self.attribute(name)?.ok_or_else(|| self.problem(format!("this element needs `{name}`")))
    }

    pub(crate) fn problem(&self, message: impl Into<String>) -> Problem {
        self.source.problem_at(self.offset, message)
    }
}

fn invalid(cause: impl Display) -> String {
    format!("not valid XML: {cause}")
}

/// Visits every element, in the order of the file.
pub(crate) fn walk(
    source: &Source,
    mut visit: impl FnMut(Element<'_>) -> Result<(), Problem>,
) -> Result<(), Problem> {
    let (mut reader, mut depth, mut has_root) = (Reader::from_str(&source.text), 0_usize, false);
    // The element whose text is being gathered.
    let mut current: Option<Element<'_>> = None;
    loop {
        let offset = reader.buffer_position() as usize;
        let event = reader
            .read_event()
            .map_err(|error| source.problem_at(reader.error_position() as usize, invalid(error)))?;
        let reject = |cause: &str| Err(source.problem_at(offset, invalid(cause)));
        let mut gather = |text: &str| current.iter_mut().for_each(|element| element.text.push_str(text));
        let is_empty = matches!(event, Event::Empty(_));
        match event {
            Event::Start(_) | Event::Empty(_) if depth == 0 && has_root => {
                return reject("a second root starts here");
            }
            Event::Start(_) | Event::Empty(_) if depth == MAX_DEPTH => {
                return Err(source.problem_at(
                    offset,
                    format!("elements are nested deeper than the limit of {MAX_DEPTH}"),
                ));
            }
            Event::Start(tag) | Event::Empty(tag) => {
                let element = Element { source, tag, offset, depth, text: String::new() };
                current.replace(element).map_or(Ok(()), &mut visit)?;
                current.take_if(|_| is_empty).map_or(Ok(()), &mut visit)?;
                (depth, has_root) = (depth + usize::from(!is_empty), true);
            }
            Event::End(_) => {
                current.take().map_or(Ok(()), &mut visit)?;
                depth = depth.saturating_sub(1);
            }
            Event::Text(text) => gather(&text),
            Event::CData(text) => gather(&text),
            // Only characters and XML's own five entities, so that nothing expands.
            Event::GeneralRef(name) => match escape::unescape(&format!("&{};", &*name)) {
                Ok(text) => gather(&text),
                Err(_) => return reject(&format!("unknown entity `&{};`", &*name)),
            },
            Event::Eof if depth > 0 || !has_root => return reject("it ends too early"),
            Event::Eof => return Ok(()),
            _ => {}
        }
    }
}
