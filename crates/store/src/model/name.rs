//! The forms under which a claim is looked up.

/// A subject in lower case, with no leading `@`. It is cut short, because an index entry has a size limit and a
/// signer may sign a subject of any length.
pub(crate) fn name_of(subject: &str) -> String {
    let mut name = subject.strip_prefix('@').unwrap_or(subject).to_lowercase();
    name.truncate(name.char_indices().nth(320).map_or(name.len(), |(end, _)| end));
    name
}

/// What tells `subject` from others of the same `name`: empty if it is the name, and `None` if it is too long to list.
pub(crate) fn spelling_of<'a>(subject: &'a str, name: &str) -> Option<&'a str> {
    if subject == name { Some("") } else { Some(subject).filter(|subject| subject.len() <= 64) }
}

/// The host and port of a proof's address, or nothing if it has none.
pub(crate) fn host_of(claim_uri: &str) -> String {
    let Ok(url) = url::Url::parse(claim_uri) else { return String::new() };
    url[url::Position::BeforeHost..url::Position::AfterPort].chars().take(260).collect()
}

/// The host in a name of the form `name@host`, or nothing.
pub(crate) fn host_in(name: &str) -> &str {
    name.split_once('@').map_or("", |(_, host)| host)
}
