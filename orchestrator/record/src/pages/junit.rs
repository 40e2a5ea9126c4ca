//! `junit.xml`: a test case for each expectation, and one for the run itself.

use maud::{PreEscaped, html};

use crate::Report;

/// XML cannot hold most control characters, even escaped.
fn clean(text: &str) -> String {
    text.replace(|c: char| (c.is_control() && c != '\n') || matches!(c, '\u{fffe}' | '\u{ffff}'), " ")
}

/// The report in the form that CI systems show.
pub fn junit(report: &Report) -> String {
    let (suite, failures) = (clean(&report.name), report.expectations.iter().filter(|e| !e.passed).count());
    let tests = 1 + report.expectations.len() + report.skipped.len();
    let errors = usize::from(report.error.is_some());
    let xml = html! {
        (PreEscaped("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n"))
        testsuites {
            testsuite name=(suite) tests=(tests) failures=(failures) errors=(errors) skipped=(report.skipped.len()) time=(report.timing.run_s) {
                properties {
                    property name="format" value=(report.format) {}
                    property name="seed" value=(report.seed) {}
                    property name="engine" value=(report.engine) {}
                }
                testcase classname=(suite) name="the lab runs" {
                    @if let Some(cause) = &report.error { error message=(clean(cause)) {} }
                }
                @for expectation in &report.expectations {
                    testcase classname=(suite) name=(clean(&expectation.description)) {
                        @if !expectation.passed { failure message=(clean(&expectation.seen)) {} }
                    }
                }
                @for what in &report.skipped {
                    testcase classname=(suite) name=(clean(what)) { skipped message="it cannot be simulated" {} }
                }
                system-err { (clean(&report.warnings.join("\n"))) }
            }
        }
        "\n"
    };
    xml.into_string()
}
