//! Reports for people and for CI. Each is one file that needs no other, and holds no script.

mod junit;
mod map;
mod plot;
mod run;
mod sweep;

use maud::{DOCTYPE, Markup, PreEscaped, html};

pub use self::junit::junit;
pub use self::run::{History, run_page};
pub use self::sweep::sweep_page;

fn page(title: &str, body: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta name="meshbed-format" content=(crate::FORMAT);
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { (title) " · meshbed" }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body { (body) }
        }
    };
    page.into_string()
}
