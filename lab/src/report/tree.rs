//! A schedule and its branches, drawn with time going down.

use maud::{Markup, html};

use crate::schedule::{Move, Tree};

pub fn draw(tree: &Tree, processes: usize) -> Markup {
    html! {
        div.part {
            h3 { (tree.title) }
            div.moves style={ "grid-template-columns: repeat(" (processes) ", 1fr)" } {
                @for process in 0..processes { div.who { "process " (process) } }
                @for (row, run) in tree.runs().enumerate() {
                    @let Move { process, operation, invokes, .. } = &run[0];
                    @let returns = run[run.len() - 1].outcome();
                    div.run.invokes[*invokes].returns[returns.is_some()]
                        style={ "grid-area: " (row + 2) " / " (process + 1) }
                    {
                        b { @if !invokes { "… " } (operation) }
                        small { (run.iter().map(|one| &*one.step).collect::<Vec<_>>().join(" · ")) }
                        @if let Some(shown) = returns { em { "→ " (shown) } }
                    }
                }
            }
            p.remark { (tree.remark) }
        }
        @if !tree.branches.is_empty() {
            div.branches { @for branch in &tree.branches { div { (draw(branch, processes)) } } }
        }
    }
}
