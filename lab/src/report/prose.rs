//! Sentences for a page.

use maud::{Markup, html};

/// Text in which what stands between backticks is set as code.
pub(super) fn prose(text: &str) -> Markup {
    let is_balanced = text.matches('`').count().is_multiple_of(2);
    html! {
        @for (index, part) in text.split(|letter| is_balanced && letter == '`').enumerate() {
            @if index % 2 == 1 { code { (part) } } @else { (part) }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn backticks_make_code_only_in_pairs_and_never_markup() {
        assert_eq!(prose("run `a <b>` now").0, "run <code>a &lt;b&gt;</code> now");
        assert_eq!(prose("one ` <b>").0, "one ` &lt;b&gt;");
    }
}
