//! The form that takes a case file. Its script sends the file to the API, and shows any faults.

use maud::html;

use super::layout::{Page, Shown};
use crate::api::{Caller, Role};

pub(super) async fn page(caller: Caller) -> Shown {
    caller.require(Role::Operator, None)?;
    let content = html! {
        header.title {
            div {
                h1 { "Solve a case" }
                p.sub { "The plan is stored with the other dispatches. It changes no microgrid's setpoints." }
            }
        }
        label #drop {
            input type="file" accept=".json,.gz,.m";
            strong { "Drop a case file here, or choose one" }
            span { "JSON with its series inside, or a MATPOWER .m file. Either may be gzipped." }
            output {}
        }
        p {
            button data-example="/examples/site.json" { "Solve an example" }
            " A dairy with solar panels and a battery, on a made-up June day. "
            a href="/examples/site.json" download="site.json" { "Download its file" } " to make it your own."
        }
        noscript { p { "This form needs JavaScript. Without it, send the file to " code { "POST /v1/dispatches" } "." } }
        div #faults aria-live="polite" {}
    };
    Ok(Page::new(caller, "/solve", "Solve a case", content))
}
