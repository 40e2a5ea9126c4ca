//! Names that are safe as host names and file names, and finding the one that was meant.

use unicode_normalization::UnicodeNormalization;

/// The longest name in bytes, as for a label in a host name.
const MAX_LENGTH: usize = 63;

fn is_allowed(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '-' | '_' | '.')
}

/// Some systems write `ö` as two characters, and it is still the same name.
pub fn composed(text: &str) -> String {
    if text.is_ascii() { text.into() } else { text.nfc().collect() }
}

/// The name, or why it cannot be a node's.
pub fn check_node_name(name: &str) -> Result<&str, String> {
    if name.len() > MAX_LENGTH {
        Err(format!("a node's name has at most {MAX_LENGTH} bytes; put the long form in `label`"))
    } else if name.eq_ignore_ascii_case("localhost") {
        Err("`localhost` means itself in every node; choose another name".into())
    } else if name.starts_with(char::is_alphanumeric) && name.nfc().all(is_allowed) {
        Ok(name)
    } else {
        Err(format!(
            "`{name}` cannot be a node's name: start with a letter or digit, and go on with those, `-`, `_` or \
             `.`; try `{}`, with the rest in `label`",
            slug(name)
        ))
    }
}

/// Makes any text a name, with room left for a suffix.
///
/// Dots go too, so that a label that looks like an address is never taken for one.
pub fn slug(text: &str) -> String {
    let text = composed(text);
    let words = text.split(|c: char| !c.is_alphanumeric() && c != '_').map(|word| word.trim_matches('_'));
    let mut slug = words.filter(|word| !word.is_empty()).take(MAX_LENGTH).collect::<Vec<_>>().join("-");
    while slug.len() > MAX_LENGTH - 8 || slug.ends_with(['-', '_']) {
        slug.pop();
    }
    if slug.is_empty() { "unnamed".into() } else { slug }
}

/// The candidate that `given` most resembles, if any does.
fn nearest<'a>(given: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let given: String = given.to_lowercase().chars().take(2 * MAX_LENGTH).collect();
    let scored = candidates.into_iter().map(|candidate| {
        let lower = candidate.to_lowercase();
        let edits = strsim::osa_distance(&given, &lower);
        let contained =
            given.len().min(lower.len()) > 2 && (lower.contains(&given) || given.contains(&lower));
        (edits, candidate, contained || edits <= given.len().max(lower.len()).div_ceil(3))
    });
    scored.filter(|&(.., close)| close).min_by_key(|&(edits, ..)| edits).map(|(_, candidate, _)| candidate)
}

/// What to tell someone who wrote `given` where one of `candidates` belongs.
pub fn suggestion<'a>(given: &str, candidates: impl IntoIterator<Item = &'a str> + Clone) -> String {
    const SHOWN: usize = 20;
    if let Some(nearest) = nearest(given, candidates.clone()) {
        return format!("did you mean `{nearest}`?");
    }
    let mut choices: Vec<_> = candidates.into_iter().take(SHOWN + 1).collect();
    if choices.len() > SHOWN {
        choices[SHOWN] = "...";
    }
    format!("the choices are: {}", choices.join(", "))
}
