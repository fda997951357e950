//! Reading HTML and XML as a person would see them.

use std::time::{Duration, Instant};

use ego_tree::iter::Edge;
use html5ever::{ParseOpts, Parser, QualName, local_name, ns, tendril::TendrilSink};
use scraper::{ElementRef, Html, HtmlTreeSink, Node, Selector};

/// Parsing time grows with the square of the nesting, so both are capped.
const MAX_TAGS: usize = 40_000;
const MAX_DEPTH: usize = 400;
/// Nodes and attributes. The parser repeats formatting that was left open, so a short page can make millions.
const MAX_PARTS: usize = 300_000;
const MAX_TIME: Duration = Duration::from_secs(10);
const NEVER_CLOSED: &str = "area base br col dd dt embed hr img input li link meta option p source td th tr track wbr";
const UNSEEN: &str = "head noscript script style template title";
const BLOCKS: &str = "article blockquote br dd div dt h1 h2 h3 h4 h5 h6 hr li ol p pre section table td th tr ul";

/// What to take from each element that is selected.
pub(crate) enum Take {
    Text,
    Markup,
    Attribute(String),
}

pub(crate) fn select(page: &str, selector: &str, take: &Take) -> Result<Vec<String>, String> {
    let selector = Selector::parse(selector).map_err(|error| error.to_string())?;
    let page = parse(html5ever::parse_document(HtmlTreeSink::new(Html::new_document()), ParseOpts::default()), page)?;
    let read = |element: ElementRef| match take {
        Take::Text if listed(UNSEEN, element.value().name()) => Some(element.text().collect()),
        Take::Text => Some(text_of(element, true).trim().to_owned()),
        Take::Markup => Some(element.inner_html()),
        Take::Attribute(name) => element.attr(name).map(Into::into),
    };
    Ok(page.select(&selector).filter_map(read).take(500).collect())
}

/// The text that a reader of this fragment sees, with or without what it quotes from others.
pub(crate) fn visible_text(fragment: &str, with_quotes: bool) -> Result<String, String> {
    let (sink, body) = (HtmlTreeSink::new(Html::new_fragment()), QualName::new(None, ns!(html), local_name!("body")));
    let parser = html5ever::parse_fragment(sink, ParseOpts::default(), body, Vec::new(), false);
    Ok(text_of(parse(parser, fragment)?.root_element(), with_quotes))
}

/// Turns `&amp;` and its kind into characters, leaving everything else as it is.
pub(crate) fn decode_entities(text: &str) -> String {
    Html::parse_fragment(&text.replace('<', "&lt;")).root_element().text().collect()
}

/// The text of the elements at `path`, each a direct child of the one before.
pub(crate) fn select_xml(document: &str, path: &str) -> Result<Vec<String>, String> {
    check_size(document)?;
    let document = roxmltree::Document::parse(document.trim_start()).map_err(|_| "the reply is not XML")?;
    let mut nodes = vec![document.root()];
    for name in path.split('/').filter(|name| !name.is_empty()) {
        nodes = nodes.iter().flat_map(roxmltree::Node::children).filter(|node| node.has_tag_name(name)).collect();
    }
    Ok(nodes
        .iter()
        .map(|node| node.children().filter(roxmltree::Node::is_text).filter_map(|n| n.text()).collect())
        .collect())
}

/// Feeds the parser a tag at a time, so that it can be stopped.
fn parse(mut parser: Parser<HtmlTreeSink>, markup: &str) -> Result<Html, String> {
    check_size(markup)?;
    let (mut rest, mut nodes, mut parts, began) = (markup, 0, 0, Instant::now());
    while !rest.is_empty() {
        let most = rest.floor_char_boundary(4096);
        let piece;
        (piece, rest) = rest.split_at(rest[..most].find('<').map_or(most, |tag| tag + 1));
        parser.process(piece.into());
        let page = parser.tokenizer.sink.sink.0.borrow();
        let all = page.tree.values();
        let new = all.len() - std::mem::replace(&mut nodes, all.len());
        parts += all.rev().take(new).map(|node| 1 + node.as_element().map_or(0, |tag| tag.attrs.len())).sum::<usize>();
        if parts > MAX_PARTS || began.elapsed() > MAX_TIME {
            return Err("the page is too tangled to read".into());
        }
    }
    Ok(parser.finish())
}

fn text_of(root: ElementRef, with_quotes: bool) -> String {
    let (mut text, mut skipping) = (String::new(), None);
    for edge in root.traverse() {
        let (Edge::Open(node) | Edge::Close(node)) = edge;
        match (node.value(), edge) {
            _ if skipping.is_some() => skipping = skipping.filter(|id| *id != node.id()),
            (Node::Text(words), Edge::Open(_)) => text.push_str(words),
            (Node::Element(element), _) => {
                let style = element.attr("style").unwrap_or_default().to_ascii_lowercase().replace(' ', "");
                let hidden = element.attr("hidden").is_some()
                    || style.contains("display:none")
                    || style.contains("visibility:hidden");
                let quoted = !with_quotes && matches!(element.name(), "blockquote" | "q");
                if matches!(edge, Edge::Open(_)) && (hidden || quoted || listed(UNSEEN, element.name())) {
                    skipping = Some(node.id());
                }
                if listed(BLOCKS, element.name()) && !text.ends_with('\n') {
                    text.push('\n');
                }
            }
            _ => {}
        }
    }
    text
}

fn check_size(markup: &str) -> Result<(), String> {
    let mut open = Vec::new();
    for (count, tag) in markup.split('<').skip(1).enumerate() {
        let closing = tag.strip_prefix('/');
        let name =
            closing.unwrap_or(tag).split(|c: char| c.is_whitespace() || "/>".contains(c)).next().unwrap_or_default();
        if closing.is_some() {
            open.truncate(open.iter().rposition(|open: &&str| open.eq_ignore_ascii_case(name)).unwrap_or(open.len()));
        } else if name.starts_with(|c: char| c.is_alphabetic()) && !listed(NEVER_CLOSED, name) {
            open.push(name);
        }
        if count > MAX_TAGS || open.len() > MAX_DEPTH {
            return Err(format!("the page has more than {MAX_TAGS} tags or nests deeper than {MAX_DEPTH}"));
        }
    }
    Ok(())
}

fn listed(list: &str, name: &str) -> bool {
    list.split(' ').any(|entry| entry.eq_ignore_ascii_case(name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_a_reader_sees_is_text() {
        let page = "<p>a<a href=x title=y>b</a><wbr>c&amp;<br>d<!-- e --><script>f</script><i hidden><b>g</b></i></p><blockquote>h</blockquote>";
        assert_eq!(visible_text(page, true).unwrap().trim(), "abc&\nd\nh");
        assert_eq!(visible_text(page, false).unwrap().trim(), "abc&\nd");
    }

    #[test]
    fn formatting_that_multiplies_is_refused() {
        let open: String = (0..300).map(|n| format!("<b id={n}>")).collect();
        let page = |paragraphs| format!("<p>{open}{}", "<p>x".repeat(paragraphs));
        assert!(visible_text(&page(10), true).is_ok());
        assert!(visible_text(&page(2000), true).is_err() && select(&page(2000), "a", &Take::Text).is_err());
    }

    #[test]
    fn deep_nesting_is_refused() {
        assert!(visible_text(&"<div></x>".repeat(5000), true).is_err());
        assert!(select_xml(&"<a>".repeat(5000), "a").is_err());
        assert!(visible_text(&"<div><p>x</div>".repeat(5000), true).is_ok());
    }
}
